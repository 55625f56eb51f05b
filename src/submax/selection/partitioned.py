"""Selection from more rows than one machine holds.

Where rows are served by their nearest picks, a weighted sample is solved here, and then improved with the rows of the
whole table that lie nearest to its clusters' centres. Other objectives are solved by GreeDi. A last pass scores all
rows.
"""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa

from ..core import costs
from ..core.checks import check_int
from ..core.result import Result
from ..core.types import Array
from ..io.tables.columns import Table
from ..problem.progress import showing
from ..solve.api import check_search
from . import greedi, pieces
from .job import Job
from .limits import Limits
from .options import Options
from .preparation import Preparation, size_of
from .recipes import objective_of
from .request import Found, Request
from .rounds import Engine
from .routes import find, held_keys, summed_up, unproven
from .rows import Reader, Rows, concatenate
from .scaling import Moments
from .scoring import Tally

#: The sample has at least so many rows, and so many for each pick; but no more values than this, if k allows.
_SAMPLE_ROWS, _SAMPLE_PER_PICK, _SAMPLE_VALUES, _LEAST_PER_PICK = 250_000, 200, 2**25, 10
#: Rows of the whole table that are tried for each pick.
_CENTRAL = 12


class Partitioned:
    def __init__(self, data: Any, options: Options, already: Any, search: dict[str, Any]) -> None:
        seed, limit = search.get("seed", 0), check_search(time_limit=search.get("time_limit"), seed=search.get("seed"))
        self._options, self._already, self._progress = options, already, search.get("progress")
        self._seed = int(np.random.default_rng().integers(2**31)) if seed is None else seed
        self._search = {"effort": search["effort"]} if "effort" in search else {}
        self._job = Job(limit, search.get("n_jobs"))
        self._source = pieces.Source(data, search.get("executor"), self._job)
        self._notes, self._details = list(self._source.notes), {"parts": 1, "rounds": 1}

    def _survey(self) -> pieces.Plan:
        source, options, first = self._source, self._options, self._source.first_table()
        reader = Reader(first, options)
        assert reader.encoder is not None
        if reader.encoder.categories:
            for found in source.map("listing the categories", pieces.categories, reader):
                for own in found:
                    reader.encoder.learn(own)
        self._example = reader.read(first)
        by_piece = source.map("surveying the rows", pieces.survey, reader, options)
        source.firsts = np.cumsum([0, *(sum(batch.total for batch in own) for own in by_piece)]).tolist()
        surveys = [batch for own in by_piece for batch in own if batch.kept]
        if not surveys:
            raise ValueError("every row has a missing value; choose other --columns")
        moments, groups = [batch.moments for batch in surveys if batch.moments], Counter[Any]()
        if len({len(own.mean) for own in moments}) > 1:
            raise ValueError(
                "the lists in a column differ in length from file to file; make them equal, or leave it out"
            )
        for batch in surveys:
            groups.update(batch.groups)
        sizes, self._least_bonus = np.array(list(groups.values())), min(batch.least_bonus for batch in surveys)
        limits = Limits.of(
            options, size_of(options, int(sizes.sum()), self._least_bonus, self._notes), sizes, 0 * sizes
        )
        prepared = Preparation(reader, options, Moments.pooled(moments) if moments else None)
        held, dropped = prepared.others(self._already, "already"), source.firsts[-1] - sizes.sum()
        self._notes += [*reader.notes, *(note for batch in surveys for note in batch.notes)]
        self._notes += [f"dropped {dropped:,} rows with missing values"] * bool(dropped)
        codes, weight = {name: code for code, name in enumerate(groups)}, sum(batch.weight for batch in surveys)
        return pieces.Plan(prepared, limits, codes, sizes, weight, held, self._seed)

    def _with_candidates(self, request: Request, extra: Rows, chosen: Array | None) -> Request:
        """The same request with further rows, which can be chosen but have no weight."""
        extra = extra.take(np.flatnonzero(~np.isin(extra.positions, request.rows.positions)))
        rows = concatenate([request.rows, extra._replace(weights=0 * extra.weights)])
        grown = self._plan.request(rows, self._job, **self._search)
        grown.start = None if chosen is None else np.isin(np.arange(rows.n), chosen)
        return grown

    def _served(self, parts: int | None) -> Rows:
        plan, source, job, n = self._plan, self._source, self._job, int(self._plan.sizes.sum())
        k, width = min(n, plan.limits.k or 1), self._example.features.shape[1]
        size = max(_LEAST_PER_PICK * k, min(max(_SAMPLE_ROWS, _SAMPLE_PER_PICK * k), _SAMPLE_VALUES // width))
        reading = job.run.seconds
        job.reserve = reading + costs.scoring_seconds(n, k, width) / job.threads
        request = plan.request(
            concatenate(sum(source.map("sampling", pieces.sample, plan, min(1.0, size / n)), [])), job, **self._search
        )
        if parts is not None:
            picks, self._details["parts"], self._details["rounds"] = self._greedi(request.rows, parts)
            request = self._with_candidates(request, picks.candidates, None)
        if n <= size:
            return request.rows.take(find(request, held_keys(request)).ranking)
        scoring, job.reserve = job.reserve, job.reserve + max(0.0, min(2 * job.reserve, job.remaining / 2))
        engine = Engine(request, held_keys(request))
        engine.search(until_time=False)
        job.reserve = scoring
        if job.run.halted is None and job.remaining > scoring and len(engine.chosen) and not request.space.sparse:
            found = source.map("finding central rows", pieces.central, plan, engine.centres(), _CENTRAL)
            request = self._with_candidates(request, pieces.thinned(sum(found, []), _CENTRAL)[0], engine.chosen)
            engine = Engine(request, held_keys(request))
            engine.search(afresh=False)
        return request.rows.take(engine.ranking())

    def _greedi(self, points: Rows | None, parts: int | None) -> tuple[greedi.Picks, int, int]:
        self._job.begin("choosing in parts")
        found = greedi.candidates(self._source, self._plan, self._example, points, parts, self._monotone)
        self._job.evaluations += found[0].evaluations
        return found

    @property
    def _monotone(self) -> bool:
        return self._least_bonus >= 0 and (self._options.objective != "log-det" or self._options.ridge >= 1)

    def _merged(self, parts: int | None) -> tuple[Rows, Found]:
        """GreeDi's last round is `auto`, from the best set of the round before."""
        picks, self._details["parts"], self._details["rounds"] = self._greedi(None, parts)
        rows = picks.candidates
        request = self._plan.request(rows, self._job, **self._search)
        if picks.sets and self._plan.limits.ceilings is None:
            f, held = (
                objective_of(request),
                range(rows.n, rows.n + (0 if request.held is None else request.held.shape[0])),
            )
            starts = [np.searchsorted(rows.positions, chosen) for chosen in picks.sets]
            request.start = np.isin(np.arange(rows.n), max(starts, key=lambda chosen: f([*chosen, *held])))
        request.options = dataclasses.replace(request.options, neighbors=0)
        found = find(request, None)
        return rows.take(found.ranking), found

    def _why_no_ratio(self, found: Found) -> str | None:
        limits = self._plan.limits
        reasons = {
            "the search saw a sample of the rows; the value is that of all rows": self._options.serves,
            "the objective is not known to be monotone": not self._monotone,
            "the proof covers one round of merging; use fewer parts": self._details["rounds"] > 1,
            "the proof covers a limit on the size alone": limits.budget is not None or limits.ceilings is not None,
            "the last round was cut short": found.result is None or found.result.guarantee is None,
        }
        return next((reason for reason, holds in reasons.items() if holds), None)

    def solve(self, parts: int | None) -> Result:
        job, options, parts = self._job, self._options, None if parts is None else check_int(parts, "parts", 1)
        with showing(job.run, self._progress):
            self._plan = plan = self._survey()
            chosen, found = (self._served(parts), Found(np.zeros(0))) if options.serves else self._merged(parts)
            tables, tallies = zip(*sum(self._source.map("scoring on all rows", pieces.score, plan, chosen), []))
        value, details = summed_up(options, found, Tally.added(list(tallies)), chosen.bonus, plan.weight)
        order, reason = np.argsort(chosen.positions), self._why_no_ratio(found)
        rows = pa.concat_tables(tables, promote_options="permissive").take(pa.array(np.argsort(order)))
        ranking = chosen.positions.tolist() if options.id is None else Table(rows, "the chosen rows").texts(options.id)
        details |= {"ranking": ranking, "positions": chosen.positions.tolist(), "rows": rows, **self._details}
        details |= {"columns": plan.prepared.reader.names, "compile_seconds": job.run.compile_seconds}
        return dataclasses.replace(
            unproven(job, "partitioned", value, int(plan.sizes.sum())),
            selected=[ranking[i] for i in order],
            indices=chosen.positions[order],
            guarantee=None if reason else (1 - 1 / math.e) / 2,
            notes=list(dict.fromkeys([*self._notes, *job.run.notes, *([f"no guarantee: {reason}"] if reason else [])])),
            details=details,
        )
