"""What is lost without each engine, and without each switch that sends some inputs another way."""

import contextlib
import functools
import itertools
import math
import statistics
from unittest import mock

import instances
import numpy as np
import penalty_models as models
import scipy.sparse as sp
from common import header, main, row
from limits import clusters, graph, square

import submax
from submax.solve.stages import STAGES

#: The limit under which an engine is compared with what takes its place.
SECONDS = 0.4


@contextlib.contextmanager
def no_stage(name):
    before = list(STAGES)
    STAGES[:] = [stage for stage in STAGES if stage.name != name]
    try:
        yield
    finally:
        STAGES[:] = before


def patched(target, value):
    return functools.partial(mock.patch, f"submax.{target}", value)


def left_out(name):
    return functools.partial(no_stage, name)


@contextlib.contextmanager
def no_cut_search():
    """The quadratic search would run it otherwise."""
    with no_stage("cut search"), mock.patch("submax.search.quadratic.search._LEAST_CUT_SWEEPS", math.inf):
        yield


def timed_calls(cases, count=3):
    """The last few of some instances, each of which is a name, an objective and a constraint."""
    return [
        functools.partial(submax.maximize, f, limit, time_limit=SECONDS) for _, f, limit, *_ in list(cases)[-count:]
    ]


def invented(args, *names):
    return timed_calls([case for case in instances.invented(args) if case[0] in names], len(names))


def qubos(*problems):
    """Each is shifted so that its value is minus the cost of the constrained problem."""
    calls = []
    for problem in problems:
        matrix, _ = problem.qubo(3, 0)
        offset = 3 * problem.weight * float(problem.high @ problem.high)
        calls.append(functools.partial(shifted, -submax.QUBO(matrix), offset))
    return calls


def shifted(f, offset, seed):
    result = submax.maximize(f, time_limit=SECONDS, seed=seed)
    return mock.Mock(value=result.value - offset, cost=None, seconds=result.seconds)


