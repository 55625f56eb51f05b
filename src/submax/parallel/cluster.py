"""Connecting to a Dask cluster, or starting one on this machine."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator

from ..core.checks import check_int
from ..core.extras import missing_extra
from ..core.types import Executor


def require_dask() -> None:
    try:
        import dask.dataframe  # noqa: F401
        import distributed  # noqa: F401
    except ImportError:
        raise missing_extra("this needs Dask", "dask") from None


@contextlib.contextmanager
def connect(scheduler: str | None, workers: int | None) -> Iterator[Executor]:
    """A client of the scheduler at this address, or of a new cluster of single-threaded processes on loopback."""
    require_dask()
    from distributed import Client, LocalCluster

    if scheduler is not None and workers is not None:
        raise ValueError("`scheduler` joins a cluster and `workers` starts one; give only one of them")
    with contextlib.ExitStack() as stack:
        address = scheduler or stack.enter_context(
            LocalCluster(
                n_workers=check_int(workers, "workers", 1),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = stack.enter_context(Client(address, timeout=10, set_as_default=False))
            client.wait_for_workers(1, timeout=30)
        except (OSError, ValueError) as error:
            raise ValueError(
                f"no Dask scheduler with a worker answers at {scheduler} ({error}); check the address"
            ) from None
        yield client
