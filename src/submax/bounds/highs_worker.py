"""Runs HiGHS in a process of its own, which can be killed: HiGHS may overrun its own time limit by far.

Reads pickled models from standard input, and writes ("set", x), ("bound", value) and ("done", ending, bound, x), where
the ending is SOLVED, OUT_OF_TIME or the cause of a failure.
"""

from __future__ import annotations

import os
import pickle
import queue
import sys
import threading
from typing import Any

SOLVED, OUT_OF_TIME = "solved", "out of time"


def _solve(model: dict[str, Any], send: Any) -> None:
    import highspy
    import numpy as np

    highs = highspy.Highs()
    lp = highspy.HighsLp()
    n = model["n"]
    options = {"output_flag": False, "mip_rel_gap": 0.0, "mip_feasibility_tolerance": 1e-9, **model["options"]}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    lp.num_col_ = len(model["costs"])
    lp.num_row_ = len(model["low"])
    lp.sense_ = highspy.ObjSense.kMaximize
    lp.col_cost_ = model["costs"]
    lp.col_lower_ = model["lower"]
    lp.col_upper_ = model["upper"]
    lp.row_lower_ = model["low"]
    lp.row_upper_ = model["high"]
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = model["matrix"]
    lp.integrality_ = [highspy.HighsVarType.kInteger] * n + [highspy.HighsVarType.kContinuous] * (lp.num_col_ - n)
    highs.passModel(lp)
    highs.setSolution(n, np.arange(n, dtype=np.int32), model["start"])
    least = [np.inf]

    def on_progress(event: Any) -> None:
        # While HiGHS completes the start, its bound is that of the problem with the start fixed.
        if event.data_out.mip_node_count > 1 and event.data_out.mip_dual_bound < least[0]:
            least[0] = event.data_out.mip_dual_bound
            send("bound", least[0])

    highs.cbMipImprovingSolution.subscribe(lambda event: send("set", np.array(event.data_out.mip_solution[:n])))
    highs.cbMipInterrupt.subscribe(on_progress)
    highs.run()
    status = highs.getModelStatus()
    solution = highs.getSolution()
    usable = status in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit)
    bound = highs.getInfo().mip_dual_bound if usable and solution.value_valid else np.inf
    x = np.array(solution.col_value[:n]) if solution.value_valid else None
    ending = SOLVED if status == highspy.HighsModelStatus.kOptimal else OUT_OF_TIME
    send("done", ending if usable else f"its status is {highs.modelStatusToString(status)!r}", bound, x)


def main() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever HiGHS prints must not mix with the replies
    models: queue.Queue[dict[str, Any]] = queue.Queue()

    def send(*message: Any) -> None:
        pickle.dump(message, replies)
        replies.flush()

    def listen() -> None:
        try:
            while True:
                models.put(pickle.load(sys.stdin.buffer))
        finally:  # the parent has gone
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            _solve(models.get(), send)
        except Exception as error:
            send("done", f"it raised {type(error).__name__}: {error}", float("inf"), None)


if __name__ == "__main__":
    main()