def knapsacks(f_of):
    rng = np.random.default_rng(0)
    for n, m in ((250, 10), (500, 30)):
        costs = rng.integers(1, 1001, (m, n))
        yield "", f_of(costs, rng), [submax.Budget(own, own.sum() // 20) for own in costs]


def hypergraphs():
    rng = np.random.default_rng(0)
    return [
        ("", submax.HypergraphCut([rng.choice(n, 3, False).tolist() for _ in range(8 * n)]), None) for n in (500, 3000)
    ]


def sparse_conflicts():
    return [
        ("", submax.Modular(np.random.default_rng(0).random(n)), submax.Conflicts(graph(n, 3)))
        for n in (20_000, 100_000)
    ]


def oracles():
    """Few of the elements matter, and calls are scarce."""
    similarities = np.random.default_rng(0).random((400, 50)) ** 8 * np.random.default_rng(1).random((400, 1)) ** 4
    f = submax.Oracle(lambda s: similarities[list(s)].max(axis=0, initial=0).sum(), 400)
    return [functools.partial(submax.maximize, f, submax.AtMost(10), max_evaluations=calls) for calls in (200, 600)]


def select(*args, **options):
    return functools.partial(submax.select, *args, **options)


def engine_cases(args):
    linear = knapsacks(lambda costs, rng: submax.Modular(costs.mean(axis=0) + 500 * rng.random(costs.shape[1])))
    sites = knapsacks(lambda costs, rng: submax.FacilityLocation(submax.similarity(clusters(costs.shape[1]))))
    cuts = timed_calls(instances.gset(args), 2)
    served = timed_calls([case for case in instances.p_median(args) if case[0] == "pcb3038, 100"])
    served += timed_calls(instances.ufllib(args), 1) + timed_calls(instances.covering(args), 2)
    limited = timed_calls(instances.bisections(args), 1) + invented(args, "least bisection", "densest subgraph")
    conflicts = timed_calls(instances.independent_sets(args), 4) + invented(args, "penalties of 1e6")
    dense = timed_calls(itertools.islice(instances.dense_qubos(args), 1))
    colourings = qubos(models.colouring(args, "le450_15a", 15))
    tours = qubos(models.tour(args, "dantzig42", 699))
    squares = qubos(models.knapsack("", *next(models.chu_beasley(args, "mknapcb5"))))
    assignments = qubos(models.assignment(args, "nug30", 6124))
    nothing = lambda *args: None  # noqa: E731
    quadratic = "search.quadratic.search"
    no_bypass = functools.partial(mock.patch.multiple, "submax.search.engines", _is_left_to_tabu=nothing)
    return [
        ("Knapsack search", left_out("knapsack search"), timed_calls(linear)),
        ("Priced annealing", left_out("priced annealing"), timed_calls(sites)),
        ("Cut search", no_cut_search, cuts),
        ("Its recombination", patched("search.cuts.evolution.recombine", lambda archive, sides, *args: sides), cuts),
        ("Hypergraph search", left_out("hypergraph search"), timed_calls(hypergraphs())),
        ("Quadratic search", left_out("quadratic search"), limited + dense),
        ("Its cut search", patched(f"{quadratic}._LEAST_CUT_SWEEPS", math.inf), limited),
        ("Heavy penalties and dense fields bypass the cut search", no_bypass, conflicts),
        ("Max-min search", left_out("max-min search"), timed_calls(instances.max_min(args))),
        ("Swap search", left_out("swap search"), served),
        (
            "Its crossover",
            patched("search.facility_location.search.crossover", lambda better, *args: better.mask),
            served,
        ),
        ("Its Lagrangian core", patched("search.facility_location.search._SUBGRADIENT_SHARE", 0), served),
        ("Reduction", left_out("reduction"), timed_calls(sparse_conflicts())),
        ("Penalty search", left_out("penalty search"), tours + assignments + squares),
        ("Its tours", patched("solve.penalties.as_tour", nothing), tours),
        ("Its tabu search", patched("solve.penalties._Underneath.by_tabu", nothing), colourings),
        ("Its use of the engines", patched("solve.penalties._as_constraints", nothing), squares),
        ("Screening an oracle", patched("solve.oracle_auto._SCREENING_SHARE", 0), oracles()),
    ]


def switch_cases():
    rows = clusters(100_000)
    bits = np.random.default_rng(0).random((50_000, 2048)) < 0.03
    refinement = "selection.solvers.refinement"
    max_min = "selection.solvers.max_min"
    never = lambda *args: False  # noqa: E731
    signed = submax.Cut(graph(30_000, 6, signed=True))
    sets = submax.Coverage(sp.random_array((5000, 2000), density=0.005, rng=0) > 0)
    return [
        ("The short way for few picks", patched(f"{refinement}._FEW_PICKS", 0), [select(rows, 10), select(rows, 30)]),
        (
            "Early rounds on a sample",
            patched(f"{refinement}._EARLY_SAVING", math.inf),
            [select(rows, 100, "k-medoids"), select(rows, 250)],
        ),
        (
            "The neighbour graph for many picks",
            patched(f"{refinement}.GRAPH_ROWS_PER_PICK", 0),
            [select(rows[:20_000], 1000, at_most=True)],
        ),
        (
            "Cells",
            patched("selection.solvers.cell_refinement.suits_cells", never),
            [select(rows[:20_000], 1000), select(rows, 500)],
        ),
        (
            "Screening swap candidates",
            patched(f"{refinement}.needs_screening", never),
            [select(square(100_000), 30, "coverage", radius=0.1), select(bits[:20_000], 10)],
        ),
        (
            "Buckets for max-min",
            patched(f"{max_min}.solver.has_few_coordinates", never),
            [select(square(300_000), 2000, "max-min")],
        ),
        (
            "The lazy traversal of bits",
            patched(f"{max_min}.solver._LAZY_SECONDS", math.inf),
            [select(np.packbits(bits, axis=1), 1000, "max-min", packed=True)],
        ),
        (
            "Recentring in k-center",
            patched("selection.solvers.k_center.search.recentred", lambda problem, picks, *args: (picks, picks[:0])),
            [select(rows, 50, "k-center"), select(square(100_000), 50, "k-center")],
        ),
        (
            "The small solver",
            patched("selection.solvers.task.is_small", never),
            [select(rows[:300], 10), select(rows[:2000], 100)],
        ),
        (
            "No slow greedy without submodularity",
            patched("core.costs.EAGER_GREEDY_GAINS", math.inf),
            [functools.partial(submax.maximize, signed, submax.Exactly(15_000))],
        ),
        (
            "Row weighting in a partial cover",
            patched("solve.cover.stages.search_covered_items", never),
            [functools.partial(submax.cover, sets, goal) for goal in (1900, 1990)],
        ),
    ]


def measured(call, seeds):
    call(seed=0)  # which compiles
    results = [call(seed=seed) for seed in range(seeds)]
    merits = [result.value if result.cost is None else -result.cost for result in results]
    return merits, statistics.median(result.seconds for result in results)


def compare(args, cases):
    header("left out", "loss, %", "noise, %", "time, times")
    usual = functools.cache(lambda call: measured(call, args.seeds))
    for name, without, calls in cases:
        outcomes = []
        for call in calls:
            merits, seconds = usual(call)
            with without():
                others, other_seconds = measured(call, args.seeds)
            scale = abs(statistics.mean(merits)) / 100 or 0.01
            noise = math.sqrt((statistics.variance(merits) + statistics.variance(others)) / args.seeds) / scale
            outcomes.append(
                ((statistics.mean(merits) - statistics.mean(others)) / scale, noise, other_seconds / seconds)
            )
        loss, noise, _ = max(outcomes, key=lambda outcome: (outcome[0] > 2 * outcome[1], outcome[0]))
        row(name, loss, noise, max(ratio for _, _, ratio in outcomes))


def engines(args):
    """In equal time or calls: the largest clear loss on some instances of the family, and its standard error"""
    compare(args, engine_cases(args))


def switches(args):
    """The default call: the same, and the most by which it takes longer"""
    compare(args, switch_cases())


if __name__ == "__main__":
    main({"engines": engines, "switches": switches}, __doc__)
