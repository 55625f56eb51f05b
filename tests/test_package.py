"""The package as it is installed, and the examples in its docs."""

import doctest
import importlib
import os
import pkgutil
import re
import runpy
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import submax

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SOLVE = """
import submax
from submax.core.jit import compiler, compiling
compiler.load()
print(submax.__file__, submax.Cut([[0, 2], [2, 0]])([0]), compiling.seconds > 0)
"""


@pytest.fixture
def installed(tmp_path):
    """Runs Python on the unpacked wheel, outside the checkout."""
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*-py3-none-any.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}

    def run(cache="cache"):
        places = {"PYTHONPATH": str(tmp_path / "site"), "XDG_CACHE_HOME": str(tmp_path / cache)}
        path, value, compiled = subprocess.check_output(
            [sys.executable, "-c", SOLVE], cwd=tmp_path, env=env | places, text=True
        ).split()
        assert Path(path).is_relative_to(tmp_path) and value == "2.0"
        return compiled == "True"

    return run


@pytest.mark.slow
def test_the_cache_is_used_until_inlined_code_changes(installed, tmp_path):
    assert (tmp_path / "site/submax/py.typed").exists()
    assert [installed(), installed()] == [True, False]
    with open(tmp_path / "site/submax/objectives/coverage.py", "a") as file:
        file.write("# changed\n")
    assert installed()


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is set the Linux way")
@pytest.mark.slow
def test_a_package_folder_that_cannot_be_written(installed, tmp_path):
    for folder in {path.parent for path in (tmp_path / "site").rglob("*.py")}:
        (folder / "__pycache__").touch()  # a file in the way stops even root
    (tmp_path / "blocked").touch()
    assert [installed(), installed(), installed("blocked")] == [True, False, True]


def test_docstring_examples():
    names = [module.name for module in pkgutil.walk_packages(submax.__path__, "submax.")]
    outcomes = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(o.failed for o in outcomes) == 0 and sum(o.attempted for o in outcomes) > 15


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_a_page_runs_and_links(page, tmp_path, monkeypatch):
    """Python blocks are doctests, and `console` blocks are run by a shell in a copy of the examples' place."""
    text = page.read_text()
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    source = "\n".join(re.findall(r"(?s)```pycon\n(.*?)```", text))
    test = doctest.DocTestParser().get_doctest(source, {}, page.name, str(page), 0)
    assert doctest.DocTestRunner().run(test).failed == 0
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for block in re.findall(r"(?s)```console\n(.*?)```", text):
        for command, shown in re.findall(r"(?m)^\$ (.*)\n((?:[^$].*\n)*)", block):
            output = subprocess.run(command, shell=True, env=env, check=True, text=True, capture_output=True).stdout
            assert output == shown


@pytest.mark.slow
def test_the_notebook_runs_with_tables_a_plot_and_progress():
    notebook = nbformat.read(ROOT / "examples/notebook.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output.get("data", {}) for output in outputs]
    assert any("optimal</td>" in own.get("text/html", "") for own in shown)
    assert any("image/png" in own for own in shown)
    assert re.search(r"\r.* \d+% \d+ s best [\d,]+, bound [\d,]+", "".join(own.get("text", "") for own in outputs))


def test_a_notebook_table_escapes_labels():
    table = submax.maximize(submax.Modular({"<script>alert(1)</script>": 1, "a & b": 2}))._repr_html_()
    assert "<script>" not in table and "&lt;script&gt;alert(1)&lt;/script&gt;, a &amp; b" in table


@pytest.mark.slow
def test_the_gallery_draws_the_pictures_of_the_docs(tmp_path):
    subprocess.run([sys.executable, ROOT / "examples/gallery.py", tmp_path], check=True)
    drawn = {path.name for path in tmp_path.iterdir()}
    assert len(drawn) == 7 and drawn <= {path.name for path in (ROOT / "docs").iterdir()}


def test_the_reference_is_complete():
    reference, methods = ((ROOT / "docs" / name).read_text() for name in ("api.md", "methods.md"))
    assert [
        name
        for name in [*submax.__all__, "SampleSelector", "FeatureSelector", "DimodSampler"]
        if f"   {name}\n" not in reference
    ] == []
    assert [name for name in submax.methods() if f"| `{name}`" not in methods] == []


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("digits_subset", r"chosen rows: 9\d\.\d%\n50 random rows: [78]\d"),
        ("feature_selection", r"FeatureSelector: 9\d"),
        ("sensor_placement", r"below the optimum; guaranteed ratio 0\.385"),
        ("feature_oracle", r"(?s)0\.9\d+ after 200 calls.*not declared submodular"),
    ],
)
@pytest.mark.slow
def test_an_example(name, shown, capsys):
    runpy.run_path(str(ROOT / f"examples/{name}.py"), run_name="__main__")
    assert re.search(shown, capsys.readouterr().out)
