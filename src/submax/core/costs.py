"""What work costs, and how much of it is done when no time limit says. All planning uses these estimates.

An *operation* is about one stored number read by a compiled loop, and an objective's `_cost` is the operations for the
gains of all its elements. The seconds are those of one core of a current server, to within a factor of three. They
decide only how work is shared out, never whether a claim holds. Without a time limit no clock is read, so a seed gives
one answer.
"""

from __future__ import annotations

# Prices

#: Seconds for an operation in a loop that jumps about in memory.
SCATTERED_SECONDS = 2e-9
#: Seconds for each set whose feasibility is tested in Python, as a `Matroid`'s is.
PYTHON_TEST_SECONDS = 1e-5
#: Seconds, for each operation of `_cost`, until double greedy and a first descent have given an answer.
FIRST_ANSWER_SECONDS = 3e-8
#: Seconds for each of the n**3 of a dense Cholesky factorization, its copy of the matrix included.
CHOLESKY_SECONDS = 8e-12
#: The same for the least eigenvalue of a dense matrix.
EIGENVALUE_SECONDS = 1e-10
#: Multiply-adds a second in a banded factorization, at a cautious rate.
FACTORING_RATE = 1.5e10
#: Pairs a second that get a multiplier each, and a maximum flow to set them.
FLOW_RATE = 2e5
#: Operations that a kernel spends on each element of a sweep, besides its gain.
VISIT_WORK = 20
#: Operations that enumeration spends on each set, besides its gain.
SET_WORK = 10
#: Operations that lazy greedy spends on each renewed gain, in its heap.
HEAP_WORK = 500
#: Operations that one return from a kernel to Python, and the NumPy calls around it, are worth.
ROUND_TRIP_WORK = 1e6
#: Operations below which handing work to other threads costs more than it saves.
THREAD_WORK = 1e5
#: What a call of a user's function is taken to cost, before one has been timed.
ORACLE_CALL_WORK = 1000

# Prices in the cut search, whose step is one edge visited by all 64 lanes

STEP_SECONDS = 6e-10
#: Steps for each stored edge, and for the call: merging two cuts; contracting a graph; reducing and laying one out.
MERGE_STEPS, CONTRACT_STEPS, SETUP_STEPS = (14, 10_000), (40, 0), (400, 4e6)
#: Steps for a call of the annealing kernel, and for the NumPy work of a selection or a hypergraph's merge.
SWEEP_CALL_STEPS, NUMPY_CALL_STEPS = 20_000, 50_000
#: Seconds for each stored edge, until one has been timed: a merge; a recombination; building and reducing the graph.
MERGE_SECONDS, RECOMBINE_SECONDS, PREPARE_SECONDS = 2e-8, 5e-8, 1e-7

# Prices in the search of sites, whose unit of work is one entry of a list

LIST_ENTRY_SECONDS = 2.5e-9
#: An entry in a step of the Lagrangian guide, whose loops vectorize.
SUBGRADIENT_WORK = 0.15

# Prices in the search of pairs, whose unit of work is one entry of a sparse row

FLIP_SECONDS = 1.2e-9
#: Seconds for each stored entry, to put a quadratic in the form that is searched.
COMPACTING_SECONDS = 4e-9

# Allowances without a time limit

#: Seconds, by these prices, for the search of pairs: at least, and for each stored entry.
QUADRATIC_SEARCH_SECONDS, QUADRATIC_SECONDS_PER_ENTRY = 0.5, 1.5e-8

#: Work for the search of sites: at least, and for each entry of the objective's matrix, which is ten times greedy's
#: time.
FACILITY_SEARCH_WORK, FACILITY_WORK_PER_ENTRY = 2.5e8, 2.0
#: The `_cost` up to which an engine's answer is polished by a descent on the objective itself.
POLISH_WORK = 2e6

