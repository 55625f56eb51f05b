"""Curating a corpus: against datasketch, rensa, SemHash and RDKit."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from common import data, header, main, medians, row, timed
from covering import by_semhash
from documents import distance, documents, questions, shingles
from embeddings import banking, documentation

import submax

RADIUS = 0.3
#: The peers' usual number, in bands that miss a pair at the radius about as seldom as ours do.
PERMUTATIONS = 128
BANDS = 32
COPIES = ["--objective", "set-cover", "--shingles", "3", "--radius", str(RADIUS)]


def leaders(hashes, index):
    """Each text's kept match, or itself. A match shares a band, and is within the radius by the peer's estimate."""
    matches = []
    kept = {}
    for number, own in enumerate(hashes):
        found = [other for other in index.query(own) if own.jaccard(kept[other]) >= 1 - RADIUS]
        matches.append(min(found, default=number))
        if not found:
            kept[number] = own
            index.insert(number, own)
    return matches


def by_datasketch(texts, seed):
    from datasketch import MinHash, MinHashLSH

    encoded = ([shingle.encode() for shingle in shingles(text)] for text in texts)
    hashes = MinHash.generator(encoded, num_perm=PERMUTATIONS, seed=seed + 1)
    return leaders(hashes, MinHashLSH(num_perm=PERMUTATIONS, params=(BANDS, PERMUTATIONS // BANDS)))


def by_rensa(texts, seed):
    from rensa import RMinHash, RMinHashLSH

    def hashes():
        for text in texts:
            own = RMinHash(PERMUTATIONS, seed)
            own.update(shingles(text))
            yield own

    return leaders(hashes(), RMinHashLSH(1 - RADIUS, PERMUTATIONS, BANDS))


def by_submax(texts, seed):
    return submax.select(texts, None, "set-cover", shingles=3, radius=RADIUS, seed=seed, n_jobs=1).details["assignment"]


def quality(texts, originals, matches):
    """The share of the planted copies that are gone, and the rows whose match is beyond the radius."""
    matches = np.array(matches)
    dropped = np.flatnonzero(matches != np.arange(len(texts)))
    is_planted = originals[dropped] == originals[matches[dropped]]
    wrong = sum(distance(texts[own], texts[matches[own]]) > RADIUS for own in dropped.tolist())
    return 100 * is_planted.sum() / (len(texts) - len(set(originals))), int(wrong)


def copies(args):
    """Documents of 180 words, a fifth of them near copies, on one thread. Shingling is in each time"""
    os.environ["RAYON_NUM_THREADS"] = "1"
    sentences = questions(args)
    header("documents", "tool", "seconds", "copies found", "wrongly dropped")
    by_submax(documents(sentences, 5000, 0)[0], 0)
    for n, tools in ((40_000, (by_datasketch, by_rensa, by_submax)), (400_000, (by_rensa, by_submax))):
        runs = {tool: [] for tool in tools}
        for seed in range(args.seeds):
            texts, originals = documents(sentences, n, seed)
            for tool in tools:
                matches, seconds = timed(tool, texts, seed)
                runs[tool].append((seconds, *quality(texts, originals, matches)))
        for tool, own in runs.items():
            seconds, found, wrong = zip(*own)
            row(n, tool.__name__[3:], float(np.median(seconds)), f"{min(found):.3f}%", max(wrong))


def command(*words):
    """The seconds of `submax select`, and the peak GiB of the largest of its processes."""
    started = time.perf_counter()
    process = psutil.Popen([sys.executable, "-m", "submax", "select", *map(str, words), "-q"], stdout=subprocess.PIPE)
    peak = 0
    while process.poll() is None:
        try:
            for own in [process, *process.children(recursive=True)]:
                peak = max(peak, int(Path(f"/proc/{own.pid}/status").read_text().split("VmHWM:")[1].split()[0]))
        except (OSError, IndexError, psutil.Error):  # one has just ended
            pass
        time.sleep(0.1)
    assert process.returncode == 0
    return time.perf_counter() - started, peak / 2**20


def write_corpus(folder, texts, files):
    folder.mkdir()
    for number, part in enumerate(np.array_split(np.arange(len(texts)), files)):
        with open(folder / f"{number}.jsonl", "w") as file:
            for i in part.tolist():
                meta = {"source": "web" if i % 3 else "chat", "tokens": len(texts[i].split())}
                file.write(json.dumps({"text": texts[i], "meta": meta}) + "\n")


def folder(args):
    """The command on 500,000 such documents in 20 files of JSON Lines. It writes the kept rows, and the matches"""
    header("run", "seconds", "GiB of the largest process", "copies found", "wrongly dropped")
    runs = {"two workers": [], "no cluster": []}
    for seed in range(args.seeds):
        texts, originals = documents(questions(args), 500_000, seed)
        with tempfile.TemporaryDirectory() as name:
            root = Path(name)
            write_corpus(root / "small", texts[:5000], 2)
            command(root / "small", *COPIES)
            write_corpus(root / "in", texts, 20)
            for own, flags in zip(runs.values(), (["--workers", 2], [])):
                outputs = ["--output", f"{root}/out/", "--assignments", root / "matches.parquet"]
                measured = command(root / "in", *COPIES, *outputs, "--seed", seed, *flags)
                matches = pd.read_parquet(root / "matches.parquet")["submax_pick"].astype(int)
                assert sum(1 for path in (root / "out").iterdir() for _ in path.open()) == matches.nunique()
                own.append((*measured, *quality(texts, originals, matches)))
    for name, own in runs.items():
        seconds, gib, found, wrong = zip(*own)
        row(name, float(np.median(seconds)), max(gib), f"{min(found):.3f}%", max(wrong))


def awkward(args):
    """Texts that fill the buckets, on one thread: the rows kept, and the seconds in brackets"""
    words = " ".join(questions(args)[:40]).split()

    def chinese(n, rng):
        originals = ["".join(map(chr, codes)) for codes in rng.integers(0x4E00, 0x5A00, (n // 2, 60)).tolist()]
        return originals + [f"{text}。" for text in originals]

    def boilerplate(n, rng):
        own = [" ".join(map(str, codes)) for codes in rng.integers(10**6, size=(n // 2, 20)).tolist()]
        return [" ".join([*words[:60], text, *more]) for more in ([], ["more"]) for text in own]

    kinds = {
        "one line": lambda n, rng: ["the same line again"] * n,
        "one template, with a number": lambda n, rng: [" ".join([*words[:30], str(i)]) for i in range(n)],
        "single words, each twice": lambda n, rng: [f"word{i // 2}" for i in range(n)],
        "Chinese characters, each text twice": chinese,
        "three quarters boilerplate, each text twice": boilerplate,
    }
    header("texts", "100,000", "1,000,000")
    by_submax(kinds["one line"](5000, None), 0)
    for name, make in kinds.items():
        cells = []
        for n in (100_000, 1_000_000):
            runs = [timed(by_submax, make(n, np.random.default_rng(seed)), seed) for seed in range(args.seeds)]
            cells.append(f"{max(len(set(own)) for own, _ in runs):,} ({np.median([own for _, own in runs]):.2g})")
        row(name, *cells)


def twins(vectors, kept, radius):
    """The kept rows that have another within the radius."""
    kept = vectors[kept].astype(np.float64)
    kept /= np.linalg.norm(kept, axis=1, keepdims=True)
    parts = np.array_split(kept, len(kept) // 1000 + 1)
    return sum(int(((1 - part @ kept.T <= radius).sum(axis=1) > 1).sum()) for part in parts)


def embeddings(args):
    """Near copies among embeddings, on two threads: rows kept, those with a kept twin, and the seconds in brackets"""
    train, _, test, _ = banking(data(args, "text"))
    header("rows", "cosine distance", "SemHash", "submax", "with `separation`")
    jobs = [(np.vstack([train, test]), radius) for radius in (0.05, 0.1, 0.2, 0.3)] + [(documentation(), 0.1)]
    for separation in (None, 0.2):
        submax.select(train[:3000], None, "set-cover", metric="cosine", radius=0.2, separation=separation)
    for vectors, radius in jobs:
        cells = []
        for tool in ("semhash", None, radius):

            def kept(seed, vectors=vectors, radius=radius, tool=tool):
                if tool == "semhash":
                    return by_semhash(vectors, radius)
                options = {"metric": "cosine", "radius": radius, "separation": tool, "seed": seed}
                return submax.select(vectors, None, "set-cover", **options).indices

            runs = [timed(kept, seed) for seed in range(args.seeds if len(vectors) < 50_000 else 1)]
            rows = max((own for own, _ in runs), key=len)
            cells.append(f"{len(rows):,}, {twins(vectors, rows, radius):,} ({np.median([own for _, own in runs]):.2g})")
        row(len(vectors), str(radius), *cells)


def exclusion(args):
    """Sphere exclusion among Morgan fingerprints, on one thread: the picks, and the seconds in brackets"""
    from rdkit import Chem
    from rdkit.Chem.rdFingerprintGenerator import GetMorganGenerator
    from rdkit.SimDivFilters.rdSimDivPickers import LeaderPicker

    smiles = pd.read_csv(data(args, "molecules/moses-test.csv.gz")).iloc[:, 0].sample(50_000, random_state=0)
    generator = GetMorganGenerator(radius=2, fpSize=2048)
    everything = [generator.GetFingerprint(Chem.MolFromSmiles(own)) for own in smiles]
    submax.select(everything[:5000], None, "max-min", separation=0.65)
    header("molecules", "separation", "RDKit's LeaderPicker", "`effort=0`", "default")
    for n, separation in ((5000, 0.65), (20_000, 0.65), (50_000, 0.65), (50_000, 0.8)):
        vectors = everything[:n]
        picks, seconds = timed(LeaderPicker().LazyBitVectorPick, vectors, n, separation, numThreads=1)
        cells = [f"{len(picks):,} ({seconds:.2g})"]
        for effort in (0, 1):
            options = {"separation": separation, "effort": effort, "n_jobs": 1}
            runs = [timed(submax.select, vectors, None, "max-min", **options, seed=own) for own in range(args.seeds)]
            count, seconds = medians([(len(result.indices), seconds) for result, seconds in runs])
            cells.append(f"{count:,.0f} ({seconds:.2g})")
        row(n, str(separation), *cells)


def mix(args):
    """The command, sharing a tenth of the tokens between two sources, on two threads"""
    header("documents", "compared by", "seconds", "GiB")
    for n in (5000, 20_000):
        with tempfile.TemporaryDirectory() as name:
            write_corpus(Path(name, "in"), documents(questions(args), n, 0)[0], 4)
            limits = ["--cost", "meta.tokens", "--group", "meta.source", "--budget", f"web={12 * n},chat={6 * n}"]
            for flags in (["--shingles", "3"], ["--text", "text"]):
                words = [Path(name, "in"), *flags, *limits, "--output", f"{name}/out/"]
                if n == 5000:
                    command(*words)  # which compiles
                row(n, "shingles" if "3" in flags else "TF-IDF", *command(*words))


if __name__ == "__main__":
    main({part.__name__: part for part in (copies, folder, awkward, embeddings, exclusion, mix)}, __doc__)
