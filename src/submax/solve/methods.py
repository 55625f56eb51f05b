"""Every method, by name."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import NamedTuple

from ..algorithms.continuous_greedy import continuous_greedy, measured_continuous_greedy
from ..algorithms.double_greedy import double_greedy
from ..algorithms.exhaustive import exhaustive
from ..algorithms.greedy import greedy
from ..algorithms.guided_greedy import guided_greedy
from ..algorithms.local_search import local_search
from ..algorithms.metropolis import metropolis
from ..algorithms.noisy_annealing import noisy_annealing
from ..algorithms.random_greedy import random_greedy
from ..algorithms.random_set import random_set
from ..algorithms.sample_greedy import sample_greedy
from ..algorithms.smooth_local_search import smooth_local_search
from ..algorithms.stochastic_greedy import stochastic_greedy
from ..algorithms.structural.annealing import structural_annealing
from ..algorithms.structural.greedy import structural_greedy
from ..algorithms.structural.local_search import structural_local_search
from ..algorithms.twin_greedy import twin_greedy
from .auto import auto
from .exact import exact


class Method(NamedTuple):
    function: Callable[..., None]
    takes_constraints: bool
    takes_start: bool

    @property
    def options(self) -> list[str]:
        return list(inspect.signature(self.function).parameters)[1:]


METHODS = {
    "auto": Method(auto, True, True),
    "structural-annealing": Method(structural_annealing, False, True),
    "structural-greedy": Method(structural_greedy, False, True),
    "noisy-annealing": Method(noisy_annealing, False, True),
    "structural-local-search": Method(structural_local_search, False, True),
    "smooth-local-search": Method(smooth_local_search, False, True),
    "local-search": Method(local_search, False, True),
    "random-set": Method(random_set, False, False),
    "double-greedy": Method(double_greedy, False, False),
    "metropolis": Method(metropolis, True, True),
    "greedy": Method(greedy, True, False),
    "stochastic-greedy": Method(stochastic_greedy, True, False),
    "random-greedy": Method(random_greedy, True, False),
    "guided-greedy": Method(guided_greedy, True, True),
    "twin-greedy": Method(twin_greedy, True, False),
    "sample-greedy": Method(sample_greedy, True, False),
    "continuous-greedy": Method(continuous_greedy, True, False),
    "measured-continuous-greedy": Method(measured_continuous_greedy, True, False),
    "exhaustive": Method(exhaustive, True, True),
    "exact": Method(exact, True, True),
}
