"""From a problem to a graph, to searches on threads or workers, and back to a set."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...core import costs
from ...core.clock import Clock
from ...core.costs import STEP_SECONDS
from ...core.threads import on_threads
from ...core.types import Array
from ...objectives.quadratic import Quadratic, as_quadratic
from ...parallel.pool import Pool, has_workers
from ...problem.facts import Facts
from ...problem.problem import Problem
from ..local_search import can_gain_by_a_flip, descend
from .evolution import FEW_SWEEPS, evolve
from .graph import SignedGraph
from .layout import Layout
from .recombination import Archive, absorb
from .reduction import Reduction
from .small import MOST_NODES, small_cut

#: Without a time limit there is work for this many independent searches, whatever n_jobs is.
_STREAMS = 2
#: Workers report back at least this often, since they cannot be interrupted.
_REMOTE_SECONDS = 5.0
#: Seconds for reaching workers and hearing back, and the least that are worth sending.
_REMOTE_OVERHEAD = 0.2
_LEAST_REMOTE = 0.5
#: Beyond this mean degree, cached gains serve better than lanes that add up a node's edges at each visit.
_MOST_DEGREE = 1000
#: A `_cost` at which building the graph takes no time worth saving.
_CHEAP = 10**5
#: With fewer seconds than this, a descent comes first, in case there is no time for more.
_HURRIED_SECONDS = 0.02
#: Sweeps without a time limit: at least so many, and at most so many for each node plus a constant.
_LEAST_SWEEPS = 200
_SWEEPS_PER_NODE = 30
_SPARE_SWEEPS = 2000
#: Shares of the time left: for a search before the bounds, and for one before workers take over.
_BEFORE_BOUNDS = 0.15
_BEFORE_WORKERS = 0.1
#: The same for a worker's round, and for the last search here.
_REMOTE_SHARE = 0.85
_FINAL_SHARE = 0.99
#: Sweeps' worth of time kept for the final descent.
_FINAL_SWEEPS = 30
#: The share of a search's time for recombining its result.
_ABSORB_SHARE = 0.05
#: Threads share each sweep if it has more steps than this, and there is time for fewer sweeps than that.
_SHARED_STEPS = 1e6
_SHARED_SWEEPS = 8 * FEW_SWEEPS
#: The error of the exact reduction, as a share of the total weight.
_REDUCTION_ERROR = 2e-14
#: Integer weights have none below this total.
_EXACT_INTEGERS = 2**40


def suits_cut(facts: Facts) -> bool:
    """Not if there is no time to build the graph, which cannot be interrupted."""
    quadratic = facts.quadratic
    if quadratic is None or not facts.rules.unconstrained or quadratic._cost > _MOST_DEGREE * quadratic.n:
        return False
    return quadratic._cost < _CHEAP or facts.seconds > costs.PREPARE_SECONDS * quadratic._cost


def as_graph(quadratic: Quadratic, forced: Array, free: Array) -> SignedGraph:
    """A graph on the free elements and one more node, last, whose side is "not chosen": f(S) = f(forced) + cut.

    It follows from x_i x_j = (x_i + x_j - [i and j are apart]) / 2.
    """
    halves = quadratic._form.penalties(0.5)
    linear = quadratic._form.linear
    n = len(free)
    if n < quadratic.n:
        linear = (linear - 2 * (halves @ forced.astype(np.float64)))[free]
        halves = halves[free][:, free]
    indptr = np.append(halves.indptr, halves.indptr[-1:])
    graph = SignedGraph(sp.csr_array((halves.data, halves.indices, indptr), (n + 1, n + 1)))
    pulls = linear - halves @ np.ones(n)
    if not quadratic._integral:  # an undirected cut has none, but for rounding
        pulls[np.abs(pulls) < 1e-14 * np.abs(linear)] = 0
    if not pulls.any():
        return graph
    star = SignedGraph.from_edges(n + 1, np.arange(n), np.full(n, n), pulls)
    return SignedGraph(sp.csr_array(graph.matrix + star.matrix))


def _independent_search(layout: Layout, task: tuple[np.random.Generator, float, bool]) -> tuple[Array | None, int]:
    """One search on a worker."""
    rng, seconds, timed = task
    archive = Archive(layout.graph)
    clock = Clock().part(timed=timed)
    evolve(layout, archive, rng, clock, seconds)
    return archive.best, clock.evaluations


class _Search:
    def __init__(self, problem: Problem, graph: SignedGraph) -> None:
        self._problem = problem
        self._run = problem.run
        self._reduction = Reduction(graph, problem.rng, self._run.clock.check)

    @property
    def solved(self) -> bool:
        return self._reduction.graph.matrix.nnz == 0

    def _set_of(self, sides: Array) -> Array:
        return set_of(self._problem, self._reduction.expand(self._layout.restored(sides)))

    def solution(self) -> Array:
        return set_of(self._problem, self._reduction.expand(np.zeros(self._reduction.graph.n, bool)))

    def _run_small(self, effort: float) -> None:
        problem = self._problem
        sides = small_cut(self._reduction.graph, problem.rng, problem.clock, effort)
        problem.offer(set_of(problem, self._reduction.expand(sides)))
        self._polish(problem.best)

    def run(self, effort: float, timed: bool) -> None:
        problem = self._problem
        run = self._run
        if not (timed or problem.certify) and effort <= 1 and self._reduction.graph.n <= MOST_NODES:
            self._run_small(effort)
            return
        self._layout = layout = Layout(self._reduction.graph, problem.rng)
        self._archive = Archive(layout.graph, lambda sides: problem.offer(self._set_of(sides)))
        if problem.start is not None:
            sides = np.append(problem.start[problem.free], False)
            self._archive.add(self._reduction.restrict(sides)[layout.order])
        if not timed:
            most = _SWEEPS_PER_NODE * layout.graph.n + _SPARE_SWEEPS
            sweeps = effort * np.clip(costs.CUT_SEARCH_STEPS / layout.sweep_steps, _LEAST_SWEEPS, most)
            seconds = float(sweeps * layout.sweep_steps * STEP_SECONDS) + 1e-3
            if effort <= 1 and sweeps > FEW_SWEEPS:  # one search has the time of all, if it proves to need that
                evolve(
                    layout, self._archive, problem.rng, run.clock.part(timed=False), _STREAMS * seconds, ends_early=True
                )
            else:
                self._separately(seconds, timed=False)
            self._finish()
            return
        if problem.certify:
            self._together(_BEFORE_BOUNDS * run.clock.remaining)
            problem.certify()
        if problem.executor is not None and not has_workers(problem.executor):
            run.note("the Dask cluster had no worker, so the search ran in this process")
        elif problem.executor is not None:
            self._together(min(_REMOTE_OVERHEAD, _BEFORE_WORKERS * run.clock.remaining))
            while run.clock.remaining > _LEAST_REMOTE:
                self._separately(
                    min(_REMOTE_SECONDS, _REMOTE_SHARE * run.clock.remaining - _REMOTE_OVERHEAD), timed=True
                )
        while True:  # until the run is halted
            run.clock.check()
            self._together(_FINAL_SHARE * run.clock.remaining - _FINAL_SWEEPS * layout.sweep_steps * STEP_SECONDS)
            self._finish()

    def _together(self, seconds: float) -> None:
        """Threads share an archive, or on a graph too large to anneal twice, the sweeps."""
        run = self._run
        layout = self._layout
        seconds = max(seconds, 1e-3)
        shared = layout.sweep_steps > _SHARED_STEPS and seconds < _SHARED_SWEEPS * layout.sweep_steps * STEP_SECONDS
        parts = run.clock.threads if shared else 1
        streams = self._problem.rng.spawn(run.clock.threads // parts)
        on_threads(run.clock, lambda rng: evolve(layout, self._archive, rng, run.clock.part(), seconds, parts), streams)

    def _separately(self, seconds: float, timed: bool) -> None:
        """Independent searches, whose best cuts are then recombined."""
        problem = self._problem
        run = self._run
        layout = self._layout

        def search(rng: np.random.Generator) -> Array | None:
            archive = Archive(layout.graph, lambda sides: problem.offer(self._set_of(sides)))
            evolve(layout, archive, rng, run.clock.part(timed=timed), seconds)
            return archive.best

        if problem.executor is None:
            cuts = on_threads(run.clock, search, problem.rng.spawn(_STREAMS))
        else:
            with contextlib.closing(Pool(layout, problem.executor, run)) as pool:
                tasks = [(rng, seconds, timed) for rng in problem.rng.spawn(pool.slots if timed else _STREAMS)]
                by_task = dict(pool.results(_independent_search, tasks))  # they come in any order
            results = [by_task[task] for task in sorted(by_task)]
            cuts = [sides for sides, _ in results]
            run.clock.charge(sum(evaluations for _, evaluations in results))
        clock = run.clock.part(timed=timed)
        for sides in cuts:
            assert sides is not None  # a search that was not stopped has finished a round
            absorb(self._archive, sides, problem.rng, clock, clock.now + _ABSORB_SHARE * seconds)

    def _finish(self) -> None:
        if self._archive.best is not None:
            self._polish(self._set_of(self._archive.best))

    def _polish(self, mask: Array) -> None:
        """End at a local optimum of the objective itself, whatever rounding the search did."""
        quadratic = as_quadratic(self._problem.f)
        if quadratic is None or can_gain_by_a_flip(quadratic, self._problem, mask):
            mask = descend(self._problem, mask)
        self._run.record(mask, self._problem.value(mask), on_tie=True)  # threads may have tied in any order


class FreeSearch:
    """The search of any quadratic without limits, in spells, for another engine. It works in the caller's thread."""

    def __init__(self, quadratic: Quadratic, rng: np.random.Generator, clock: Clock) -> None:
        graph = as_graph(quadratic, np.zeros(quadratic.n, bool), np.arange(quadratic.n))
        self._rng = rng
        self._clock = clock
        self._reduction = Reduction(graph, rng, clock.check)
        self._layout = Layout(self._reduction.graph, rng) if self._reduction.graph.matrix.nnz else None
        self._archive = Archive(self._reduction.graph if self._layout is None else self._layout.graph)
        clock.pay(costs.SETUP_STEPS.of(graph.matrix.nnz))

    def _set_of(self, sides: Array) -> Array:
        sides = self._reduction.expand(sides if self._layout is None else self._layout.restored(sides))
        return sides[:-1] != sides[-1]

    def best_after(self, seconds: float, report: Callable[[Array], object] | None) -> Array:
        if self._layout is None:
            self._clock.pay(max(seconds, 0.0) / STEP_SECONDS)
            return self._set_of(np.zeros(self._reduction.graph.n, bool))
        self._archive.report = report and (lambda sides: report(self._set_of(sides)))
        evolve(self._layout, self._archive, self._rng, self._clock, max(seconds, 1e-3))
        assert self._archive.best is not None
        return self._set_of(self._archive.best)


