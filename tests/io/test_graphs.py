"""Graph files: every format, as people save them, and damaged."""

import bz2
import gzip
import io
import lzma
import pickle

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import submax
from submax.io.text.source import InputError
from tests.problems import SWEEP

NAMED = {("NA", "007"): 1.5, ("007", "7"): 2, ("7", "São Paulo"): 3, ("NA", "São Paulo"): 4}
CLEAN = "source,target,weight\n" + "".join(f"{a},{b},{w}\n" for (a, b), w in NAMED.items())
NUMBERED = {("1", "2"): 2, ("1", "3"): 3, ("2", "3"): 4, ("3", "4"): 5}
SAMPLES = {
    "gset": "5 4\n1 2 2\n1 3 3\n2 3 4\n3 4 5\n",
    "snap": "# Undirected graph\n# Nodes: 5 Edges: 4\n1\t2\t2\n1\t3\t3\n2 3\t4\n3\t4\t5\n",
    "konect": "% sym posweighted\n% 4 5 5\n1 2 2 99\n1 3 3 99\n2 3 4 99\n3 4 5 99\n",
    "mtx": "%%MatrixMarket matrix coordinate integer symmetric\n% a comment\n5 5 4\n2 1 2\n3 1 3\n3 2 4\n4 3 5\n",
    "mtx-hidden-size": "%MatrixMarket matrix coordinate real symmetric\n% 5 5 4\n2 1 2\n3 1 3\n3 2 4\n4 3 5\n",
    "dimacs": 'c a "comment\np edge 5 4\ne 1 2 2\ne 1 3 3\nc again\ne 2 3 4\ne 3 4 5\n',
    "metis": "% a comment\n5 4 001\n2 2 3 3\n1 2 3 4\n1 3 2 4 4 5\n3 5\n\n",
    "pajek": '*Network x\n*Vertices 5\n1 "1" 0.1 0.2\n*Arcs\n*Edges\n1 2 2\n1 3 3 c Blue\n2 3 4\n3 4 5\n',
    "matrix": ",1,2,3,4,5\n1,0,2,3,0,0\n2,2,0,4,,0\n3,3,4,0,5,0\n4,0,0,5,0,0\n5,0,0,0,0,0\n",
    "gml": "graph [\n" + "".join(f"node [ id {i} ]\n" for i in range(1, 6))
    + "".join(f"edge [ source {a} target {b} value {w} ]\n" for (a, b), w in NUMBERED.items()) + "]\n",
    "graphml": '<graphml><key id="d" for="edge" attr.name="weight"/><graph edgedefault="undirected">\n'
    + "".join(f'<node id="{i}"/>' for i in range(1, 6))
    + "".join(f'\n<edge source="{a}" target="{b}"><data key="d">{w}</data></edge>' for (a, b), w in NUMBERED.items())
    + "</graph></graphml>\n",
}  # fmt: skip


