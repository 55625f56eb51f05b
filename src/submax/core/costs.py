"""What work costs, and how much of it is done when no time limit says. All planning uses these estimates.

An *operation* is about one stored number read by a compiled loop, and an objective's `_cost` is the operations for the
gains of all its elements. The seconds are those of one core of a current server, to within a factor of three. They
decide only how work is shared out, never whether a claim holds. Without a time limit no clock is read, so a seed gives
one answer.
"""

from __future__ import annotations

from typing import NamedTuple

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
#: What a call of a user's `gain` is taken to cost besides its data: compiled, and in Python.
POINTER_CALL_WORK = 20
CALLBACK_WORK = 10_000
#: Operations for the first gains that the trial of a user's objective looks at.
TRIAL_WORK = 2e6
#: What a plan takes an oracle's call to last, with the search's own work around it. A slow function takes its own time.
ORACLE_CALL_SECONDS = 3e-5
#: Seconds for a stage that has next to nothing to do.
STAGE_SECONDS = 3e-4

# Prices in the cut search, whose step is one edge visited by all 64 lanes


class StepPrice(NamedTuple):
    per_edge: float
    per_call: float

    def of(self, edges: int) -> float:
        return self.per_edge * edges + self.per_call


STEP_SECONDS = 6e-10
#: Steps for merging two cuts.
MERGE_STEPS = StepPrice(per_edge=14, per_call=10_000)
#: Steps for contracting a graph.
CONTRACT_STEPS = StepPrice(per_edge=40, per_call=0)
#: Steps for reducing a graph and laying it out.
SETUP_STEPS = StepPrice(per_edge=400, per_call=4e6)
#: Steps for a call of the annealing kernel.
SWEEP_CALL_STEPS = 20_000
#: Steps for the NumPy work of selecting survivors, or of merging a hypergraph's cuts.
NUMPY_CALL_STEPS = 50_000
#: Seconds for each stored edge in a merge, until one has been timed.
MERGE_SECONDS = 2e-8
#: The same for a recombination.
RECOMBINE_SECONDS = 5e-8
#: The same for building and reducing the graph.
PREPARE_SECONDS = 1e-7

# Prices in the facility location search, whose unit of work is one entry of a candidate's list

LIST_ENTRY_SECONDS = 2.5e-9
#: An entry in a subgradient step, whose loops vectorize.
SUBGRADIENT_WORK = 0.15

# Prices in the quadratic search, whose unit of work is one entry of a sparse row

FLIP_SECONDS = 1.2e-9
#: Seconds for each stored entry, to put a quadratic in the form that is searched.
COMPACTING_SECONDS = 4e-9

# Prices in the set cover search, whose unit of work is one entry of a row or a column

COVER_ENTRY_SECONDS = 2e-9

# Clocks for searches without a time limit

#: Work for the set cover search, and the most for each entry of a small instance.
COVER_SEARCH_WORK = 4e8
COVER_MOST_WORK_PER_ENTRY = 3e4
#: The same for each entry of a large one, and the most in all.
COVER_WORK_PER_ENTRY = 600
COVER_MOST_WORK = 5e9
#: Work for its Lagrangian bound: as a guide to the search, and if a bound is asked for.
COVER_GUIDE_WORK = 6e7
COVER_BOUND_WORK = 2e9
#: Seconds, by these prices, for the quadratic search: at least, and for each stored entry.
QUADRATIC_SEARCH_SECONDS = 0.5
QUADRATIC_SECONDS_PER_ENTRY = 1.5e-8
#: Seconds, by these prices, for an annealing under several budgets, or under the constraints that a QUBO holds.
ANNEALING_SECONDS = 0.5
#: Work for the facility location search: at least, and for each entry of the matrix. That is ten times greedy's time.
FACILITY_SEARCH_WORK = 2.5e8
FACILITY_WORK_PER_ENTRY = 2.0
#: The `_cost` up to which an engine's answer is polished by a descent on the objective itself.
POLISH_WORK = 2e6
#: Seconds for trying every set.
ENUMERATION_SECONDS = 0.2
#: Calls of an oracle for trying every set.
ENUMERATION_CALLS = 2**14
#: Sets that are evaluated from scratch, at some 30 microseconds each, where rounding has spoilt running sums.
RECOMPUTED_SETS = 2**16
#: Operations for the local search of `auto`.
SEARCH_WORK = 3.5e8
#: Operations that it may always spend, for each that greedy did.
WORK_PER_GREEDY = 5
#: Operations without an improvement, after which it stops.
IDLE_WORK = 1.5e8
#: Gains for a local search that runs in Python.
PYTHON_SEARCH_GAINS = 6000
#: Operations for `metropolis`.
METROPOLIS_WORK = 2e8
#: Steps for each stream of the cut search.
CUT_SEARCH_STEPS = 8e8
#: The sweeps that guided greedy takes, about.
GUIDED_SWEEPS = 8
#: It gives way to twin greedy beyond these seconds, or beyond this share of a time limit.
GUIDED_SECONDS = 0.7
GUIDED_SHARE = 0.15
#: Gains, n times k, beyond which an engine does without a greedy that must renew them all at each step.
EAGER_GREEDY_GAINS = 2e5

