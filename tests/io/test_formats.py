"""Tables and QUBOs as other tools save them: each is read rightly, or refused with its true cause."""

import json
import os

import dimod
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse as sp
from dimod.serialization import coo
from sklearn.datasets import dump_svmlight_file

import submax
from submax.io.qubo import read_qubo

X = np.random.default_rng(0).integers(-40, 40, (6, 30)) / 8


@pytest.fixture
def write(tmp_path):
    def call(name, text):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / name

    return call


def features(path):
    return submax.read_table(path).features()[0]


@pytest.mark.parametrize("spell", [lambda v: json.dumps(v.tolist()), str, repr, lambda v: str(list(v))])
def test_vectors_in_one_column(spell, write):
    path = write("e.csv", pd.DataFrame({"text": list("abcdef"), "vector": [spell(v) for v in X]}).to_csv())
    assert np.array_equal(features(path), X)
    assert submax.select(path, 2, columns="vector").selected == submax.select(X, 2).selected


@pytest.mark.parametrize(
    ("vectors", "cause"),
    [([np.ones(2000)] * 3, "line 2: .*shortened"), ([X[0].tolist(), X[1, 1:].tolist()], "line 3: .*29")],
)
def test_flawed_vectors(vectors, cause, write):
    with pytest.raises(ValueError, match=cause):
        features(write("e.csv", pd.DataFrame({"x": 0.5, "vector": [str(v) for v in vectors]}).to_csv()))


def test_short_lists_of_differing_length_are_no_features(write):
    assert features(write("t.csv", 'x,tags\n1.5,"[1, 2]"\n2.5,[3]\n')).tolist() == [[1.5], [2.5]]


def test_npz(tmp_path):
    np.savez(tmp_path / "e.npz", names=list("abcdef"), y=np.arange(6) % 2, X=X.astype(np.float16), seed=1)
    assert np.array_equal(features(tmp_path / "e.npz"), X)
    assert submax.read_table(tmp_path / "e.npz").texts("names") == list("abcdef")
    np.savez(tmp_path / "e.npz", train=X, test=X[:2])
    with pytest.raises(ValueError, match="differ in their rows"):
        features(tmp_path / "e.npz")
    sp.save_npz(tmp_path / "e.npz", sp.csr_array(X))
    with pytest.raises(ValueError, match="load_npz"):
        features(tmp_path / "e.npz")


@pytest.mark.parametrize("zero_based", [False, True])
def test_libsvm(zero_based, tmp_path):
    dump_svmlight_file(
        X, np.arange(6), str(tmp_path / "d"), zero_based=zero_based, comment="six", query_id=np.arange(6)
    )
    assert np.array_equal(features(tmp_path / "d"), X)


def test_arff(write):
    head = "% a, b\n@RELATION r\n@attribute 'leaf size' REAL\n@attribute n integer\n@attribute class{0,1}\n"
    head += "@attribute note string\n@DATA\n"
    table = submax.read_table(write("r.arff", head + "1.5 , 2,0,'it\\'s, so'\n% gone\n2.5,?, 1,b % why\n"))
    matrix, names = table.features(missing="drop")
    assert names == ["leaf size", "n"] and np.array_equal(matrix, [[1.5, 2], [2.5, np.nan]], equal_nan=True)
    assert table.texts("note") == ["it's, so", "b"]
    for row, cause in [("1,2,0", "line 8: expected 4"), ("{0 1}", "sparse ARFF")]:
        with pytest.raises(ValueError, match=cause):
            submax.read_table(write("r.arff", head + row))


@pytest.mark.parametrize("header", ["", "SMILES Name\n"])
def test_smiles(header, write):
    table = submax.read_table(write("m.smi", header + "CC(=O)O\tacetic acid\nC#N\n"))
    assert table.arrow.to_pydict() == {"smiles": ["CC(=O)O", "C#N"], "name": ["acetic acid", ""]}


@pytest.mark.parametrize("indent", [None, 2])
def test_geojson(indent, write):
    points = [
        {"type": "Feature", "properties": {"town": town}, "geometry": {"type": "Point", "coordinates": place}}
        for town, place in [("Paris", [2.35, 48.85]), ("Sydney", [151.21, -33.87, 20])]
    ]
    path = write("p.geojson", json.dumps({"type": "FeatureCollection", "features": points}, indent=indent))
    assert submax.select(path, 2, "max-min", metric="haversine", id="town").value == pytest.approx(16_960, abs=20)
    points[1]["geometry"]["type"] = "Polygon"
    with pytest.raises(ValueError, match="GeoJSON Polygon"):
        features(write("p.geojson", json.dumps({"type": "FeatureCollection", "features": points}, indent=indent)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('// made today\n{"x": 1}\n', "JSON has no comments"),
        (json.dumps({"data": [{"x": 1}]}, indent=1), "its list 'data'"),
        ('[{"x": 1.5},\n {"x": 2.5},\n {"x": null}]', "line 3: a value is missing"),
    ],
)
def test_json_errors_give_the_true_cause(text, cause, write):
    with pytest.raises(ValueError, match=cause):
        features(write("t.json", text))


