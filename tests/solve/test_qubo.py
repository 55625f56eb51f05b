"""QUBOs and Ising models: from Python, from files, and through dimod."""

import itertools
import json
import sys
import unittest

import dimod
import dimod.testing
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import submax
from submax.cli import main

Q = np.array([[5, -6, 0], [-6, 3, -1], [0, -1, 1.5]]) * -1
ENERGIES = {x: np.array(x) @ Q @ x for x in itertools.product((0, 1), repeat=3)}
FILES = {
    "q.qubo": "c a comment\np qubo 0 3 3 2\n0 0 -5\n1 1 -3\n2 2 -1.5\nc couplers\n0 1 12\n1 2 2\n",
    "q.coo": "# vartype=BINARY\n0 0 -5\n1 1 -3\n2 2 -1.5\n0 1 12\n1 2 2\n",
    "bare.txt": "0 0 -5\n1 1 -3\n2 2 -1.5\n0 1 12\n1 2 2\n",
    "q.sparse": "# a comment\n3 5\n1 1 -5\n2 2 -3\n3 3 -1.5\n1 2 6\n2 3 1\n",
    "both.txt": "3 7\n1 1 -5\n2 2 -3\n3 3 -1.5\n1 2 6\n2 3 1\n2 1 6\n3 2 1\n",
    "q.csv": "-5,6,0\n6,-3,1\n0,1,-1.5\n",
    "named.csv": ",a,b,c\na,-5,12,0\nb,0,-3,2\nc,0,0,-1.5\n",
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def call(text, command="qubo --json", name="q.txt", status=0):
        (tmp_path / name).write_text(text)
        monkeypatch.setattr(sys, "argv", ["submax", *command.split(), str(tmp_path / name)])
        with pytest.raises(SystemExit, match=str(status)):
            main()
        out, err = capsys.readouterr()
        return json.loads(out) if "--json" in command and not status else out + err

    return call


@pytest.mark.parametrize("name", FILES)
def test_each_format_is_the_same_model(run, name):
    low, high = (run(FILES[name], f"qubo --json --bound {flag}", name) for flag in ("", "--maximize"))
    assert low["energy"] == low["lower_bound"] == min(ENERGIES.values()) == ENERGIES[tuple(low["assignment"].values())]
    assert high["energy"] == high["upper_bound"] == max(ENERGIES.values())


def test_the_reading_is_said_and_can_be_changed(run):
    assert "counts twice" in (shown := run(FILES["q.sparse"], "qubo --bound")) and "assignment   101" in shown
    assert "energy       -6.5, optimal" in shown and "lower bound  -6.5" in shown
    assert run("2 2\n1 1 1\n1 2 -4\n", "qubo --json --off-diagonal once")["energy"] == -3


def test_spins(run):
    record = run("# vartype=SPIN\n3 3 1\n3 7 2\n")
    assert (record["energy"], record["assignment"]) == (-3, {"3": -1, "7": 1})


@pytest.mark.parametrize("name", ["q.qubo", "q.coo", "q.sparse", "both.txt"])
def test_cut_points_to_qubo(run, name):
    assert "use submax qubo" in run(FILES[name], "cut", name, 2) and "use submax qubo" in run(
        FILES["bare.txt"], "cut", "b.coo", 2
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3 3\n1 1 1\n1 2 1\n", "declares 3 entries, but there are 2"),
        ("3 2\n0 0 1\n1 2 1\n", "line 2: the variable '0'"),
        ("p qubo 0 2 1 1\n0 0 1\n0 1 x\n", "line 3: the coefficient 'x'"),
        ("0 0 1\n0 1 2\n1 1 3\n", "3 x 3 matrix or three entries"),
        ("2 2\n1 2 1\n2 1 5\n", "listed both ways"),
        ("1 2 3 4\n5 6 7 8\n", "must be square"),
        ("n/a,6,0,1\n6,-3,1,0\n0,1,-1,2\n1,0,2,-4\n", "first entry is no number"),
        ("x 0 1\n0 1 2\n", "line 1: the variable 'x'"),
        ("# vartype=INTEGER\n0 0 1\n", "neither BINARY nor SPIN"),
    ],
)
def test_bad_files(run, text, message):
    assert message in run(text, status=2)


def test_every_form_of_a_model_agrees():
    names = list("abc")
    terms = {(a, b): Q[i, j] for i, a in enumerate(names) for j, b in enumerate(names)}
    frame = pd.DataFrame(Q, names, names).iloc[::-1]
    for f in (submax.QUBO(terms), submax.QUBO(frame), submax.QUBO(sp.coo_array(Q), labels=names)):
        assert {x: f(itertools.compress(names, x)) for x in ENERGIES} == ENERGIES
    h, J = {"b": 2, "z": -1}, {("a", "b"): 3, ("b", "a"): 1}
    spins = {"a": 1, "b": -1, "z": 1}
    assert submax.Ising(h, J)(["a", "z"]) == dimod.ising_energy(spins, h, J) == -7
    assert submax.Ising([1, 2], {(2, 0): 5})([0]) == 1 - 2 - 5
    with pytest.raises(ValueError, match="2 entries, but J has 3 rows"):
        submax.Ising([1, 2], Q)
    with pytest.raises(ValueError, match="pair of labels"):
        submax.QUBO({"a": 1})


@dimod.testing.load_sampler_bqm_tests(submax.DimodSampler)
class TestAsDimodDoes(unittest.TestCase):
    def test_the_interface(self):
        dimod.testing.assert_sampler_api(submax.DimodSampler())


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_reads_labels_offsets_and_composites(vartype):
    bqm = dimod.generators.gnp_random_bqm(
        [("v", i) for i in range(11)] + ["x"],
        0.6,
        vartype,
        random_state=0,
        bias_generator=np.random.default_rng(0).standard_normal,
    )
    bqm.offset, sampler = 7, submax.DimodSampler()
    best, samples = dimod.ExactSolver().sample(bqm).first.energy, sampler.sample(bqm, num_reads=30, seed=1)
    dimod.testing.assert_sampleset_energies(samples, bqm)
    assert len(samples) == 30 and samples.vartype is bqm.vartype and samples.first.energy == pytest.approx(best)
    assert samples.record.energy[0] == pytest.approx(best)
    assert dimod.TruncateComposite(sampler, 2).sample(bqm, num_reads=5).first.energy == pytest.approx(best)
    with pytest.warns(UserWarning, match="ignores num_sweeps"):
        again = sampler.sample(bqm, initial_states=samples, num_sweeps=10, time_limit=0)
    assert (again.record.energy <= samples.record.energy + 1e-9).all()


def test_reads_of_a_large_model_differ_and_repeat():
    bqm = dimod.generators.ran_r(1, 200, seed=0)
    one, two = (submax.DimodSampler().sample(bqm, num_reads=20, seed=3) for _ in range(2))
    assert np.array_equal(one.record.sample, two.record.sample) and len(one.aggregate()) > 2
    assert one.record.energy.max() < 0.95 * one.first.energy
