"""Runs HiGHS in a process of its own, which can be killed: HiGHS may overrun its own time limit by far.

It reads pickled `IntegerProgram`s from standard input, and writes pickled `Reply`s.
"""

from __future__ import annotations

import os
import pickle
import queue
import sys
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from .highs_messages import OUT_OF_TIME, SOLVED, IntegerProgram, Reply

if TYPE_CHECKING:
    import highspy


def _as_lp(program: IntegerProgram) -> highspy.HighsLp:
    import highspy

    lp = highspy.HighsLp()
    lp.num_col_ = len(program.costs)
    lp.num_row_ = len(program.low)
    lp.sense_ = highspy.ObjSense.kMaximize
    lp.col_cost_ = program.costs
    lp.col_lower_ = program.lower
    lp.col_upper_ = program.upper
    lp.row_lower_ = program.low
    lp.row_upper_ = program.high
    lp.a_matrix_.start_ = program.indptr
    lp.a_matrix_.index_ = program.indices
    lp.a_matrix_.value_ = program.values
    continuous = len(program.costs) - program.n
    lp.integrality_ = [highspy.HighsVarType.kInteger] * program.n + [highspy.HighsVarType.kContinuous] * continuous
    return lp


def _last_reply(highs: highspy.Highs, n: int) -> Reply:
    import highspy
    import numpy as np

    status = highs.getModelStatus()
    solution = highs.getSolution()
    x = np.array(solution.col_value[:n]) if solution.value_valid else None
    endings = {highspy.HighsModelStatus.kOptimal: SOLVED, highspy.HighsModelStatus.kTimeLimit: OUT_OF_TIME}
    if status not in endings:
        return Reply(x, ending=f"its status is {highs.modelStatusToString(status)!r}")
    return Reply(x, None if x is None else highs.getInfo().mip_dual_bound, endings[status])


def _solve(program: IntegerProgram, send: Callable[[Reply], None]) -> None:
    import highspy
    import numpy as np

    highs = highspy.Highs()
    options = {
        "output_flag": False,
        "mip_rel_gap": 0.0,
        "mip_feasibility_tolerance": 1e-9,
        "time_limit": program.time_limit,
        "threads": program.threads,
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.passModel(_as_lp(program))
    highs.setSolution(program.n, np.arange(program.n, dtype=np.int32), program.start)
    least_bound = np.inf

    def on_solution(event: Any) -> None:
        send(Reply(x=np.array(event.data_out.mip_solution[: program.n])))

    def on_progress(event: Any) -> None:
        nonlocal least_bound
        # While HiGHS completes the start, its bound is that of the problem with the start fixed.
        if event.data_out.mip_node_count > 1 and event.data_out.mip_dual_bound < least_bound:
            least_bound = event.data_out.mip_dual_bound
            send(Reply(bound=least_bound))

    highs.cbMipImprovingSolution.subscribe(on_solution)
    highs.cbMipInterrupt.subscribe(on_progress)
    highs.run()
    send(_last_reply(highs, program.n))


def main() -> None:
    # On Windows, loading a library hangs while another thread waits on standard input. So they are loaded first.
    import highspy  # noqa: F401
    import numpy  # noqa: F401

    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever HiGHS prints must not mix with the replies
    programs: queue.Queue[IntegerProgram] = queue.Queue()

    def send(reply: Reply) -> None:
        pickle.dump(reply, replies)
        replies.flush()

    def listen() -> None:
        try:
            while True:
                programs.put(pickle.load(sys.stdin.buffer))
        finally:  # the parent has gone
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            _solve(programs.get(), send)
        except Exception as error:
            send(Reply(ending=f"it raised {type(error).__name__}: {error}"))


if __name__ == "__main__":
    main()
