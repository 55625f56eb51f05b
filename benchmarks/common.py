"""What the benchmarks share: arguments, tables, timing, and measuring a fresh process."""

import argparse
import csv
import json
import os
import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp


def main(parts, description):
    """Run the named parts of a benchmark, or all. A part takes the parsed arguments."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(parts)}; all by default")
    parser.add_argument("--data", type=Path, default=os.environ.get("SUBMAX_DATA"), help="the public benchmark data")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--child", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        name, values = json.loads(args.child)
        print(json.dumps([getattr(sys.modules["__main__"], name)(*values), peak_gib()]))
        return
    for name in args.parts or parts:
        if name not in parts:
            parser.error(f"unknown part {name!r}")
        print(f"\n### {name}: {parts[name].__doc__}\n", flush=True)
        parts[name](args)


def data(args, name):
    if args.data is None:
        sys.exit("this part needs the public benchmark data: give --data FOLDER, or set SUBMAX_DATA")
    return args.data / name


def records(path):
    with open(path) as file:
        return list(csv.DictReader(file))


def peak_gib():
    status = Path("/proc/self/status")
    if status.exists():  # ru_maxrss would inherit the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30


def in_new_process(function, *values):
    """The function's result, and the peak memory in GiB of a process that did nothing else."""
    command = [sys.executable, sys.argv[0], "--child", json.dumps([function.__name__, values])]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()[-1])


def timed(function, *args, **options):
    started = time.perf_counter()
    return function(*args, **options), time.perf_counter() - started


def medians(rows):
    return [statistics.median(column) for column in zip(*rows)]


def _shown(cell):
    """A measured number gets three digits, which is more than its noise allows."""
    if not isinstance(cell, float | int):
        return str(cell)
    return (
        f"{cell:,.0f}"
        if isinstance(cell, int) or abs(cell) >= 100
        else f"{cell:.3g}"
        if abs(cell) >= 1
        else f"{cell:.2g}"
    )


def row(*cells):
    print(f"| {' | '.join(map(_shown, cells))} |", flush=True)


def header(*names):
    row(*names)
    row(*["---"] * len(names))


def random_arcs(n, m, seed):
    ends = np.random.default_rng(seed).integers(n, size=(2, m), dtype=np.int32)
    return sp.csr_array((np.ones(m), tuple(ends)), shape=(n, n))


def clustered(n, d, seed, centers=100):
    """Rows around random centres of unequal popularity."""
    rng = np.random.default_rng(seed)
    means, shares = 2 * rng.standard_normal((centers, d), np.float32), rng.dirichlet(np.ones(centers))
    return means[rng.choice(centers, n, p=shares)] + rng.standard_normal((n, d), np.float32)


def or_library(args):
    """Each uncapacitated instance as (name, savings, opening costs, the optimum as a saving)."""
    for entry in records(data(args, "orlib/optima.csv")):
        n, m, *rest = data(args, f"orlib/{entry['name']}.txt").read_text().split()
        numbers, n, m = np.array(rest, float), int(n), int(m)
        serving = numbers[2 * n :].reshape(m, n + 1)[:, 1:].T
        ceiling = serving.max(axis=0)
        yield entry["name"], ceiling - serving, numbers[1 : 2 * n : 2], ceiling.sum() - float(entry["optimum"])


DIRECTED_CUTS = {
    "foodweb-baydry.konect": 1264.27025,
    "p2p-Gnutella04.txt": 25_319,
    "wiki-Vote.txt": 70_932,
    "email-Eu-core.txt": 8727,
}
