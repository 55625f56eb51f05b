"""Real embeddings, by all-MiniLM-L6-v2. They are kept in the folder for temporary files, since they take minutes."""

import ast
import importlib.util
import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

#: Their docstrings and comments are a corpus that every installation of the benchmarks has.
LIBRARIES = ["numpy", "scipy", "sklearn", "pandas", "matplotlib", "networkx", "dask", "distributed", "numba", "pyarrow"]


def _embedded(name, texts):
    path = Path(tempfile.gettempdir(), f"submax-benchmarks-{name}.npy")
    if not path.exists():
        from submax.core.clock import Clock
        from submax.selection.preprocessing.sentences import SentenceEncoder

        vectors = SentenceEncoder("Xenova/all-MiniLM-L6-v2", Clock(n_jobs=None)).encode(texts(), Clock(n_jobs=None))
        np.save(path, (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).astype(np.float32))
    return np.load(path)


def banking(folder):
    """The training questions' embeddings and intents, and then those of the test questions."""
    parts = []
    for name in ("train", "test"):
        frame = pd.read_csv(folder / f"banking77-{name}.csv")
        parts += [_embedded(f"banking77-{name}", frame["text"].tolist), frame["category"].to_numpy(str)]
    return parts


def _prose_of(source):
    kinds = (ast.Module, ast.ClassDef, ast.FunctionDef)
    yield from (ast.get_docstring(node) or "" for node in ast.walk(ast.parse(source)) if isinstance(node, kinds))
    yield from (block.replace("#", " ") for block in re.findall(r"(?m)(?:^ *# .*\n)+", source))


def _sentences(count):
    found = set()
    for library in LIBRARIES:
        for path in Path(importlib.util.find_spec(library).origin).parent.rglob("*.py"):
            for text in _prose_of(path.read_text(errors="replace")):
                found.update(" ".join(part.split()) for part in re.split(r"(?<=\.)\s|\n\n", text))
    prose = sorted(text for text in found if 25 < len(text) < 200 and ">>>" not in text and "---" not in text)
    return [prose[i] for i in np.random.default_rng(0).choice(len(prose), count, replace=False)]


def documentation(count=100_000):
    """Of distinct sentences from the documentation of some libraries."""
    return _embedded(f"documentation-{count}", lambda: _sentences(count))