@pytest.mark.parametrize("corner", ["sample,", ""])
def test_a_header_of_wavelengths(corner, write):
    rows = [("s," if corner else "") + ",".join(map(str, row)) for row in X]
    assert np.array_equal(
        features(write("s.csv", "\n".join([corner + ",".join(map(str, range(900, 600, -10))), *rows]))), X
    )


def test_rising_rows_have_no_header(write):
    assert len(features(write("s.csv", "\n".join(",".join(map(str, row)) for row in np.sort(X))))) == 6


def folder(root, parts):
    for name, column in parts.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table({"v": column}), root / name)
    return root


@pytest.mark.parametrize("keys", [[7, 12], ["a b", "c/d"], [True, False], ["x", None]])
def test_a_folder_that_polars_partitioned(keys, tmp_path):
    pl.DataFrame({"v": X[:, 0], "key": keys * 3}).write_parquet(tmp_path, partition_by="key")
    rows = submax.read_table(tmp_path).arrow.to_pylist()
    assert {(row["v"], row["key"]) for row in rows} == set(zip(X[:, 0], keys * 3))


def test_keys_stay_as_typed_and_links_are_followed(tmp_path):
    root = folder(tmp_path / "table", {"store=007/a.parquet": [1.0]})
    os.symlink(folder(tmp_path / "elsewhere", {"a.parquet": [2.0]}), root / "store=7")
    os.symlink(root, root / "store=007" / "up")
    assert submax.read_table(root).texts("store") == ["007", "7"]


def test_a_type_is_not_widened_at_a_loss(tmp_path):
    with pytest.raises(ValueError, match="cannot hold its values"):
        submax.read_table(folder(tmp_path, {"0.parquet": [2**53 + 1], "1.parquet": [0.5]}))


@pytest.mark.parametrize(
    ("name", "text", "matrix", "spins"),
    [
        ("m.txt", "1\n2 2\n1 1 5\n1 2 3\n", [[5, 6], [0, 0]], False),
        ("m.mat", "2\n1 2\n2 -1\n", [[1, 2], [2, -1]], False),
        ("m.qh", "8 2\n0 0 1\n0 4 -2\n", [[1, -2], [0, 0]], True),
        ("m.csv", "0.0,0.0,1.5\n0.0,1.0,-2.0\n", [[1.5, -2], [0, 0]], False),
    ],
    ids=["OR-Library", "dense Biq Mac", "Qubist", "floats"],
)
def test_qubo_formats(name, text, matrix, spins, write):
    model = read_qubo(write(name, text))
    assert (model.matrix.toarray().tolist(), model.spins) == (matrix, spins)


def test_dimod_dumps_a_spin_model_without_saying_so(write):
    path = write("m.coo", coo.dumps(dimod.BQM({0: 1.0}, {(0, 1): -2.0}, 0, "SPIN")))
    assert "`vartype='spin'`" in read_qubo(path).notes[0]
    assert read_qubo(path, vartype="spin").spins


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (dimod.BQM({0: 1.0}, {}, 0, "SPIN").to_file().read(), "dimod's binary format"),
        ('{\n"variable_domain": "spin"}', "bqpjson"),
        ("\\ a model\nMinimize\n obj: x + [ 2 x * y ]/2\nEnd\n", "an LP file"),
        ("NAME : a\nTYPE : TSP\nNODE_COORD_SECTION\n1 0 0\n", "TSPLIB"),
        ("10\n2 1\n1 1 5\n", "OR-Library file of 10 problems"),
        ("0,0,\n0,1,2\n", "coefficient is empty"),
    ],
)
def test_other_qubo_files_are_refused_by_name(text, cause, write):
    with pytest.raises(ValueError, match=cause):
        read_qubo(write("m", text))


@pytest.mark.parametrize("text", ["c offset : -2.5\np qubo 0 1 1 0\n0 0 1\n", "# ObjectiveOffset -2.5\n1 1\n1 1 1\n"])
def test_an_offset_is_noted_with_its_sign(text, write):
    assert "the offset -2.5 " in read_qubo(write("m", text)).notes[0]
