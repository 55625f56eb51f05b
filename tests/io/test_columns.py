"""Which columns are features, and folders as other tools write them."""

import io

import dask.dataframe as dd
import numpy as np
import openpyxl
import pandas as pd
import pytest

import submax
from submax.io.tables.folders import Folder

FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(48, 2)), columns=["x", "y"])


def features(text):
    return submax.read_table(io.StringIO(text)).features()


@pytest.mark.parametrize(
    "name", ["PassengerId", "userID", "customerid", "ID_client", "Zip Code", "postcode", "RowNumber", "order_no", "Sr"]
)
def test_ids_are_left_out_until_named(name):
    table = submax.read_table(io.StringIO(FRAME.set_axis(pd.RangeIndex(1, 49, name=name)).to_csv()))
    assert table.features()[1] == ["x", "y"] and repr(name) in table.notes[-1]
    assert table.features([name, "x"])[1] == [name, "x"]


@pytest.mark.parametrize("name", ["malic_acid", "valid", "body_mass_index", "number_of_rooms", "width", "paid"])
def test_measures_with_similar_names_stay(name):
    assert features(f"x,{name}\n0.5,7\n0.1,3\n0.2,4\n")[1] == ["x", name]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (['"$1,200.50"', "-$3", "($4)"], [1200.5, -3, -4]),
        (['"1.200,50 €"', "3 €", "0"], [1200.5, 3, 0]),
        (["10%", "-2.5 %", "0"], [0.1, -0.025, 0]),
    ],
)
def test_money_and_percentages(cells, values):
    assert features("x,amount\n" + "".join(f"1,{cell}\n" for cell in cells))[0][:, 1].tolist() == values


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("$1 €2", "units .* are mixed"),
        ("€1.200 €3", "decimal or a group"),
        ("5% 7 6%", "no % sign"),
        ("$1 $2 $x", "not a number"),
    ],
)
def test_amounts_that_could_be_misread(cells, message):
    with pytest.raises(ValueError, match=message):
        features("x,amount\n" + "".join(f"1,{cell}\n" for cell in cells.split()))


def test_a_stored_index(tmp_path):
    FRAME.set_axis(pd.Index(np.arange(48) ** 2, name="age")).to_parquet(tmp_path / "t.parquet")
    assert submax.read_table(tmp_path / "t.parquet").features()[1] == ["x", "y"]
    edges = pd.DataFrame({"a": [1, 2, 5], "b": [2, 5, 4], "weight": [1, 1, 5]}, index=[9, 4, 7])
    for frame, total in (
        (edges[["a", "b"]], 3),
        (edges, 7),
        (edges.set_index(["a", "b"]), 7),
        (edges.set_index("a")[["b"]], 3),
    ):
        frame.to_parquet(tmp_path / "e.parquet")
        graph = submax.read_graph(tmp_path / "e.parquet")
        assert (graph.n, graph.total_weight) == (4, total)


def test_word_vectors():
    table = submax.read_table(io.StringIO('3 2\n" 0.5 1\n# -1 2\n7 3 4 \n'))
    assert table.features()[0].tolist() == [[0.5, 1], [-1, 2], [3, 4]] and table.texts("id") == ['"', "#", "7"]
    with pytest.raises(ValueError, match="declares 3 vectors.*truncated"):
        features("3 2\na 1 2\nb 3 4\n")


def test_a_formula_without_a_result(tmp_path):
    book = openpyxl.Workbook()
    for row in (["x", "y"], [1, 2], [3, "=A3*2"]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(ValueError, match="formula in cell B3"):
        submax.read_table(tmp_path / "t.xlsx")


def test_graphs_that_were_easy_to_misread(tmp_path):
    def read(name, text, **options):
        (tmp_path / name).write_text(text)
        return submax.read_graph(tmp_path / name, **options)

    square = "4 4\n2 4\n1 3\n2 4\n1 3\n"
    assert read("ring.graph", square).edges == 4
    with pytest.raises(ValueError, match="METIS graph or a list of edges"):
        read("k4.txt", "4 6 0\n2 3 4\n1 3 4\n1 2 4\n1 2 3\n")
    assert read("u.mtx", "%%MatrixMarket matrix coordinate unsigned-integer general\n2 2 1\n1 2 3\n").total_weight == 3
    inner = '<graph edgedefault="directed"><node id="b"/><node id="c"/><edge source="b" target="c"/></graph>'
    nested = f'<graphml><graph edgedefault="undirected"><node id="a">{inner}</node></graph></graphml>'
    assert read("n.graphml", nested, directed=True).edges == 1
    with pytest.raises(ValueError, match="line 3: the weight in the column 'weight' is empty"):
        read("e.csv", "source,target,weight\nBob,Cy,2\nAnna,Bob,\nCy,Di,1\n")


def test_a_folder_agrees_with_dask(tmp_path):
    dd.from_pandas(FRAME, npartitions=12).to_parquet(tmp_path)
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / "notes.txt").write_text("not data")
    table = submax.read_table(tmp_path)
    assert np.array_equal(table.features()[0], FRAME) and "notes.txt" in table.notes[0]


def test_a_hive_folder_agrees_with_pandas(tmp_path):
    FRAME.assign(year=np.arange(48) % 2 + 2020, lang=list("abc") * 16).to_parquet(
        tmp_path, partition_cols=["year", "lang"]
    )
    (path := next(tmp_path.rglob("*.parquet"))).rename(path.with_name("000000_0"))
    table, theirs = submax.read_table(tmp_path), pd.read_parquet(tmp_path)
    assert np.array_equal(table.features()[0], theirs[["x", "y"]]) and table.texts("lang") == theirs["lang"].tolist()


def test_files_whose_types_differ(tmp_path):
    FRAME.assign(kind="a").to_parquet(tmp_path / "0.parquet")
    FRAME.assign(kind=pd.Categorical(["b"] * 48), x=1).to_parquet(tmp_path / "1.parquet")
    assert submax.read_table(tmp_path).texts("kind") == ["a"] * 48 + ["b"] * 48
    FRAME.assign(kind=2.5).to_parquet(tmp_path / "2.parquet")
    with pytest.raises(ValueError, match=r"2\.parquet: its columns do not match"):
        submax.read_table(tmp_path)


@pytest.mark.parametrize("marker", ["_delta_log/0.json", ".hoodie/hoodie.properties", "metadata/v1.metadata.json"])
def test_a_versioned_table_is_refused(tmp_path, marker):
    FRAME.to_parquet(tmp_path / "0.parquet")
    (tmp_path / marker).parent.mkdir()
    (tmp_path / marker).touch()
    with pytest.raises(ValueError, match="deleted rows"):
        submax.read_table(tmp_path)


def test_batches_are_sized_by_values(tmp_path, monkeypatch):
    monkeypatch.setattr("submax.io.tables.parquet._BATCH_VALUES", 1000)
    pd.DataFrame({"embedding": list(np.ones((48, 100), np.float32))}).to_parquet(tmp_path / "0.parquet")
    assert [table.n for piece in Folder(tmp_path).pieces for table in piece.tables()] == [10, 10, 10, 10, 8]
