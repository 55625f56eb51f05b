"""From a QUBO file and its flags to a task. The search maximizes, and all that is shown is in the user's own sign."""

from __future__ import annotations

import dataclasses
from typing import Any

import scipy.sparse as sp

from ..core.result import Result, number
from ..io.qubo import read_qubo
from ..objectives.binary import QUBO, Ising
from ..solve.api import maximize
from .commands import Command, Task
from .options import Input, QuboOptions

_SHOWN = 60


def qubo_task(path: str, reading: Input, flags: QuboOptions, command: Command) -> Task:
    if reading.header is not None:
        raise ValueError("a QUBO file's header is told by its format; drop --header and --no-header, or say --format")
    model = read_qubo(
        path, off_diagonal=flags.off_diagonal, **{k: v for k, v in vars(reading).items() if k != "header"}
    )
    command.tell(f"read {model.summary}")
    command.note(model.notes)
    matrix = model.matrix
    sign = 1 if flags.maximize else -1
    off = -1 if model.spins else 0
    fields = matrix.diagonal()
    f = (
        Ising(fields, matrix - sp.diags_array(fields), labels=model.labels)
        if model.spins
        else QUBO(matrix, labels=model.labels)
    )

    def solve(target: float | None, **search: Any) -> Result:
        result = maximize(sign * f, target=None if target is None else sign * target, **search)
        notes = [note for note in result.notes if not note.startswith(("no guarantee", "stopped early"))]
        reason = (
            [f"stopped early, at the target of {target:g}"]
            if target is not None and result.value >= sign * target
            else []
        )
        reason += ["no guarantee: an energy has no natural zero; --bound says how good it is"] * (
            result.guarantee is None and result.status != "optimal" and not search["bound"]
        )
        return dataclasses.replace(result, notes=notes + reason)

    def values(result: Result) -> list[int]:
        chosen = set(result.selected)
        return [1 if label in chosen else off for label in model.labels]

    def record(result: Result) -> dict[str, Any]:
        bound = None if result.upper_bound is None else sign * result.upper_bound + 0.0
        own = {"energy": sign * result.value + 0.0, "sense": "maximize" if flags.maximize else "minimize"}
        return own | {
            "lower_bound": None if flags.maximize else bound,
            "assignment": dict(zip(model.labels, values(result))),
        }

    def lines(result: Result) -> dict[str, str]:
        energy = number(sign * result.value + 0.0)
        side = "below the maximum" if flags.maximize else "above the minimum"
        if result.upper_bound is not None and result.status != "optimal":
            energy += f", at most {number(result.upper_bound - result.value, up=True)} {side}"
        shown = {
            "energy": energy + ", optimal" * (result.status == "optimal"),
            "upper bound": "",
            "ratio": "",
            "selected": "",
        }
        if result.upper_bound is not None:
            bound = number(result.upper_bound + 0.0, up=True)
            bound = bound if flags.maximize or bound == "0" else bound[1:] if bound[0] == "-" else "-" + bound
            shown["upper bound" if flags.maximize else "lower bound"] = f"{bound} ({result.bound_name})"
        signs = "".join({1: "+" if model.spins else "1", 0: "0", -1: "-"}[value] for value in values(result)[:_SHOWN])
        more = f"... ({len(result.selected):,} of {f.n:,} are 1; --json has all)" if f.n > _SHOWN else ""
        return shown | {"assignment": signs + more}

    return Task("energy", solve, f.labels, shareable=True, record=record, lines=lines)