def read(content, **options):
    return submax.read_graph(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def weights(graph):
    arcs = sp.coo_array(graph.adjacency)
    return {(graph.labels[i], graph.labels[j]): w for i, j, w in zip(arcs.row, arcs.col, arcs.data)}


def both_ways(edges):
    return edges | {(b, a): w for (a, b), w in edges.items()}


SAVED = {
    "plain": str.encode,
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "utf-16-no-bom": lambda t: t.encode("utf-16-be"),
    "cp1252": lambda t: t.encode("cp1252"),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r"),
    "no-final-newline": lambda t: t[:-1],
    "gzip": lambda t: gzip.compress(t.encode(), mtime=0),
    "bzip2": lambda t: bz2.compress(t.encode()),
    "xz": lambda t: lzma.compress(t.encode()),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", SAMPLES)
def test_each_format_by_its_content(name, saved):
    graph = read(SAVED[saved](SAMPLES[name]))
    assert (weights(graph), graph.n, graph.edges, graph.total_weight) == (both_ways(NUMBERED), 5, 4, 14)


TYPED = {
    **SAVED,
    "tabs": lambda t: t.replace(",", "\t"),
    "semicolons": lambda t: t.replace(",", ";").replace(".", ","),
    "spaces": lambda t: t.replace("São Paulo", '"São_Paulo"').replace(",", "  ").replace("_", " "),
    "sep-line": lambda t: "sep=;\n" + t.replace(",", ";"),
    "quoted": lambda t: "".join('"' + line.replace(",", '","') + '"\n' for line in t.splitlines()),
    "title": lambda t: "Routes, exported 2024\n\n" + t,
    "padded-title": lambda t: "Routes,,\n,,\n" + t,
    "empty-rows": lambda t: t.replace("\n", "\n,,\n\n"),
    "loud-header": lambda t: t.replace("source,target,weight", " SOURCE , Target ,WEIGHT "),
    "no-header": lambda t: t.split("\n", 1)[1],
    "other-names": lambda t: t.replace("source,target,weight", "Von,Nach,Gewicht"),
    "more-columns": lambda t: (
        "Id,Weight,Type,Target,Source,timestamp\n"
        + "".join(f"{i},{w},Undirected,{b},{a},1700000000\n" for i, ((a, b), w) in enumerate(NAMED.items()))
    ),
}


@pytest.mark.parametrize("typed", TYPED)
def test_an_edge_table_as_saved_and_typed(typed):
    assert weights(read(TYPED[typed](CLEAN))) == both_ways(NAMED)


def test_excel_and_parquet(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["Routes"],
        [],
        ["Source", "Target", "Weight"],
        *([a, 7 if b == "7" else b, w] for (a, b), w in NAMED.items()),
    ]:
        book.active.append(row)
    book.save(tmp_path / "one.xlsx")
    book.copy_worksheet(book.active)
    book.save(tmp_path / "two.xlsx")
    pd.DataFrame([(*ends, w) for ends, w in NAMED.items()], columns=["from", "to", "weight"]).to_parquet(
        tmp_path / "e.parquet"
    )
    for name, options in (("one.xlsx", {}), ("two.xlsx", {"sheet": "Sheet"}), ("e.parquet", {})):
        assert weights(submax.read_graph(tmp_path / name, **options)) == both_ways(NAMED)
    with pytest.raises(InputError, match="`sheet`"):
        submax.read_graph(tmp_path / "two.xlsx")


@pytest.mark.parametrize(
    ("text", "options", "expected", "edges"),
    [
        ("a b 2\nb a 2\nb b 9\n", {}, both_ways({("a", "b"): 2}), 1),
        ("a b 2\nb a 3\n", {}, both_ways({("a", "b"): 5}), 2),
        ("a b\nb a\nb c\nb c\n", {}, both_ways({("a", "b"): 2, ("b", "c"): 2}), 4),
        ("a b\nb a\na b\n", {"directed": True}, {("a", "b"): 2, ("b", "a"): 1}, 3),
        (
            "*Vertices 3\n*Arcs\n1 2\n*Edgeslist\n2 3\n",
            {"directed": True},
            {("1", "2"): 1, **both_ways({("2", "3"): 1})},
            3,
        ),
        ("% bip unweighted\n1 1\n1 2\n", {}, both_ways({("L1", "R1"): 1, ("L1", "R2"): 1}), 2),
        ("source,target\n#ml,#ai\n# a comment\nx,#ai\n", {}, both_ways({("#ml", "#ai"): 1, ("x", "#ai"): 1}), 2),
        ("a b 0,5\nb c 1,5\n", {}, both_ways({("a", "b"): 0.5, ("b", "c"): 1.5}), 2),
        ("a,b,c\n0,1,0\n1,0,2\n0,2,0\n", {}, both_ways({("a", "b"): 1, ("b", "c"): 2}), 2),
        ("u v\nv w\n", {}, both_ways({("u", "v"): 1, ("v", "w"): 1}), 2),
        (
            "x,y,km,min\na,b,1,2\n",
            {"source": "y", "target": "x", "weight": "MIN", "directed": True},
            {("b", "a"): 2},
            1,
        ),
        ("a b 1700000000\n", {"weighted": False}, both_ways({("a", "b"): 1}), 1),
    ],
)
def test_the_rule_for_edges(text, options, expected, edges):
    graph = read(text, **options)
    assert (weights(graph), graph.edges) == (expected, edges)


def test_a_directed_file_read_as_undirected_gets_a_note():
    assert "`directed=True`" in read("% asym unweighted\n1 2\n").notes[0]
    assert not read("% asym unweighted\n1 2\n", directed=True).notes


def test_labels_that_look_alike_get_a_note():
    graph = read("S\u00e3o Paulo,a\nSa\u0303o\u00a0Paulo,a\n")
    assert graph.n == 3 and "look alike" in graph.notes[0]


def test_a_dimacs_header_that_counts_each_edge_twice():
    graph = read("p edge 31 60\n" + "".join(f"e {i} {i + 1}\n" for i in range(1, 31)))
    assert graph.edges == 30 and "twice" in graph.notes[0]


def test_a_first_edge_that_might_be_a_header_gets_a_note():
    assert "`header=True`" in read("Person,Friend\nAnn,Bob\nBob,Cy\n").notes[0]


def test_hmetis():
    hypergraph = read("3 5 11\n2 1 2 3\n4 3 4\n9 5\n1\n1\n1\n1\n1\n", format="hmetis")
    f = submax.HypergraphCut(hypergraph)
    assert (f.n, hypergraph.edges, hypergraph.total_weight, f(["3"]), f(["5"])) == (5, 2, 6, 6, 0)


def npy(array, **options):
    np.save(out := io.BytesIO(), array, **options)
    return out.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "line 1: the file is empty"),
        ("# nothing\n", "nothing but comments"),
        ("1 2\n3\n4 5\n", "line 2: expected two nodes"),
        ("1 2 1\n2 3 1\n3 4", "line 3: expected 3 fields"),
        ("1 2 1\n2 3 nan\n", "line 2: the weight 'nan' is not a finite"),
        ("1 2 x\n2 3 1\n", "line 1: the weight 'x'"),
        ("a,b,1\nb,c,1e999\n", "line 2: .* not a finite"),
        ("a,b\n,c\n", "line 2: a node's name is empty"),
        ('a,b\n"c,d\n', "line 2: a quoted field"),
        ("a\tb\t1,234\n", "line 1: .*`decimal`"),
        ("3 3\n1 2 1\n2 3 1\n", "line 3: the header on line 1 declares 3 edges, but there are 2"),
        ("3 2\n1 2 1\n2 4 1\n", "line 3: the node '4' is out of range"),
        ("# Nodes: 9 Edges: 9\n1 2\n", "line 2: .*truncated"),
        ("3 2\n1 2\n2 3\n", "`format='gset'` or `format='edgelist'`"),
        ("0,1,1\n1,0,1\n1,1,0\n", "`format='matrix'` or `format='edgelist'`"),
        ("from,to,km\na,b,3\n", "`weight=NAME` or `weighted=False`"),
        (",a,b,c\na,0,1,1\nb,1,0,1\n", "truncated"),
        ("1000000000000 1\n1 2 1\n", "line 1: .*above the limit"),
        ("*Vertices 999999999\n*Edges\n", "line 1: .*GiB of memory"),
        ("%%MatrixMarket matrix coordinate real general\n2 3 0\n", "line 2: .*square"),
        ("%%MatrixMarket matrix coordinate complex general\n", "line 1: a complex"),
        ("Target,Weight\na,3\n", "line 1: .*both a source and a target"),
        ("a,Москва\n".encode("cp1251"), "line 1: .*`encoding`"),
        ("p edge 2 2\ne 1 2\n", "declares 2 edges"),
        (SAMPLES["gml"][:-3], "truncated"),
        (SAMPLES["graphml"][:-9], "line 6: .*truncated"),
        ("graph [ " + "a [ " * 999, "nested"),
        ("<graphml>" + "<a>" * 999, "nested"),
        ('<!DOCTYPE graphml [<!ENTITY a "aaaa">]><graphml>&a;</graphml>', "entity"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "truncated"),
        (gzip.compress(b"0" * 2**24, mtime=0) * 20, "expands more than"),
        (pickle.dumps([1]), "pickle"),
        (npy(np.array([{}]), allow_pickle=True), "pickled"),
        (npy(np.eye(3)).replace(b"(3, 3)", b"(9, 9)"), "declares the shape"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_files_get_one_line(content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(content)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "writer", [nx.write_gml, nx.write_graphml, nx.write_pajek, nx.write_weighted_edgelist, nx.write_edgelist]
)
@settings(max_examples=20 * SWEEP)
@given(
    edges=st.dictionaries(
        st.tuples(*[st.sampled_from(["a", "NA", "007", "7", "é&"])] * 2),
        st.floats(0.001, 1e6) | st.integers(-9, -1),
        min_size=1,
    )
)
def test_what_networkx_writes_reads_back(writer, edges):
    graph = nx.DiGraph([(a, b, {"weight": w}) for (a, b), w in edges.items()])
    writer(graph, out := io.BytesIO())
    assert weights(read(out.getvalue(), directed=True)) == {ends: w for ends, w in edges.items() if ends[0] != ends[1]}


@given(seed=st.integers(0, 999), symmetric=st.booleans(), writer=st.sampled_from(["npz", "mtx", "dense-mtx", "npy"]))
def test_what_scipy_writes_reads_back(seed, symmetric, writer):
    matrix = sp.triu(sp.random_array((6, 6), density=0.4, rng=seed), 1, "csr")
    matrix, out = matrix + matrix.T * (1 if symmetric else -1), io.BytesIO()
    {"npz": sp.save_npz, "npy": np.save}.get(writer, scipy.io.mmwrite)(
        out, matrix if writer in ("npz", "mtx") else matrix.toarray()
    )
    assert np.array_equal(read(out.getvalue(), directed=True).adjacency.toarray(), matrix.toarray())


def test_many_float_weights_are_exact():
    values = np.random.default_rng(0).random(30_000)
    graph = read(
        "".join(f"n{i};n{i + 1};{w!r}\n" for i, w in enumerate(values.tolist())).replace(".", ","), directed=True
    )
    assert np.array_equal(graph.adjacency.diagonal(1), values)


def _npz():
    sp.save_npz(out := io.BytesIO(), sp.csr_array(1 - np.eye(3)), compressed=False)
    return out.getvalue()


@settings(max_examples=700 * SWEEP)
@given(
    content=st.sampled_from(
        [*map(str.encode, [*SAMPLES.values(), CLEAN, "3 4\n1 2\n1 2 3 4\n2 3\n"]), _npz(), npy(np.eye(3))]
    ),
    edits=st.lists(
        st.tuples(
            st.floats(0, 1),
            st.integers(0, 30),
            st.binary(max_size=2) | st.sampled_from([b"\n", b'"', b" ", b",", b"-", b"9" * 19, b"%"]),
        ),
        min_size=1,
        max_size=3,
    ),
    name=st.sampled_from(
        [None] * 8 + ["gset", "metis", "hmetis", "matrix", "edgelist", "pajek", "mtx", "dimacs", "npz"]
    ),
)
def test_damaged_bytes_give_a_graph_or_our_error(content, edits, name):
    for where, removed, inserted in edits:
        place = int(where * len(content))
        content = content[:place] + inserted + content[place + removed**2 // 30 :]
    try:
        graph = read(content, format=name)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert len(set(graph.labels)) == graph.n and np.isfinite(graph.total_weight)


@pytest.mark.parametrize(
    ("name", "directed", "n", "edges"),
    [
        ("wiki-Vote.txt", True, 7115, 103_689),
        ("p2p-Gnutella04.txt", True, 10_876, 39_994),
        ("email-Eu-core.txt", True, 1005, 24_929),
        ("CA-GrQc.txt", False, 5242, 14_484),
        ("foodweb-baydry.konect", True, 128, 2137),
        ("chesapeake.mtx", False, 39, 170),
        ("ca-netscience.mtx", False, 379, 914),
        ("homer.col", False, 561, 1628),
        ("hep-th.graph", False, 8361, 15_751),
        ("got-edges.csv", False, 107, 352),
        ("got-network.graphml", False, 107, 352),
        ("celegansneural.gml", True, 297, 2359),
        ("USAir97.net", False, 332, 2126),
        ("ibm01.hgr", False, 12_752, 14_111),
    ],
)
def test_real_networks_with_and_without_their_names(data, name, directed, n, edges):
    path = data / "networks" / name
    for graph in (submax.read_graph(path, directed=directed), read(path.read_bytes(), directed=directed)):
        assert (graph.n, graph.edges) == (n, edges)
