"""`select`: the one way from a table to chosen rows."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.result import Result
from ..core.types import Array, Labels
from ..objectives.contract import SetFunction
from ..problem.constraints import group_codes
from ..problem.progress import showing
from ..solve.api import check_search
from .job import Job
from .limits import Limits
from .options import Options
from .preparation import Preparation, moments_of, size_of
from .queries import towards
from .request import Request
from .routes import choose
from .rows import Reader, is_table, labelled


class Selection:
    """A table that has been read and scaled, and can be solved in several ways."""

    def __init__(
        self, data: Any, options: Options, already: Any = None, n_jobs: int | None = None, progress: bool | None = None
    ) -> None:
        self.options, (self.data, names), job = options, labelled(data, options), Job(n_jobs=n_jobs)
        with showing(job.run, progress):
            self._prepare(names, already, job)
        # A model's pass over the texts cannot be cut short, so like reading, it is outside the time limit.
        self._seconds = job.run.seconds * (options.model is None)

    def _prepare(self, names: list[Hashable] | None, already: Any, job: Job) -> None:
        options, reader = self.options, Reader(self.data, self.options, job)
        rows = reader.read(self.data, names)
        self.total = total = self.data.n if is_table(self.data) else np.shape(self.data)[0]
        if not rows.n:
            cause = "every row has a missing value; choose other --columns, or say --missing mean"
            raise ValueError(cause if total else "there are no rows to choose from")
        if not rows.weights.any():
            raise ValueError("the weights are all zero, so no row counts; drop them, or choose another column")
        self.columns, self.notes = reader.names, reader.notes
        self.notes += [f"dropped {total - rows.n:,} rows with missing values"] * (rows.n < total)
        self._names = (
            rows.positions.tolist()
            if names is None and rows.n < total
            else names and [names[i] for i in rows.positions]
        )
        if options.id is not None and len(set(self.labels)) < rows.n:
            raise ValueError(
                f"the id {Counter(self.labels).most_common(1)[0][0]!r} is used more than once; choose another --id"
            )
        if options.groups is not None:
            rows = rows._replace(groups=group_codes(rows.groups.tolist())[0])
        self._k = size_of(options, rows.n, rows.bonus.min(), self.notes)
        prepared = Preparation(reader, options, moments_of(rows.features, options), sp.issparse(rows.features))
        self.space, self.rows, self._held = prepared.space, prepared.scaled(rows), prepared.others(already, "already")
        self._weights, self.unscaled = None, rows.features if rows.features.shape[1] <= 2 else self.rows.features
        if options.query is not None:
            if (queries := prepared.others(options.query, "query")) is None:
                raise ValueError("query has no row; give one in the form of the data")
            self._weights, self.rows = rows.weights, towards(queries, self.rows, self.space, options, self._k or 0, job)

    @property
    def labels(self) -> Sequence[Hashable]:
        return range(self.rows.n) if self._names is None else self._names

    @property
    def constrained(self) -> bool:
        return any(limit is not None for limit in (self._k, self.options.budget, self.options.quota))

    def _mask(self, elements: Labels | None, name: str) -> Array:
        elements = [] if elements is None else elements if isinstance(elements, str | np.ndarray) else list(elements)
        if not len(elements):
            return np.zeros(self.rows.n, bool)
        return SetFunction(self.rows.n, self._names)._mask(elements, name)

    def solve(
        self,
        *,
        start: Labels | None = None,
        include: Labels = (),
        exclude: Labels = (),
        time_limit: float | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **search: Any,
    ) -> Result:
        time_limit = check_search(time_limit=time_limit, n_jobs=n_jobs or 1, **search)
        job, rows, notes = Job(time_limit, n_jobs), self.rows, list(self.notes)
        job.run.started_before(self._seconds)
        forced, allowed = self._mask(include, "include"), ~self._mask(exclude, "exclude")
        for both in np.flatnonzero(forced & ~allowed)[:1]:
            raise ValueError(f"{self.labels[both]!r} is in both include and exclude; drop one")
        sizes, held = (np.bincount(rows.groups[mask], minlength=rows.groups.max() + 1) for mask in (allowed, forced))
        limits = Limits.of(self.options, self._k, sizes, held)
        begin = None if start is None else (self._mask(start, "start") | forced) & allowed
        search |= {"n_jobs": n_jobs or 1, "progress": False}
        with showing(job.run, progress):
            order, result = choose(
                Request(
                    rows,
                    self.options,
                    limits,
                    self.space,
                    job,
                    forced,
                    allowed,
                    begin,
                    self._held,
                    search,
                    self._weights,
                )
            )
        late = job.run.seconds - result.seconds if result.history[1:] else 0.0
        details = {"ranking": [self.labels[i] for i in order.tolist()], "positions": rows.positions[order].tolist()}
        details |= {
            "columns": self.columns if is_table(self.data) else None,
            "compile_seconds": job.run.compile_seconds,
        }
        return dataclasses.replace(
            result,
            selected=[self.labels[i] for i in np.sort(order).tolist()],
            indices=np.sort(rows.positions[order]),
            seconds=job.run.seconds,
            history=[(min(seconds + late, job.run.seconds), value) for seconds, value in result.history],
            notes=list(dict.fromkeys([*notes, *job.run.notes, *result.notes])),
            n=rows.n,
            details=result.details | details,
        )
