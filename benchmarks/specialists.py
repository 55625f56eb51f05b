"""Each job of the guide beside the tool made for it, by that tool's own measure. All run on one thread, warm."""

import functools
import itertools
import tempfile
import timeit
from pathlib import Path

import numpy as np
import pandas as pd
from common import data, header, in_new_process, main, medians, row, timed
from embeddings import banking
from rows import TOOLS
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist
from threadpoolctl import threadpool_limits

import submax


def labelled_tables(args):
    from sklearn.datasets import load_digits

    letters = pd.read_csv(data(args, "labelled/letter.csv.xz"), index_col=0)
    X, y = letters.drop(columns="class").to_numpy(float), letters["class"].to_numpy(str)
    yield "letter", X[:16_000], y[:16_000], X[16_000:], y[16_000:]
    yield "Banking77", *banking(data(args, "text"))
    X, y = load_digits(return_X_y=True)
    train, test = np.split(np.random.default_rng(0).permutation(len(X)), [1300])
    yield "digits", X[train], y[train], X[test], y[test]


def by_class(tool):
    def chosen(X, y, count, seed):
        classes = [np.flatnonzero(y == label) for label in np.unique(y)]
        return np.concatenate([members[tool(X[members], count, seed)] for members in classes])

    return chosen


def within_groups(X, y, count, seed):
    k = count * len(np.unique(y))
    return submax.select(X, k, groups=y, within_groups=True, scale="none", seed=seed, n_jobs=1).indices


def training(args):
    """the test accuracy in percent of an SVM that is trained on the picks, with the seconds of picking in brackets"""
    from sklearn.svm import SVC

    tools = {"random": by_class(TOOLS["random"]), "k-means": by_class(TOOLS["KMeans"]), "submax": within_groups}
    header("table", "rows a class", *tools)
    accuracies = []
    for name, X, y, test_X, test_y in labelled_tables(args):
        within_groups(X, y, 2, 0)
        for count in (3, 8, 30):
            runs = np.zeros((len(tools), args.seeds, 2))
            for (place, tool), seed in itertools.product(enumerate(tools.values()), range(args.seeds)):
                with threadpool_limits(1):
                    picks, seconds = timed(tool, X, y, count, seed)
                runs[place, seed] = 100 * SVC(C=10).fit(X[picks], y[picks]).score(test_X, test_y), seconds
            means = runs.mean(axis=1)
            accuracies.append(means[:, 0])
            row(name, count, *("{:.1f} ({:.2f})".format(*cell) for cell in means))
    row("**mean**", "", *(f"{accuracy:.1f}" for accuracy in np.mean(accuracies, axis=0)))


def intents(args):
    """the intents that 77 picks find, of Banking77's 77, without seeing a label"""
    train_X, train_y, test_X, test_y = banking(data(args, "text"))
    tools = {
        "random": TOOLS["random"],
        "KMeans": TOOLS["KMeans"],
        "submax": TOOLS["submax"],
        "by `euclidean`": lambda X, k, seed: submax.select(X, k, metric="euclidean", scale="none", seed=seed).indices,
        "by `cosine`": lambda X, k, seed: submax.select(X, k, metric="cosine", seed=seed).indices,
    }
    header("questions", *tools)
    for name, X, y in [("training", train_X, train_y), ("test", test_X, test_y)]:
        found = [[len(set(y[tool(X, 77, seed)])) for seed in range(args.seeds)] for tool in tools.values()]
        row(name, *(f"{np.mean(counts):.1f}" for counts in found))


def searches(args, count):
    """Some of the test questions, each with the training questions that are nearest to it."""
    X, _, queries, _ = banking(data(args, "text"))
    return [(X[np.argsort(-X @ query)[:count]], query) for query in queries[65::130]]


def reranked(hits, query, relevance=0.5):
    return submax.select(hits, 10, metric="cosine", query=query, relevance=relevance).indices


def diversified(hits, query, strategy, diversity):
    import pyversity

    return pyversity.diversify(hits, hits @ query, 10, strategy, diversity=diversity).indices


def trade(cases, tool, *settings):
    """The picks' mean relevance, and the mean and the least of their distances, over all searches."""
    scores = []
    for hits, query in cases:
        picks = hits[tool(hits, query, *settings)]
        distances = pdist(picks, "cosine")
        scores.append([np.mean(picks @ query), distances.mean(), distances.min()])
    return np.mean(scores, axis=0)


