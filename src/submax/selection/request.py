"""One selection, as the routes that solve it see it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..core.result import Result
from ..core.types import Array
from ..objectives.base import Objective
from ..objectives.contract import SetFunction
from ..problem.initial_solution import find_initial_solution
from ..problem.rules import Rules
from ..solve.api import maximize
from .job import Job
from .limits import Limits
from .options import Options
from .rows import Rows
from .space import Space

#: A distance may exceed the radius by this share, which is its rounding.
_RADIUS_ROUNDING = 1e-12


class Found(NamedTuple):
    """Rows in order of importance.

    `result` is what `maximize` said, if it had the very objective that was asked for.
    """

    ranking: Array
    result: Result | None = None
    gains: Array | None = None
    value: float | None = None
    #: An upper bound that farthest-point picking has proved.
    bound: float | None = None


@dataclass
class Request:
    """The masks are over `rows`, whose features are scaled. `held` are those of the rows that are there already."""

    rows: Rows
    options: Options
    limits: Limits
    space: Space
    job: Job
    forced: Array
    allowed: Array
    start: Array | None = None
    held: Any = None
    #: The other arguments of `maximize`.
    search: dict[str, Any] = field(default_factory=dict)
    #: The rows' own weights, where a query has changed them.
    weights: Array | None = None

    @property
    def method(self) -> str:
        return str(self.search.get("method", "auto"))

    @property
    def effort(self) -> float:
        return float(self.search.get("effort", 1.0))

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self.search.get("seed", 0))

    def rules(self) -> Rules:
        return Rules(self.limits.on(self.rows), SetFunction(self.rows.n, None), self.forced, self.allowed)

    def any_feasible(self) -> Array:
        """The start; or random rows, which are a fair answer if there is no time for a better one."""
        if self.start is not None:
            return np.flatnonzero(self.start)
        rules, order = self.rules(), self.generator().permutation(np.flatnonzero(self.allowed))
        mask = rules.filled(self.forced, order)
        return np.flatnonzero(mask if rules.feasible(mask) else find_initial_solution(rules))

    def losses(self, keys: Array) -> Array:
        """How far a row at each key is from being served perfectly."""
        if self.options.radius is not None:
            return (keys > self.space.key_at(self.options.radius) * (1 + _RADIUS_ROUNDING)).astype(keys.dtype)
        return (
            self.space.distances(keys) if self.options.objective == "k-medoids" else 1 - self.space.similarities(keys)
        )

    def solve(self, f: Objective, index: Array | slice = slice(None), **changes: Any) -> Result:
        """Maximize a function of some of the rows, followed by any elements that stand for the held ones."""
        rows, job = self.rows._replace(features=self.rows.positions).take(index), self.job
        extra = np.arange(rows.n, f.n)
        given: dict[str, Any] = {
            "include": np.append(np.flatnonzero(self.forced[index]), extra),
            "exclude": np.flatnonzero(~self.allowed[index]),
            "start": None if self.start is None else np.append(np.flatnonzero(self.start[index]), extra),
            "time_limit": job.limit,
        }
        job.begin(self.method)
        result = maximize(f, self.limits.on(rows, len(extra)), **(given | self.search | changes))
        job.evaluations += result.evaluations
        if result.status == "interrupted":
            job.run.halted = "interrupted"
        return result

    def explore(self, f: Objective, index: Array | slice, effort: float, share: float = 1.0) -> Array:
        """The rows that a search finds on a stand-in for the objective, in this share of the time at most."""
        limit = self.job.limit
        changes: dict[str, Any] = {
            "bound": False,
            "target": None,
            "time_limit": None if limit is None else share * limit,
        }
        if self.method == "auto":
            changes["effort"] = effort * self.effort
        chosen = np.arange(self.rows.n)[index]
        found = self.solve(f, index, **changes).indices
        return chosen[found[found < len(chosen)]]
