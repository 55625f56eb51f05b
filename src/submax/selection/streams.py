"""One pass over batches, in memory that does not grow with their number.

Whenever too many rows are held, they are solved and thinned: to a sample that is weighted to stand for all rows so far,
the picks, and the rows nearest to the centres of the picks' clusters.
"""

from __future__ import annotations

import dataclasses
from collections import Counter
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.result import Result
from ..core.types import Array
from ..problem.progress import showing
from ..solve.api import check_search
from .job import Job, blocks
from .limits import Limits
from .neighbors import nearest
from .options import Options
from .preparation import Preparation, moments_of, size_of
from .proposals import sample_of
from .request import Request
from .rounds import Engine
from .routes import choose, find, held_keys
from .rows import Reader, Rows, as_texts, concatenate, is_table, opened, stacked
from .scaling import Moments

#: The sample has so many rows, and at least so many for each pick; but no more values than this, if k allows.
_SAMPLE_ROWS, _SAMPLE_PER_PICK, _SAMPLE_VALUES, _LEAST_PER_PICK = 30_000, 100, 2**23, 8
#: The rows that are kept near each cluster's centre; or where rows are not served, for each pick.
_CENTRAL, _SPARE_PICKS = 24, 3
#: The effort of the searches along the way.
_EFFORT = 0.3
_TAKEN = ("method", "seed", "time_limit", "n_jobs", "progress", "effort")


def _refuse(options: Options, search: dict[str, Any]) -> None:
    unavailable = {
        name: bool(np.size(value)) and value is not None and value is not False
        for name, value in search.items()
        if name not in _TAKEN
    }
    unavailable |= {
        f"{name} as an array": not isinstance(getattr(options, name), str | None)
        for name in ("weights", "scores", "costs", "groups")
    }
    unavailable |= {
        "a k that is no count": options.k is None or options.count(10**9) != options.count(1),
        "missing='mean'": options.missing == "mean",
        "precomputed": options.metric == "precomputed",
        "saturated-coverage": options.objective == "saturated-coverage",
        "text without a model": options.text is not None and options.model is None,
        "query": options.query is not None,
        "neighbors": options.neighbors is not None,
    }
    for name in (name for name, holds in unavailable.items() if holds):
        raise ValueError(
            f"{name} needs all the rows at once, so a stream cannot have it; drop it, or pass the whole table"
        )