def reranking(args):
    """10 hits for each of 24 questions: the mean and the least distance of the picks, at equal relevance"""
    header("hits", "`relevance`", "mean cosine to the query", "submax", "MMR", "DPP")
    for count in (100, 1000):
        cases = searches(args, count)
        curves = [
            np.array(sorted(trade(cases, diversified, strategy, share).tolist() for share in np.linspace(0, 1, 41)))
            for strategy in ("mmr", "dpp")
        ]
        for relevance in (0.1, 0.3, 0.5, 0.7, 0.9):
            cosine, *ours = trade(cases, reranked, relevance)
            # Beyond the end of a peer's curve, its end counts.
            theirs = [[np.interp(cosine, curve[:, 0], curve[:, column]) for column in (1, 2)] for curve in curves]
            row(count, relevance, f"{cosine:.3f}", *("{:.3f}, {:.3f}".format(*cell) for cell in [ours, *theirs]))


def latency(args):
    """10 hits of 384 columns, in milliseconds a call: the best of five batches"""
    import pyversity

    header("hits", "pyversity's MMR", "its DPP", "submax")
    for count in (100, 200, 500, 2000):
        hits, query = searches(args, count)[0]
        calls = [functools.partial(pyversity.diversify, hits, hits @ query, 10, name) for name in ("mmr", "dpp")]
        calls.append(functools.partial(reranked, hits, query))
        with threadpool_limits(1):
            row(count, *(f"{10 * min(timeit.repeat(call, number=100, repeat=5)):.2f}" for call in calls))


def from_packed_file(path):
    return submax.select(np.load(path), 1000, "max-min", packed=True, n_jobs=1).value


def molecules(args):
    """1,000 of 176,074 Morgan fingerprints: the least Tanimoto distance and the seconds, as medians"""
    from rdkit import Chem, DataStructs
    from rdkit.Chem import rdFingerprintGenerator
    from rdkit.SimDivFilters import MaxMinPicker

    generator = rdFingerprintGenerator.GetMorganGenerator(radius=2, fpSize=2048)
    smiles = pd.read_csv(data(args, "molecules/moses-test.csv.gz"))["SMILES"]
    vectors = [generator.GetFingerprint(Chem.MolFromSmiles(text)) for text in smiles]
    packed = np.array([np.frombuffer(DataStructs.BitVectToBinaryText(vector), np.uint8) for vector in vectors])
    bits = np.unpackbits(packed, axis=1).view(bool)

    def ours(rows, **options):
        return lambda seed: (
            submax.select(rows, 1000, "max-min", metric="tanimoto", seed=seed, n_jobs=1, **options).indices
        )

    tools = {
        "RDKit's `MaxMinPicker`": lambda seed: list(
            MaxMinPicker().LazyBitVectorPick(vectors, len(bits), 1000, seed=seed)
        ),
        "submax, `packed`": ours(packed, packed=True),
        "the same, `effort=0`": ours(packed, packed=True, effort=0),
        "submax, booleans": ours(bits),
        "submax, RDKit's vectors": ours(vectors),
    }

    def widest_gap(picks):
        chosen = [vectors[int(pick)] for pick in picks]
        return 1 - min(max(DataStructs.BulkTanimotoSimilarity(vector, chosen)) for vector in vectors)

    header("tool", "least distance", "widest gap", "seconds")
    with threadpool_limits(1):
        for name, tool in tools.items():
            tool(0)
            runs = [timed(tool, seed) for seed in range(args.seeds)]
            least, seconds = medians([(pdist(bits[picks], "jaccard").min(), seconds) for picks, seconds in runs])
            row(name, f"{least:.4f}", f"{widest_gap(runs[0][0]):.4f}", seconds)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "packed.npy")
        np.save(path, packed)
        print(f"\nA new process peaks at {1024 * in_new_process(from_packed_file, str(path))[1]:.0f} MiB.")


def points(args):
    """of 134,345 scanned points: the least distance and the widest gap over fpsample's, and the seconds, as medians"""
    import fpsample

    cloud = submax.read_table(data(args, "points/igea.ply.xz")).features()[0]
    tools = {
        "fpsample": lambda k, seed: fpsample.bucket_fps_kdline_sampling(cloud, k, h=7, start_idx=seed),
        "submax, `effort=0`": lambda k, seed: submax.select(cloud, k, "max-min", effort=0, seed=seed, n_jobs=1).indices,
        "submax, default": lambda k, seed: submax.select(cloud, k, "max-min", seed=seed, n_jobs=1).indices,
    }
    header("k", *tools)
    with threadpool_limits(1):
        for k in (100, 1024, 4096):
            cells = []
            for tool in tools.values():
                tool(k, 0)
                runs = [timed(tool, k, seed) for seed in range(args.seeds)]
                figures = [(pdist(cloud[picks]).min(), KDTree(cloud[picks]).query(cloud)[0].max()) for picks, _ in runs]
                cells.append(medians([(*own, seconds) for own, (_, seconds) in zip(figures, runs)]))
            row(k, *(f"{least / cells[0][0]:.3f}, {gap / cells[0][1]:.2f} ({took:.3f})" for least, gap, took in cells))


if __name__ == "__main__":
    main({part.__name__: part for part in (training, intents, reranking, latency, molecules, points)}, __doc__)
