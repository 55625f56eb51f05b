"""Tasks that read their own data: on this process's threads, or on a Dask cluster."""

from __future__ import annotations

import pickle
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from ..core.clock import Clock
from ..core.threads import in_blocks
from .cluster import require_dask
from .pool import is_dask

if TYPE_CHECKING:
    from dask.delayed import Delayed
    from distributed import Client

T = TypeVar("T")
#: The own arguments of each task.
Items = Sequence[tuple[Any, ...]]

#: The seconds between two looks at a cluster's tasks: at first, and at most.
_FIRST_POLL = 0.002
_LONGEST_POLL = 0.1


def _packed(*args: object) -> tuple[object, ...]:
    return args


def _call(function: Callable[..., T], shared: tuple[object, ...], *own: object) -> T:
    return function(*own, *shared)


def _piece(pieces: Mapping[int, object], number: int) -> object:
    return pieces[number]


class Tasks:
    """Without a client they need no Dask, unless their data `is_lazy`. Dask runs again what a dead worker had."""

    def __init__(self, client: Client | None, is_lazy: bool = False) -> None:
        if client is not None and not is_dask(client):
            raise TypeError("`executor` must be a dask.distributed.Client")
        self.client = client
        self.is_lazy = is_lazy

    @property
    def scheduler(self) -> Client | str:
        return self.client or "synchronous"

    def task(self, function: Callable[..., object], *args: object) -> Delayed:
        """Arguments are passed whole, for Dask would take them apart. A list is taken to hold tasks."""
        require_dask()
        import dask

        def whole(argument: object) -> object:
            if dask.is_dask_collection(argument) or isinstance(argument, list):
                return argument
            return dask.delayed(argument, traverse=False)

        return dask.delayed(function)(*map(whole, args))

    def held(self, tasks: list[Delayed], clock: Clock | None = None) -> list[Delayed]:
        """Run them, and leave their results with the workers. The clock shows the progress, and brings Ctrl-C."""
        import dask
        from distributed import KilledWorker, futures_of

        results = list(dask.persist(*tasks, scheduler=self.scheduler))
        waiting = futures = futures_of(results)
        pause = _FIRST_POLL
        while waiting:
            time.sleep(pause := min(2 * pause, _LONGEST_POLL))
            for failed in (future for future in waiting if future.status in ("error", "cancelled")):
                try:
                    failed.result()
                except KilledWorker:
                    raise ValueError(
                        "one task was running each time that several workers died; give them more memory, or split "
                        "the largest files"
                    ) from None
            waiting = [future for future in waiting if future.status != "finished"]
            if clock is not None:
                clock.reach(1 - len(waiting) / len(futures))
                if clock.interrupted and not clock.has_answer:
                    clock.check()
        return results

    def compute(self, tasks: list[Delayed], clock: Clock | None = None) -> list[Any]:
        import dask

        if self.client is None:
            return list(dask.compute(*tasks, scheduler=self.scheduler))
        held = self.held(tasks, clock)
        return list(dask.compute(*held, scheduler=self.client))

    def _tasks(self, function: Callable[..., object], items: Items, shared: tuple[object, ...]) -> list[Delayed]:
        once = self.task(_packed, *shared)  # one task, so that each worker gets these arguments once
        return [self.task(_call, function, once, *item) for item in items]

    def each(self, clock: Clock, stage: str, function: Callable[..., T], items: Items, *shared: object) -> list[T]:
        """`function(*item, *shared)` for each item. It is not cut short by a time limit."""
        clock.begin(stage)
        if self.client is None and not self.is_lazy:
            return in_blocks(clock, lambda item: function(*item, *shared), items, timed=False)
        return self.compute(self._tasks(function, items, shared), clock)

    def shuffled(
        self,
        clock: Clock,
        send: Callable[..., Mapping[int, object]],
        senders: Items,
        receive: Callable[..., object],
        receivers: Sequence[tuple[Sequence[int], Any]],
        *shared: object,
    ) -> list[Delayed]:
        """`exchange` on Dask, whose results are `held`."""
        sent = self.held(self._tasks(send, senders, shared), clock)
        receiving = [
            self.task(receive, [self.task(_piece, sent[sender], number) for sender in own_senders], argument)
            for number, (own_senders, argument) in enumerate(receivers)
        ]
        return self.held(receiving, clock)

    def exchange(
        self,
        clock: Clock,
        stage: str,
        send: Callable[..., Mapping[int, object]],
        senders: Items,
        receive: Callable[..., T],
        receivers: Sequence[tuple[Sequence[int], Any]],
        *shared: object,
    ) -> list[T]:
        """A shuffle. Without a cluster the pieces wait on disk.

        `send(*sender, *shared)` returns its pieces by the numbers of their receivers. Each receiver is the numbers of
        its senders, and an argument. The results are those of `receive(pieces, argument)`.
        """
        clock.begin(stage)
        if self.client is not None or self.is_lazy:
            return self.compute(self.shuffled(clock, send, senders, receive, receivers, *shared), clock)
        with tempfile.TemporaryDirectory(prefix="submax-") as folder:

            def send_to_disk(sender: int) -> None:
                for number, piece in send(*senders[sender], *shared).items():
                    Path(folder, f"{sender}-{number}").write_bytes(pickle.dumps(piece, pickle.HIGHEST_PROTOCOL))

            def receive_from_disk(number: int) -> T:
                own_senders, argument = receivers[number]
                pieces = [pickle.loads(Path(folder, f"{sender}-{number}").read_bytes()) for sender in own_senders]
                return receive(pieces, argument)

            in_blocks(clock, send_to_disk, range(len(senders)), timed=False)
            return in_blocks(clock, receive_from_disk, range(len(receivers)), timed=False)