# Clocks for proofs without a time limit

#: Operations for proving that f is non-negative.
SIGN_PROOF_WORK = 10**8
#: Operations for subgradient steps.
LAGRANGIAN_WORK = 1e10
#: The same for a quadratic, whose steps are in NumPy and whose bound is often loose.
QUADRATIC_LAGRANGIAN_WORK = 1e8
#: Stored entries beyond which no linear program is solved for a bound.
PROGRAM_ENTRIES = 1e6
#: A linear program's iterations, times its rows and columns.
PROGRAM_WORK = 1e8
#: The same units for tightening a block of a cut.
TIGHTENING_WORK = 4e7
#: Operations for branching, in each block of a cut.
BRANCHING_WORK = 5e8
#: Multiply-adds for the factorization bound.
FACTORIZATION_WORK = 3e10
#: Operations for gathering submodular inequalities.
INEQUALITY_WORK = 2e9
#: Stored pairs beyond which there is no semidefinite bound.
SEMIDEFINITE_PAIRS = 3e7
#: Multiply-adds for verifying a semidefinite bound.
SEMIDEFINITE_WORK = 4e11

# Prices and allowances in selecting rows

#: Seconds for each row in a round of refinement, in building the candidates' lists and swapping on them.
LIST_SECONDS = 1.5e-7
#: Seconds for each row, in ranking a cover and finding who serves whom.
COVER_REPORT_SECONDS = 1e-6
#: Seconds for each entry of a full matrix: building it, checking it, and greedy on it.
MATRIX_ENTRY_SECONDS = 2e-8
#: Seconds for which neighbours are found exactly, rather than by an index that must first be built.
EXACT_NEIGHBOR_SECONDS = 6.0
#: Seconds for finding the near copies of a text of some hundred words.
SKETCH_SECONDS = 1.5e-5
#: Seconds for comparing rows in the refinement, beyond which it uses fewer candidates and stops sooner.
ROUND_SECONDS = 0.06
#: Pairs of rows up to which `select` builds the full matrix, and so has a guarantee.
FULL_PAIRS = 6.5e6
#: The same for an objective whose solver on many rows is weaker than the search on its matrix.
MANY_PAIRS = 1e8
#: The same for pairs of a candidate and a row of a separate demand.
SITE_PAIRS = 2e7
#: The same if a bound or a published method is asked for.
PROOF_PAIRS = 5e8
#: With more picks than this, the last pass screens pairs in float32, and compares only the promising ones in float64.
SCREENED_PICKS = 512


def pair_seconds(pairs: float, columns: float) -> float:
    """For comparing so many pairs of rows by a float32 matrix product, and looking at each result."""
    return pairs * (4e-10 + 2e-11 * columns)


def scoring_seconds(rows: int, picks: int, columns: float) -> float:
    """For the last pass of a selection, which is in float64 unless many picks are screened in float32."""
    factor = 1.2 if picks > SCREENED_PICKS else 2
    return factor * pair_seconds(rows * picks, columns) + rows * (3e-7 + 1e-8 * columns)


def enumeration_seconds(cost: float, n: int) -> float:
    """For each set."""
    return SCATTERED_SECONDS * (SET_WORK + cost / max(1, n))


def sweep_work(cost: float, elements: int, swap_work: float = 0.0) -> float:
    """Operations for offering each element a move, with this much for pricing each one's swaps."""
    return cost + (VISIT_WORK + swap_work) * elements + 1


def lazy_renewals(n: int, gain_cost: float) -> int:
    """The gains that lazy greedy renews one by one for the price of a batch, which costs a round trip and a scan."""
    return int((ROUND_TRIP_WORK + n) / (HEAP_WORK + gain_cost / 2))
