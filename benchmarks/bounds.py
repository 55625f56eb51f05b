"""Upper bounds and exact solving."""

from common import DIRECTED_CUTS, data, header, in_new_process, main, or_library, records, row
from scipy.io import loadmat
from sklearn.datasets import load_digits

import submax
from submax.core.result import number
from submax.io.qubo import read_qubo

PUBLISHED = {"G1": 12083.20, "G14": 3191.57, "G22": 14135.95, "G43": 7032.22}


def bound_of(path):
    f = submax.Cut(submax.read_graph(path))
    result = submax.maximize(f, bound=True)
    return result.value, result.upper_bound, result.seconds


def semidefinite(args):
    """`auto` with bound=True, in a new process"""
    header("graph", "cut", "bound", "published semidefinite bound", "seconds", "peak GiB")
    in_new_process(bound_of, str(data(args, "gset/G14.txt")))
    for name in [*PUBLISHED, "G55", "G70", "G81"]:
        (value, bound, seconds), peak = in_new_process(bound_of, str(data(args, f"gset/{name}.txt")))
        row(name, value, bound, f"{PUBLISHED[name]:,.2f}" if name in PUBLISHED else "", seconds, peak)


def digits(args):
    """facility location on scikit-learn's digits, `auto` with bound=True; the worst seed"""
    header("metric", "k", "gap in percent", "seconds")
    for metric in ("euclidean", "cosine"):
        f = submax.FacilityLocation(submax.similarity(load_digits().data, metric))
        submax.maximize(f, submax.AtMost(2), bound=True, time_limit=0.3)
        for k in (10, 50, 100):
            results = [submax.maximize(f, submax.AtMost(k), bound=True, seed=seed) for seed in range(args.seeds)]
            row(metric, k, f"{100 * max(r.gap for r in results):.3f}", max(r.seconds for r in results))


def exact(args):
    """method="exact", with a limit of 120 s"""
    header("instance", "status", "equals the reference", "proved by", "seconds")
    cases = [(name, submax.FacilityLocation(savings, costs), best) for name, savings, costs, best in or_library(args)]
    for name, best in list(DIRECTED_CUTS.items())[:3]:
        cases.append((name, submax.DirectedCut(submax.read_graph(data(args, f"networks/{name}"), directed=True)), best))
    for name, f, best in cases:
        result = submax.maximize(f, method="exact", time_limit=120)
        row(name, result.status, "yes" if abs(result.value - best) < 1e-3 else "no", result.bound_name, result.seconds)


def proofs(args):
    """method="exact" on cuts and QUBOs, with a limit of 30 s (10 minutes on g05); one run each"""
    header("instance", "elements", "value", "bound", "gap in percent", "by", "tree nodes", "seconds")
    names = [f"biqmac/{entry['name']}" for entry in records(data(args, "biqmac/optima.csv"))]
    names += ["qubo/be100.1.sparse", "qubo/bqp250_1.qubo", "gset/G11.txt", "gset/G32.txt"]
    for name in [*names, "networks/ca-netscience.mtx", "networks/USAir97.net", "networks/hep-th.graph"]:
        path = data(args, name)
        f = submax.QUBO(read_qubo(path).matrix) if "qubo/" in name else submax.Cut(submax.read_graph(path))
        result = submax.maximize(-f if "be100" in name else f, method="exact", time_limit=600 if "g05" in name else 30)
        gap = "optimal" if result.status == "optimal" else f"{100 * result.gap:.2f}"
        row(
            name.split("/")[1],
            f.n,
            number(result.value),
            f"{result.upper_bound:,.8g}",
            gap,
            result.bound_name,
            result.details.get("nodes", ""),
            result.seconds,
        )


def entropy(args):
    """`LogDet` under `Exactly`, `auto` with bound=True; one run each"""
    header("matrix", "k", "value", "bound", "published bound", "by", "seconds")
    for entry in records(data(args, "entropy/values.csv")):
        f = submax.LogDet(loadmat(data(args, f"entropy/{entry['name']}"))["C"])
        result = submax.maximize(f, submax.Exactly(int(entry["s"])), bound=True)
        figures = (f"{value:.2f}" for value in (result.value, result.upper_bound, float(entry["upper_bound"])))
        row(entry["name"], entry["s"], *figures, result.bound_name, result.seconds)


def determinants(args):
    """method="exact" on `LogDet` under `Exactly`, with a limit of 20 s; one run each"""
    header("matrix", "k", "value", "bound", "status", "tree nodes", "seconds")
    for name, k in [("data63", 10), ("data63", 31), ("data124", 20), ("data124", 60), ("data124", 100)]:
        f = submax.LogDet(loadmat(data(args, f"entropy/{name}.mat"))["C"])
        result = submax.maximize(f, submax.Exactly(k), method="exact", time_limit=20)
        figures = (f"{value:.6f}" for value in (result.value, result.upper_bound))
        row(name, k, *figures, result.status, result.details["nodes"], result.seconds)


def sized(args):
    """`auto` with bound=True under `Exactly`, beside the bound without the limit; one run each"""
    header("graph", "k", "cut", "bound", "by", "bound without the limit", "seconds")
    for name, share in [("G1", 10), ("G6", 10), ("G6", 4), ("G22", 4)]:
        f = submax.Cut(submax.read_graph(data(args, f"gset/{name}.txt")))
        result, free = (submax.maximize(f, limit, bound=True) for limit in (submax.Exactly(f.n // share), None))
        row(
            name,
            f.n // share,
            number(result.value),
            number(result.upper_bound),
            result.bound_name,
            number(free.upper_bound),
            result.seconds,
        )


if __name__ == "__main__":
    parts = [semidefinite, digits, exact, proofs, entropy, determinants, sized]
    main({part.__name__: part for part in parts}, __doc__)
