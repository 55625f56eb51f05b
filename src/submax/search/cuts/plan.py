"""How the cut search shares out its time. The values were tuned on random, planar and toroidal graphs."""

# Probes: the short rounds that come first

#: Sweeps of the first probe, and the factor by which each next one is longer.
FIRST_PROBE = 100.0
PROBE_GROWTH = 4
#: Rounds count as probes while each takes less than this share of the search.
PROBE_SHARE = 0.04
#: The first probe lasts this many times its sweeps, and cools for this share, to leave merges to judge the graph by.
FIRST_PROBE_STRETCH = 3
FIRST_COOLING_SHARE = 0.35
#: A graph is lattice-like if merging gains more than this share of the lanes' spread for each merge, or that in all.
LATTICE_GAIN_PER_MERGE = 0.06
LATTICE_GAIN = 0.6
#: With time for so many sweeps, the temperatures of an uneven graph are observed rather than estimated.
OBSERVING_SWEEPS = 400

# Full rounds

#: Fewer sweeps than this make no round, and no stage of a cooling.
SHORTEST_ROUND = 12
#: Past so many sweeps a node, another round gains more than a longer one. Lattices want far shorter rounds.
ROUND_SWEEPS_PER_NODE = 40.0
LATTICE_SWEEPS_PER_NODE = 1.0
#: A round may always have so many sweeps.
LEAST_FULL_ROUND = 2000
#: The share of a round spent cooling. Lattices gain most from recombining, so they get more of that.
COOLING_SHARE = 0.93
LATTICE_COOLING_SHARE = 0.42
#: In a cooling of fewer sweeps, selection would copy cuts before their values mean anything.
SELECTING_SWEEPS = 300
#: The share of a round for merging its lanes.
MERGING_SHARE = 0.06
#: The share of a round for recombining it with earlier ones; and the share of its rest that is kept for that.
ABSORBING_SHARE = 0.1
RESERVE_SHARE = 0.15

# A search that ends early

#: Its probes grow to this share of the time. On a lattice its full rounds take this share, so that there are several.
EARLY_PROBE_SHARE = 0.25
EARLY_LATTICE_SHARE = 0.14
#: It ends when it has not gained this share of the value for this share of the time, nor for this share of the time
#: that it took to make its latest gain.
NEGLIGIBLE = 5e-4
IDLE_SHARE = 0.03
IDLE_FACTOR = 0.5

# Recombination

#: A contracted graph is solved if it has less than this share of the nodes.
CONTRACTED_SHARE = 0.35
#: Below this share, the next recombination takes one parent more; and above it, one fewer.
TOO_CONTRACTED = 0.17
FIRST_PARENTS = 4
MOST_PARENTS = 32
#: Recombination ends after so many failures in a row, and one more for each so many nodes.
LEAST_FAILURES = 4
NODES_PER_FAILURE = 500
#: A contracted graph is annealed for a constant plus so many sweeps a node, up to a limit.
SMALL_SWEEPS = 20
SMALL_SWEEPS_PER_NODE = 2
MOST_SMALL_SWEEPS = 300
#: Seconds that its annealing and its merging each get at least.
SMALL_SECONDS = 3e-4
#: The share of the annealing's time that the merging gets on top.
SMALL_MERGING_SHARE = 0.2
