"""How a search is to be run: the arguments of `maximize` that follow the constraint."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.checks import check_float, check_int
from ..core.machine import check_n_jobs
from ..core.types import Executor, Labels, Unchecked
from .methods import method_of
from .own_method import OwnMethod, check_call, name_of


@dataclass(frozen=True)
class SearchParams:
    """`maximize` describes each. They are checked when this is made, but for the labels, which need the objective."""

    method: str | OwnMethod = "auto"
    start: Labels | None = None
    include: Labels = ()
    exclude: Labels = ()
    time_limit: float | None = None
    max_evaluations: int | None = None
    target: float | None = None
    seed: int | None = 0
    #: None leaves it to the caller of the search, which by default runs on one thread.
    n_jobs: int | None = None
    executor: Executor | None = None
    bound: bool = False
    progress: bool | None = None
    #: The method's own options, such as `effort`.
    options: Mapping[str, Any] = field(default_factory=dict)
    #: Whether `auto` uses all of a time limit. If not, the limit only cuts its usual work short. It is no argument.
    fills_time: bool = True

    def __post_init__(self) -> None:
        method = method_of(self.method)
        if callable(self.method):
            check_call(self.method, self.options)
        elif unknown := [option for option in self.options if option not in method.options]:
            known = ", ".join(method.options) or "none"
            raise TypeError(f"unknown option {unknown[0]!r} for {self.method}, which takes: {known}")
        if self.max_evaluations is not None:
            check_int(self.max_evaluations, "max_evaluations", 1)
        if self.seed is not None:
            check_int(self.seed, "seed")
        if self.target is not None:
            check_float(self.target, "target")
        if self.n_jobs is not None:
            check_n_jobs(self.n_jobs)
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise TypeError("`executor` must be a dask.distributed.Client or a concurrent.futures executor")
        if self.time_limit is not None:
            seconds = None if self.time_limit == math.inf else check_float(self.time_limit, "time_limit", 0)
            object.__setattr__(self, "time_limit", seconds)

    @classmethod
    def from_keywords(cls, **keywords: Unchecked) -> SearchParams:
        """Keywords that are no field are options of the method."""
        fields = {name: value for name, value in keywords.items() if name in _FIELDS}
        return cls(**fields, options=cls.options_among(keywords))

    @staticmethod
    def options_among(keywords: Mapping[str, Unchecked]) -> dict[str, Unchecked]:
        return {name: value for name, value in keywords.items() if name not in _FIELDS}

    @property
    def method_name(self) -> str:
        return name_of(self.method) if callable(self.method) else self.method

    def fixed_seed(self) -> int:
        """For tasks, which must all have one seed, even if the user asks for a fresh one."""
        return int(np.random.default_rng().integers(2**31)) if self.seed is None else self.seed

    @property
    def effort(self) -> float:
        return float(self.options.get("effort", 1.0))

    @property
    def stops_early(self) -> bool:
        """Whether something other than time may end the search."""
        return self.target is not None or self.max_evaluations is not None


_FIELDS = {own.name for own in dataclasses.fields(SearchParams)} - {"options", "fills_time"}
