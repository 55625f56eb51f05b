"""Whole commands, from the start of the process to its end."""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from common import header, main, row, timed

EXAMPLES = Path(__file__).parents[1] / "examples"
COMMANDS = [
    "--help",
    "cut graph.csv",
    "cut graph.csv --time-limit 0.1",
    "select towns.csv -k 10 --id town",
    "select towns.csv -k 10 --id town --objective k-medoids --metric haversine --weights population",
    "select towns.csv -k 10 --id town --time-limit 0.1",
]
#: What one would write without us.
KMEANS = """
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import pairwise_distances_argmin
X = pd.read_csv("towns.csv").select_dtypes("number").to_numpy()
print(pairwise_distances_argmin(KMeans(10, random_state=0).fit(X).cluster_centers_, X))
"""
FROM_PYTHON = "import submax; print(submax.select('towns.csv', 10, id='town').selected)"
LATER_RUNS = 3


def run_python(words, folder, cache):
    """What it prints, and its seconds. Python keeps its bytecode, as in an installed package."""
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    env |= {"NUMBA_CACHE_DIR": cache, "PYTHONPYCACHEPREFIX": os.path.join(folder, "bytecode")}
    return timed(subprocess.check_output, [sys.executable, *words], cwd=folder, env=env, stderr=subprocess.DEVNULL)


def first_and_later(words, folder):
    """The seconds with an empty cache, those of each later run, and whether all printed the same."""
    with tempfile.TemporaryDirectory() as cache:
        outputs, seconds = zip(*(run_python(words, folder, cache) for _ in range(1 + LATER_RUNS)))
    return seconds[0], seconds[1:], len(set(outputs)) == 1


def commands(args):
    """on the README's graph of 77 nodes and its table of 300 towns; medians, in seconds"""
    header("command", "first run", "later runs", "same answer")
    programs = {f"submax {command}": ["-m", "submax", *command.split()] for command in COMMANDS}
    programs["submax.select('towns.csv', 10, id='town')"] = ["-c", FROM_PYTHON]
    programs["pandas and KMeans"] = ["-c", KMEANS]
    with tempfile.TemporaryDirectory() as folder:
        for script, name in (("les_miserables.py", "graph.csv"), ("towns.py", "towns.csv")):
            Path(folder, name).write_bytes(subprocess.check_output([sys.executable, EXAMPLES / script]))
        for name, words in programs.items():
            first_and_later(words, folder)  # which writes the bytecode
            firsts, laters, same = zip(*(first_and_later(words, folder) for _ in range(args.seeds)))
            row(f"`{name}`", statistics.median(firsts), statistics.median(sum(laters, ())), str(all(same)))


if __name__ == "__main__":
    main({"commands": commands}, __doc__)
