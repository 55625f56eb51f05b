"""The stages of a whole selection: those of its source around those that solve it. And its report."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from ..core.plan import Stage
from ..core.report import Answer, report
from ..core.result import Result
from ..core.run import Improvement, Run
from ..core.types import Array
from .objectives.dispersion import RowMaxMin
from .objectives.service import ServiceObjective
from .problem.rows import RowProblem
from .solvers.floor import without_idle_picks
from .solvers.stages import FLOOR, SOLVING
from .solvers.task import Route, RowFacts, Selecting, Table, solve_rows
from .sources.base import RowSource, Scored
from .sources.capabilities import SourceKind
from .sources.summary import Summary

#: For a plan: the seconds for reading one value from a file, and for searching a sample.
_READING_SECONDS = 3e-8
_SAMPLE_SECONDS = 1.0


class Delivering(Selecting):
    def __init__(self, run: Run, facts: RowFacts, source: RowSource, summary: Summary, working_set: RowProblem) -> None:
        super().__init__(run, facts)
        self.source = source
        self.summary = summary
        self.working_set = working_set
        self.scored: Scored | None = None

    def standing(self) -> dict[str, Any]:
        if self.scored is not None:
            return {"value": _value_and_gains(self.summary, self.scored)[0]}
        is_sample = self.facts.route is Route.SOURCE and self.objective.takes_weights
        return super().standing() | ({"estimated": True} if is_sample else {})

    def solve_working_set(self) -> None:
        inner = solve_rows(self.objective, self.working_set, SOLVING)
        self.keep(inner.answer)
        self.inner_stages = inner.stages

    def score(self) -> None:
        self.run.ending = self.run.stopped_by
        self.clock.keep(0.0)
        self.scored = self.source.score(self.summary, without_idle_picks(self.objective, self.answer))


def _reading_seconds(facts: RowFacts) -> float:
    return facts.n * facts.columns * _READING_SECONDS if facts.route is Route.SOURCE else 0.0


def _has_answer(task: Delivering) -> bool:
    return task.solution is not None


def _sample_seconds(facts: RowFacts) -> float:
    return min(facts.seconds, _reading_seconds(facts) + _SAMPLE_SECONDS)


_STREAM: Table = [
    Stage(
        "one pass",
        lambda facts: "the batches are reduced to a sample as they come, and that is solved; their number is unknown",
        _sample_seconds,
        Delivering.solve_working_set,
        always=True,
    )
]
_PARTITIONS: Table = [
    Stage(
        "sample",
        lambda facts: "a coreset stands for all rows" if facts.objective.serves_rows else None,
        _sample_seconds,
        Delivering.solve_working_set,
        role="working set",
        always=True,
    ),
    Stage(
        "GreeDi",
        lambda facts: "greedy runs in random parts, and then on their picks",
        lambda facts: min(facts.seconds, _sample_seconds(facts) + 5 * facts.pass_seconds),
        Delivering.solve_working_set,
        role="working set",
        always=True,
    ),
    Stage(
        "other rows",
        lambda facts: "a pass finds the rows that would improve the picks most",
        lambda facts: min(facts.seconds / 4, _sample_seconds(facts) + facts.pass_seconds),
        lambda task: task.keep(task.source.bring_rows(task.summary, task.answer)),
        ready=_has_answer,
        always=True,
    ),
]
_LAST: Table = [
    Stage(
        "reaching all",
        lambda facts: (
            "a total distance needs a listed pair for every point"
            if facts.objective.params.pairs is not None
            and facts.objective.is_minus_a_cost
            and facts.objective.can_be_built
            else None
        ),
        lambda facts: facts.pass_seconds,
        lambda task: task.keep(task.source.repair(task.summary, task.answer)),
        ready=_has_answer,
        always=True,
    ),
    Stage(
        "scoring",
        lambda facts: "the value, the gains and the sizes are those of all rows",
        lambda facts: _reading_seconds(facts) + facts.pass_seconds / 2,
        Delivering.score,
        ready=_has_answer,
        always=True,
    ),
]

STAGES: dict[SourceKind, Table] = {
    SourceKind.MEMORY: [*SOLVING, *FLOOR, *_LAST],
    SourceKind.CORPUS: [*SOLVING, *_LAST],
    SourceKind.STREAM: [*_STREAM, *FLOOR, *_LAST],
    SourceKind.PARTITIONS: [*_PARTITIONS, *FLOOR, *_LAST],
}


def _value_and_gains(summary: Summary, scored: Scored) -> tuple[float, Array]:
    """The solver's, if it had the objective itself; and otherwise those of the last pass."""
    solution = scored.solution
    if solution.value is not None and solution.gains is not None:
        return solution.value, solution.gains
    assert isinstance(summary.objective, ServiceObjective)
    rows = solution.problem.rows
    linear = rows.linear[solution.picks]
    weight = rows.weights.sum() if summary.objective.params.query is not None else summary.statistics.weight
    value = summary.objective.value_of(scored.evaluation, weight)
    return float(value + linear.sum()), scored.evaluation.gains + linear