#: Seconds for trying every set, and calls of an oracle for the same.
ENUMERATION_SECONDS, ENUMERATION_CALLS = 0.2, 2**14
#: Sets that are evaluated one by one from scratch, at some 30 microseconds each, where rounding has spoilt running
#: sums.
RECOMPUTED_SETS = 2**16
#: Operations for `auto`'s walker, and for `metropolis`; and gains for a walker that runs in Python.
SEARCH_WORK, METROPOLIS_WORK, PYTHON_SEARCH_GAINS = 3.5e8, 2e8, 6000
#: Operations that the walker may always spend, for each that greedy did; and those without a gain after which it stops.
WORK_PER_GREEDY, IDLE_WORK = 5, 1.5e8
#: Steps for each stream of the cut search.
CUT_SEARCH_STEPS = 8e8
#: Guided greedy, which takes about so many sweeps, gives way to twin greedy beyond these seconds or this share of a
#: limit.
GUIDED_SWEEPS, GUIDED_SECONDS, GUIDED_SHARE = 8, 0.7, 0.15
#: Gains, n times k, beyond which an engine does without a greedy that must renew them all at each step.
EAGER_GREEDY_GAINS = 2e5
#: Operations for proving that f is non-negative.
SIGN_PROOF_WORK = 10**8
#: Operations for subgradient steps; fewer for a quadratic, whose steps are in NumPy and whose bound is often loose.
LAGRANGIAN_WORK, QUADRATIC_LAGRANGIAN_WORK = 1e10, 1e8
#: Stored entries beyond which no linear program is solved for a bound; and for one, iterations times its rows and
#: columns.
PROGRAM_ENTRIES, PROGRAM_WORK = 1e6, 1e8
#: The same units for tightening a block of a cut; and multiply-adds for the factorization bound.
TIGHTENING_WORK, FACTORIZATION_WORK = 4e7, 3e10
#: Operations for gathering submodular inequalities.
INEQUALITY_WORK = 2e9
#: Stored pairs beyond which there is no semidefinite bound, and multiply-adds for verifying one.
SEMIDEFINITE_PAIRS, SEMIDEFINITE_WORK = 3e7, 4e11


#: Seconds for which neighbours are found exactly, rather than by an index that must first be built.
EXACT_NEIGHBOR_SECONDS = 6.0
#: Seconds for comparing rows in the rounds of a selection, beyond which they use fewer candidates and stop sooner.
ROUND_SECONDS = 0.06
#: Pairs of rows up to which `select` builds the full matrix, and so has a ratio; and up to which it does so if asked
#: for a proof.
FULL_PAIRS, PROOF_PAIRS = 6.5e6, 5e8


def pair_seconds(pairs: float, columns: float) -> float:
    """For comparing so many pairs of rows by a float32 matrix product, and looking at each result."""
    return pairs * (4e-10 + 2e-11 * columns)


#: Seconds for each row and each proposal of a pick, in building lists and swapping on them.
LIST_SECONDS = 1.5e-7


def scoring_seconds(rows: int, picks: int, columns: float) -> float:
    """For the last pass of a selection, which is in float64."""
    return 2 * pair_seconds(rows * picks, columns) + rows * (3e-7 + 1e-8 * columns)


def steps(price: tuple[float, float], entries: int) -> float:
    """The steps of something that has a price for each stored edge, and one for the call."""
    return price[0] * entries + price[1]


def enumeration_seconds(cost: float, n: int) -> float:
    """For each set."""
    return SCATTERED_SECONDS * (SET_WORK + cost / max(1, n))


def sweep_work(cost: float, elements: int, swap_work: float = 0.0) -> float:
    """Operations for offering each element a move, with this much for pricing each one's swaps."""
    return cost + (VISIT_WORK + swap_work) * elements + 1


def lazy_renewals(n: int, gain_cost: float) -> int:
    """The gains that lazy greedy renews one by one for the price of a batch, which costs a round trip and a scan."""
    return int((ROUND_TRIP_WORK + n) / (HEAP_WORK + gain_cost / 2))
