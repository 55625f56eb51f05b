"""`maximize` behind dimod's interface."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp

try:
    import dimod
except ImportError as error:
    raise ImportError("DimodSampler needs dimod: install submax with its 'dimod' extra") from error

from ..core import costs
from ..core.checks import check_float, check_int
from ..core.run import Run
from ..objectives.binary import QUBO, Ising
from ..problem.problem import Problem
from ..problem.rules import Rules
from ..search.quadratic.sampling import annealed
from .api import maximize

#: The arguments of dwave-samplers' annealer that describe its schedule, which the search sets for itself.
_IGNORED = [
    "beta_range",
    "num_sweeps",
    "num_sweeps_per_beta",
    "beta_schedule_type",
    "beta_schedule",
    "interrupt_function",
    "randomize_order",
    "proposal_acceptance_criteria",
]
#: The share of the time for the reads after the first.
_OTHERS_SHARE = 0.3


class DimodSampler(dimod.Sampler, dimod.Initialized):
    """A `dimod.Sampler`, in place of `dwave.samplers.SimulatedAnnealingSampler`.

    The first read is the full search. Each further one is a short annealing of its own, for variety. No read is worse
    than its initial state, if one is given.

    >>> DimodSampler().sample_qubo({("a", "a"): -1, ("a", "b"): 3, ("b", "b"): -2}).first.energy.item()
    -2.0
    """

    __module__ = "submax"

    @property
    def parameters(self) -> dict[str, Any]:
        own = ["time_limit", "seed", "num_reads", "initial_states", "initial_states_generator", "n_jobs"]
        return {name: [] for name in own + _IGNORED}

    @property
    def properties(self) -> dict[str, Any]:
        return {}

    def sample(
        self,
        bqm: Any,
        *,
        time_limit: float | None = None,
        seed: int | None = None,
        num_reads: int | None = None,
        initial_states: Any = None,
        initial_states_generator: Any = "random",
        n_jobs: int = 1,
        **others: Any,
    ) -> Any:
        """Minimize the model.

        `time_limit` is for all reads together. `info["status"]` is "optimal" if that is proved.
        """
        if ignored := [name for name in _IGNORED if others.pop(name, None) is not None]:
            warnings.warn(f"DimodSampler ignores {', '.join(ignored)}; time_limit sets its effort", stacklevel=2)
        self.remove_unknown_kwargs(**others)
        run = Run(None if time_limit is None else check_float(time_limit, "time_limit", 0))
        reads = None if num_reads is None else check_int(num_reads, "num_reads", 1)
        seed = None if seed is None else check_int(seed, "seed")
        given = self.parse_initial_states(
            bqm, initial_states, initial_states_generator, reads, seed and seed % 2**32
        ).initial_states
        labels = list(given.variables)
        n = bqm.num_variables
        spin = bqm.vartype is dimod.SPIN
        linear, (i, j, couplings), _ = bqm.to_numpy_vectors(labels)
        pairs = sp.csr_array((couplings.astype(np.float64), (i, j)), (n, n))
        linear = linear.astype(np.float64)
        f = -(Ising(linear, pairs) if spin else QUBO(pairs + sp.diags_array(linear, shape=(n, n))))
        starts = given.record.sample > 0
        energies = given.record.energy
        lead = int(energies.argmin())
        share = _OTHERS_SHARE * (len(starts) > 1)
        start = None if initial_states is None else np.flatnonzero(starts[lead])
        limit = None if time_limit is None else max(0.0, (1 - share) * run.remaining)
        result = maximize(f, start=start, time_limit=limit, seed=seed, n_jobs=n_jobs)
        found = np.tile(f._mask(result.selected), (len(starts), 1))
        if share and n:
            nothing = np.zeros(n, bool)
            rest = np.arange(len(starts)) != lead
            problem = Problem(
                f, Rules(None, f, nothing, ~nothing), nothing, np.arange(n), None, np.random.default_rng(seed), run
            )
            found[rest] = annealed(
                problem,
                found[lead],
                starts[rest],
                costs.QUADRATIC_SEARCH_SECONDS if time_limit is None else run.remaining,
            )
        samples = np.where(found, 1, -1 if spin else 0).astype(np.int8)
        worse = bqm.energies((samples, labels)) > energies
        samples[worse] = given.record.sample[worse]
        info = {"status": result.status, "seconds": run.seconds}
        return dimod.SampleSet.from_samples_bqm((samples, labels), bqm, info=info)
