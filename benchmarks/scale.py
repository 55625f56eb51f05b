"""Expensive oracles and partitioned selection, on Dask."""

import logging
import tempfile
import time

import numpy as np
import pandas as pd
from common import clustered, header, main, peak_gib, row
from distributed import Client, LocalCluster
from rows import TOOLS, value

import submax


def cluster(threads, **options):
    return LocalCluster(
        n_workers=2,
        threads_per_worker=threads,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=logging.ERROR,
        **options,
    )


def waiting_oracle(args):
    """an oracle that waits 30 ms, n = 40, AtMost(12), random-greedy; 8 Dask slots"""
    matrix = np.random.default_rng(0).random((40, 40))

    def function(chosen):
        time.sleep(0.03)
        inside = np.isin(np.arange(40), list(chosen))
        return matrix[inside][:, ~inside].sum()

    header("seed", "calls", "serial seconds", "Dask seconds", "speed-up", "same answer")
    with cluster(4) as workers, Client(workers) as client:
        for seed in range(args.seeds):
            f, limit = submax.Oracle(function, 40), submax.AtMost(12)
            one, many = (
                submax.maximize(f, limit, method="random-greedy", seed=seed, executor=e) for e in (None, client)
            )
            row(
                seed,
                one.evaluations,
                one.seconds,
                many.seconds,
                one.seconds / many.seconds,
                str(one.selected == many.selected),
            )


def write_rows(folder, n, d, seed):
    rows, rng = clustered(n, d, seed), np.random.default_rng(seed)
    for i, first in enumerate(range(0, n, 100_000)):
        frame = pd.DataFrame(rows[first : first + 100_000]).rename(columns=str)
        frame = frame.assign(people=rng.integers(1, 100, len(frame)), region=rng.choice(list("abcdefgh"), len(frame)))
        frame.to_parquet(f"{folder}/{i:04}.parquet")
    return rows


def quality(args):
    """200,000 x 32 rows of Parquet, k = 1,000, on two workers: the mean similarity to the nearest pick"""
    header("seed", "KMeans in memory", "submax")
    with cluster(1) as workers, Client(workers) as client:
        for seed in range(args.seeds):
            with tempfile.TemporaryDirectory() as folder:
                X = write_rows(folder, 200_000, 32, seed)
                ours = submax.select(folder, 1000, ignore=["people"], scale="none", seed=seed, executor=client).indices
                row(seed, *(f"{value(X, chosen):.4f}" for chosen in (TOOLS["KMeans"](X, 1000, seed), ours)))


def large(args):
    """32 columns of Parquet, k = 1,000, facility location; two workers capped at 2 GiB each"""
    header("rows", "options", "seconds", "a worker's peak GiB")
    for n in (500_000, 5_000_000):
        with (
            tempfile.TemporaryDirectory() as folder,
            cluster(1, memory_limit="2GiB") as workers,
            Client(workers) as client,
        ):
            write_rows(folder, n, 32, 0)
            for name, options in {
                "none": {"ignore": ["people"]},
                "weights, groups": {"weights": "people", "groups": "region"},
            }.items():
                result = submax.select(folder, 1000, executor=client, **options)
                row(n, name, result.seconds, max(client.run(peak_gib).values()))


if __name__ == "__main__":
    main({"oracle": waiting_oracle, "quality": quality, "large": large}, __doc__)