class Stream:
    """`add` takes a batch, and `result` may be asked for at any time."""

    def __init__(self, options: Options, already: Any, search: dict[str, Any]) -> None:
        _refuse(options, search)
        self._options, self._already = options, already
        self._search = {name: search[name] for name in ("method", "seed", "effort") if name in search}
        self._limit, self._n_jobs = (
            check_search(time_limit=search.get("time_limit"), **self._search),
            search.get("n_jobs"),
        )
        self._rng, self._seconds = np.random.default_rng(search.get("seed", 0)), 0.0
        self._reader: Any = None
        self._moments: Moments | None = None
        self._groups: Counter[Any] = Counter()
        #: The rows that are held, unscaled; and the same as they came.
        self._parts: list[Rows] = []
        self._originals: list[Any] = []
        self.seen, self._weight, self._thinned = 0, 0.0, False

    def _check_columns(self, batch: Any) -> None:
        if is_table(batch) != (self._reader.encoder is not None):
            raise ValueError("the batches must all be tables, or all be arrays")
        if is_table(batch) and (known := self._reader.encoder.categories):
            for name, found in self._reader.encoder.found_in(batch).items():
                for new in set(found) - set(known[name]):
                    raise ValueError(
                        f"the category {new!r} of {name!r} is not in the first batch; encode the column yourself, "
                        "or leave it out"
                    )

    def add(self, batch: Any, job: Job | None = None) -> None:
        job, options = job or Job(n_jobs=self._n_jobs), self._options
        started, batch = job.run.seconds, opened(as_texts(batch, options))
        if not (
            count := batch.n if is_table(batch) else np.shape(batch)[0] if np.ndim(batch) or sp.issparse(batch) else 1
        ):
            return
        self._reader = self._reader or Reader(batch, options, job)
        self._check_columns(batch)
        rows = self._reader.read(batch, first=self.seen)
        rows, local = rows.take(np.arange(rows.n)), rows.positions - self.seen  # the caller may reuse its buffer
        original = batch.arrow if is_table(batch) else sp.csr_array(batch) if sp.issparse(batch) else np.asarray(batch)
        self.seen, self._weight = self.seen + count, self._weight + rows.weights.sum()
        self._groups.update(rows.groups.tolist() if options.groups is not None else {0: rows.n})
        if rows.n and (moments := moments_of(rows.features, options)) is not None:
            self._moments = moments if self._moments is None else Moments.pooled([self._moments, moments])
        k, width = (
            options.count(1) or 1,
            rows.features.nnz / max(1, rows.n) + 1 if sp.issparse(rows.features) else rows.features.shape[1],
        )
        size = max(_LEAST_PER_PICK * k, min(max(_SAMPLE_ROWS, _SAMPLE_PER_PICK * k), int(_SAMPLE_VALUES / width)))
        for part in blocks(rows.n, 4 * size):
            self._parts.append(rows.take(part))
            self._originals.append(_taken(original, local[part]))
            if sum(own.n for own in self._parts) > 3 * size:
                self._thin(size, job)
        self._seconds += job.run.seconds - started

    def _request(self, job: Job, k: int, **search: Any) -> Request:
        """On all that is held, which is first joined into one part."""
        options, sizes = self._options, np.array(list(self._groups.values()))
        self._parts, self._originals = [concatenate(self._parts)], [_joined(self._originals)]
        prepared = Preparation(self._reader, options, self._moments, sp.issparse(self._parts[0].features))
        rows, codes = prepared.scaled(self._parts[0]), {name: code for code, name in enumerate(self._groups)}
        rows = rows._replace(groups=np.fromiter(map(codes.__getitem__, rows.groups), np.int64, rows.n))
        limits, everyone = Limits.of(options, k, sizes, 0 * sizes), np.ones(rows.n, bool)
        search |= {"n_jobs": self._n_jobs or 1, "progress": False}
        return Request(
            rows,
            options,
            limits,
            prepared.space,
            job,
            ~everyone,
            everyone,
            None,
            prepared.others(self._already, "already"),
            search,
        )

    def _thin(self, size: int, job: Job) -> None:
        options, k = self._options, self._options.count(1) or 1
        request = self._request(
            job, k if options.serves else _SPARE_PICKS * k, seed=int(self._rng.integers(2**31)), effort=_EFFORT
        )
        held, points = held_keys(request), request.space.embed(request.rows.features, np.float32)
        if options.serves:
            engine = Engine(request, held)
            engine.search()
            kept = engine.chosen
            if len(kept) and not request.space.sparse:
                kept = np.append(
                    kept, nearest(request.space, points, engine.centres().astype(np.float32), _CENTRAL, job)[0]
                )
        else:
            kept = find(request, held).ranking
        # A later row may make any group the one that must give most.
        groups = request.rows.groups[order := np.lexsort((self._rng.random(request.rows.n), request.rows.groups))]
        kept = np.append(
            kept,
            order[np.arange(len(order)) - np.searchsorted(groups, groups) < min(k, max(1, size // len(self._groups)))],
        )
        index, weights = sample_of(
            request, points, np.full(request.rows.n, np.inf) if held is None else held, size, kept, self._rng
        )
        rows = self._parts[0].take(index)
        if options.serves or options.objective == "graph-cut":
            rows = rows._replace(weights=weights * (self._weight / (weights.sum() or 1.0)))
        self._parts, self._originals, self._thinned = [rows], [_taken(self._originals[0], index)], True

    def result(self, capped: bool = False) -> Result:
        """If `capped`, a k beyond the rows so far takes them all."""
        options, n, notes = self._options, self._groups.total(), list[str]()
        if not n:
            raise ValueError("there are no rows to choose from")
        job, k = (
            Job(self._limit, self._n_jobs),
            min(n, options.count(n) or 0) if capped else size_of(options, n, 0.0, notes),
        )
        request = self._request(job, k or 0, **self._search)
        order, result = choose(request)
        rows, positions = _taken(self._originals[0], order), request.rows.positions[order]
        labels = positions.tolist() if options.id is None else opened(rows).texts(options.id)
        notes += [*self._reader.notes, *[f"dropped {self.seen - n:,} rows with missing values"] * (n < self.seen)]
        details = {
            "ranking": labels,
            "positions": positions.tolist(),
            "rows": rows,
            "estimated": self._thinned and (options.serves or options.objective == "graph-cut"),
        }
        details |= {
            "columns": self._reader.names if self._reader.encoder else None,
            "compile_seconds": job.run.compile_seconds,
        }
        if self._thinned:
            counted = "value, gains and sizes are estimates" if details["estimated"] else "sizes count only the rows"
            notes.append(
                f"no guarantee: one pass kept {request.rows.n:,} of {n:,} rows; the {counted} from that sample"
            )
            status = "finished" if result.status == "optimal" else result.status
            result = dataclasses.replace(
                result, guarantee=None, upper_bound=None, gap=None, bound_name=None, status=status
            )
        notes += [
            note for note in [*job.run.notes, *result.notes] if not (self._thinned and note.startswith("no guarantee"))
        ]
        seconds = self._seconds + job.run.seconds
        return dataclasses.replace(
            result,
            selected=[labels[i] for i in np.argsort(positions)],
            indices=np.sort(positions),
            seconds=seconds,
            history=[(seconds, result.value)],
            notes=list(dict.fromkeys(notes)),
            n=n,
            details=result.details | details | {"history_evaluations": [result.evaluations]},
        )


def _taken(rows: Any, index: Array) -> Any:
    return rows.take(index) if hasattr(rows, "schema") else rows[index]


def _joined(parts: list[Any]) -> Any:
    if not hasattr(parts[0], "schema"):
        return stacked(parts)
    import pyarrow as pa

    plain = [
        part.cast(
            pa.schema([f.with_type(f.type.value_type) if pa.types.is_dictionary(f.type) else f for f in part.schema])
        )
        for part in parts
    ]
    try:
        return pa.concat_tables(plain, promote_options="permissive")
    except pa.ArrowException as error:
        raise ValueError(f"a column changes its type from batch to batch ({error}); convert it") from None


def select_from_stream(batches: Any, options: Options, already: Any, search: dict[str, Any]) -> Result:
    """The time limit is for the search after the last batch.

    Ctrl-C ends the stream, and answers for the rows so far.
    """
    stream, job, interrupted = Stream(options, already, search), Job(n_jobs=search.get("n_jobs")), False
    with showing(job.run, search.get("progress")):
        try:
            for batch in batches:
                stream.add(batch, job)
                job.begin(f"{stream.seen:,} rows so far")
                if job.run.halted:
                    raise KeyboardInterrupt
        except KeyboardInterrupt:
            if stream.seen < max(1, options.count(1) or 0):
                raise
            interrupted = True
        job.begin("solving")
        result = stream.result()
    return (
        dataclasses.replace(
            result, status="interrupted", notes=[*result.notes, f"interrupted after {stream.seen:,} rows"]
        )
        if interrupted
        else result
    )