def _compared_by(summary: Summary) -> dict[str, Any]:
    """The arguments of `select` that, with the columns, give the space in which the rows were compared."""
    params = summary.objective.params
    arguments: dict[str, Any] = {"metric": summary.metric.name, "scale": summary.objective.scaling}
    for name in ("text", "model", "shingles", "smiles", "packed", "missing"):
        if not params.is_default(name):
            arguments[name] = os.fspath(params.model) if name == "model" and params.model else getattr(params, name)
    if summary.reader.array_columns is not None:
        arguments["columns"] = list(map(int, summary.reader.array_columns))
    return arguments


def _history(search: Result | None, seconds: float) -> list[Improvement]:
    """Only a search on the objective itself has one."""
    if search is None:
        return []
    earlier_seconds = seconds - search.seconds if len(search.history) > 1 else 0.0
    steps = zip(search.history, search.details["history_evaluations"])
    return [Improvement(earlier_seconds + when, evaluations, best) for (when, best), evaluations in steps]


def result_of(task: Delivering, remarks: list[str]) -> Result:
    """`remarks` are those on the arguments."""
    scored = task.scored
    run = task.run
    if scored is None or (task.clock.interrupted and not task.clock.has_answer):
        raise KeyboardInterrupt
    summary = task.summary
    source = task.source
    solution = scored.solution
    rows = solution.problem.rows
    positions = rows.positions[solution.picks]
    by_position = np.argsort(positions)
    value, gains = _value_and_gains(summary, scored)

    details = {} if solution.search_result is None else dict(solution.search_result.details)
    details.update(
        ranking=scored.labels,
        positions=positions.tolist(),
        gains=gains.tolist(),
        sizes=scored.evaluation.sizes.tolist(),
        columns=summary.reader.table_columns,
        compared_by=_compared_by(summary),
    )
    details.update({**solution.details, **scored.details})
    if summary.objective.params.is_by_group("budget"):
        groups = summary.statistics.group_sizes
        spent = np.bincount(rows.groups[solution.picks], rows.costs[solution.picks], len(groups))
        details["spent"] = dict(zip(groups, spent.tolist()))
    if source.avoided is not None:
        details["avoided"] = source.avoided.tolist()
    if len(positions):
        own_value = float(value - rows.linear[solution.picks].sum())
        details.update(summary.objective.details(own_value, float(summary.statistics.weight)))
        if isinstance(summary.objective, RowMaxMin) and np.isfinite(scored.evaluation.widest):
            details["widest_gap"] = float(summary.metric.distances(np.array([max(0.0, scored.evaluation.widest)]))[0])

    claims = scored.claims._replace(notes=[*remarks, *summary.notes, *run.notes, *scored.claims.notes])
    if task.clock.interrupted:
        claims = claims._replace(status="interrupted")
    run.offered = task.clock.evaluations > 0
    labels = [scored.labels[i] for i in by_position.tolist()]
    return report(
        run,
        source.method or solution.problem.search.method_name,
        Answer(positions[by_position], labels, summary.n, value, solution.cost, summary.objective.is_minus_a_cost),
        claims,
        task.stages,
        details,
        _history(solution.search_result, source.untimed_seconds + task.clock.seconds),
        source.untimed_seconds,
    )
