"""How the cut search shares out its time. The values were tuned on random, planar and toroidal graphs."""

#: Sweeps of the first probing round, and the factor by which each next one is longer.
FIRST_PROBE, PROBE_GROWTH = 100.0, 4
#: Rounds count as probes while each takes less than this share of the search.
PROBE_SHARE = 0.04
#: The first probe lasts this many times its sweeps, and cools for this share, to leave merges to judge the graph by.
FIRST_PROBE_STRETCH, FIRST_COOLING_SHARE = 3, 0.35
#: Fewer sweeps than this make no round, and no stage of a cooling.
SHORTEST_ROUND = 12
#: Past so many sweeps a node, another round gains more than a longer one. Lattices want far shorter rounds.
ROUND_SWEEPS_PER_NODE, LATTICE_SWEEPS_PER_NODE, LEAST_FULL_ROUND = 40.0, 1.0, 2000
#: The share of a round spent cooling. Lattices gain most from recombining, so they get more of that.
COOLING_SHARE, LATTICE_COOLING_SHARE = 0.93, 0.42
#: In a cooling of fewer sweeps, selection would copy cuts before their values mean anything.
SELECTING_SWEEPS = 300
#: Shares of a round for merging its lanes, and for recombining with earlier rounds; and of its rest, kept for the
#: latter.
MERGING_SHARE, ABSORBING_SHARE, RESERVE_SHARE = 0.06, 0.1, 0.15
#: A graph is lattice-like if merging gains more than this share of the lanes' spread for each merge, or that in all.
LATTICE_GAIN_PER_MERGE, LATTICE_GAIN = 0.06, 0.6
#: A contracted graph is solved if it has less than this share of the nodes, and more parents are taken below that.
CONTRACTED_SHARE, TOO_CONTRACTED = 0.35, 0.17
#: Parents of a recombination at first, and at most.
FIRST_PARENTS, MOST_PARENTS = 4, 32
#: Recombination ends after so many failures in a row, and one more for each so many nodes.
LEAST_FAILURES, NODES_PER_FAILURE = 4, 500
#: A contracted graph is annealed for a constant plus so many sweeps a node, up to a limit.
SMALL_SWEEPS, SMALL_SWEEPS_PER_NODE, MOST_SMALL_SWEEPS = 20, 2, 300
#: Seconds that its annealing and its merging get at least, and the share of the former that the latter gets on top.
SMALL_SECONDS, SMALL_MERGING_SHARE = 3e-4, 0.2
#: With time for so many sweeps, the temperatures of an uneven graph are observed rather than estimated.
OBSERVING_SWEEPS = 400