def set_of(problem: Problem, sides: Array) -> Array:
    """The set that a cut of `as_graph` stands for: the nodes that are apart from the last."""
    mask = problem.forced.copy()
    mask[problem.free] = sides[:-1] != sides[-1]
    return mask


def search_cut(problem: Problem, effort: float, timed: bool) -> None:
    clock = problem.clock
    quadratic = as_quadratic(problem.f)
    assert quadratic is not None
    clock.begin("annealing")
    if clock.remaining < max(_HURRIED_SECONDS, 2 * costs.PREPARE_SECONDS * quadratic._cost):
        descend(problem, problem.best)
    graph = as_graph(quadratic, problem.forced, problem.free)
    perfect = graph.satisfying_cut()
    if perfect is not None:
        # The graph of a modular function or of an undirected cut has the very weights that were given.
        exact = quadratic._form.modular or (quadratic._form.arcs is not None and quadratic._form.scale == 2)
        mask = set_of(problem, perfect)
        error = 0.0 if exact else _error(quadratic, graph)
    elif (search := _Search(problem, graph)).solved:
        mask = search.solution()
        error = _error(quadratic, graph)
    else:
        search.run(effort, timed)
        return
    if not problem.prove(mask, error):
        descend(problem, problem.best)


def _error(quadratic: Quadratic, graph: SignedGraph) -> float:
    """The most that rounding, in building and shrinking the graph, can have changed a cut."""
    paired = np.diff(quadratic._form.rows.indptr) > 0
    size = np.abs(graph.matrix.data).sum() + np.abs(quadratic._form.linear[paired]).sum()
    return 0.0 if quadratic._integral and size < _EXACT_INTEGERS else _REDUCTION_ERROR * float(size)
