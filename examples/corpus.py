"""Write a small corpus to a folder, and a test set beside it: python examples/corpus.py FOLDER TEST.jsonl

A document is random words of one topic. Each fifth is a near copy of an earlier one, and 30 are those of test texts.
"""

import gzip
import json
import random
import string
import sys
from pathlib import Path

chance = random.Random(0)
TOPICS = [["".join(chance.choices(string.ascii_lowercase, k=3)) for _ in range(100)] for _ in range(40)]


def new_text():
    return " ".join(chance.choices(chance.choice(TOPICS), k=chance.randint(60, 140)))


def near_copy(text):
    words = text.split()
    words[chance.randrange(len(words))] = "edited"
    return " ".join(words)


def write(path, records):
    with (gzip.open if path.suffix == ".gz" else open)(path, "wt") as file:
        file.writelines(json.dumps(record) + "\n" for record in records)


folder, test_path = map(Path, sys.argv[1:])
tests = [new_text() for _ in range(30)]
texts: list[str] = []
for i in range(2000):
    texts.append(near_copy(chance.choice(texts[::5])) if i % 5 == 4 else new_text())
for i, test in enumerate(tests):
    texts[1 + 60 * i] = near_copy(test)
records = [
    {"id": f"doc{i}", "text": text, "meta": {"source": "web" if i % 3 else "chat", "tokens": len(text.split())}}
    for i, text in enumerate(texts)
]

folder.mkdir(exist_ok=True)
for part in range(4):
    write(folder / f"part-{part}.jsonl.gz", records[500 * part : 500 * (part + 1)])
write(test_path, [{"text": text} for text in tests])
