"""Stopped at any point, by any front door and on any route, the answer is feasible, usable and truly valued."""

import contextlib
import itertools
import threading

import dimod
import numpy as np
import pytest

import submax
from submax.core.clock import Clock
from submax.core.compile_clock import compiling
from tests.problems import SWEEP
from tests.routes import ROUTES
from tests.selection.plain import Formula
from tests.selection.test_floor import early_pools  # noqa: F401
from tests.stages import TABLES

NEEDED = {stage.name for table in TABLES for stage in table if stage.always}
#: The limit is short, since a kernel is handed as much real work as the clock says there is time for.
LIMIT = 0.2


@pytest.fixture
def pace(monkeypatch):
    """A clock that moves only when it is read. `pace(n)` makes `LIMIT` last for n readings."""
    monkeypatch.setattr(type(compiling), "seconds", 0.0)

    def set_to(readings):
        ticks = itertools.count()
        monkeypatch.setattr("submax.core.clock.wall_time", lambda: next(ticks) * LIMIT / readings)

    return set_to


@pytest.fixture
def stall(monkeypatch):
    """After `stall(n)`, the time is long past the limit from the nth look at a clock, as on a busy machine.

    The thread that watches the time is then as prompt as it could be, so that no race decides the test.
    """
    monkeypatch.setattr(type(compiling), "seconds", 0.0)
    halted = Clock.halted.fget
    local = threading.local()

    def set_to(point):
        looks = itertools.count()

        def now():
            count = next(looks)
            return count * LIMIT / 1000 + (10 * LIMIT if count >= point else 0)

        def promptly(clock):
            if clock.is_watched and not getattr(local, "is_looking", False):
                local.is_looking = True
                clock._outermost.look()
                local.is_looking = False
            return halted(clock)

        monkeypatch.setattr("submax.core.clock.wall_time", now)
        monkeypatch.setattr(Clock, "halted", property(promptly))

    return set_to


def check_stages(result):
    entries = result.details["stages"]
    assert entries[-1]["value"] == result.value and all(entry["seconds"] >= 0 for entry in entries)
    assert result.guarantee is not None or any(note.startswith("no guarantee") for note in result.notes)


@pytest.mark.parametrize("name", ROUTES)
def test_a_time_limit_at_any_point(name, pace, tmp_path, early_pools, monkeypatch):  # noqa: F811
    route = ROUTES[name](tmp_path)
    begun_late = []
    out_of_time = set()
    stage = submax.core.plan.Task.stage

    @contextlib.contextmanager
    def noting(task, stage_name):
        """The time may run out while a stage is being chosen. So it is late if it had when the one before ended."""
        if task in out_of_time and task.clock.halted == "time_limit" and stage_name not in NEEDED:
            begun_late.append(stage_name)
        try:
            with stage(task, stage_name):
                yield
        finally:
            (out_of_time.add if task.clock.halted == "time_limit" else out_of_time.discard)(task)

    monkeypatch.setattr(submax.core.plan.Task, "stage", noting)
    for readings in (0.5, 4, 12, 30, 70, 200, 600):
        pace(readings)
        begun_late.clear()
        result = route.call(time_limit=LIMIT, n_jobs=1)
        print(readings, result, result.details["stages"])
        route.judge(result)
        check_stages(result)
        assert len(begun_late) <= 1  # the time may run out between a race's look at the clock and this one
        assert result.status in ("time_limit", "optimal") or readings > 1


@pytest.mark.parametrize("name", ROUTES)
def test_a_stall_at_any_point(name, stall, tmp_path, early_pools):  # noqa: F811
    route = ROUTES[name](tmp_path)
    for point in np.unique(np.geomspace(2, 300, 4 * SWEEP).astype(int)):
        stall(point)
        result = route.call(time_limit=LIMIT, n_jobs=1)
        print(point, result, result.details["stages"])
        route.judge(result)
        check_stages(result)


@pytest.mark.slow
def test_a_max_sum_that_is_cut_short_is_no_worse_than_random_rows(stall):
    """After greedy's first step the leading rows all lie in the farthest cluster."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4000, 8)) + 9 * rng.normal(size=(10, 8))[rng.integers(10, size=4000)]
    f = Formula("max-sum", X)
    least = min(f(rng.permutation(len(X))[:40]) for _ in range(50))
    for point in range(2, 40):
        stall(point)
        assert submax.select(X, 40, "max-sum", time_limit=LIMIT, n_jobs=1).value >= least


@pytest.mark.slow
def test_a_first_set_is_valued_however_late_it_is(stall):
    """Its factorization takes several panels, between which a search would be stopped."""
    stall(2)
    result = submax.maximize(submax.LogDet(2 * np.eye(900), ridge=0), submax.Exactly(800), time_limit=LIMIT)
    assert result.value == pytest.approx(800 * np.log(2))


@pytest.mark.slow
def test_with_no_time_for_the_neighbours_the_value_is_on_all_pairs():
    rows = np.random.default_rng(0).normal(size=(4000, 16))
    result = submax.select(rows, 10, neighbors=5, scale="none", time_limit=0)
    assert len(result.indices) == 10
    assert result.value == pytest.approx(Formula("facility-location", rows, 1.0)(result.indices))
    assert any("the value is on all pairs" in note for note in result.notes)


@pytest.mark.parametrize("name", ROUTES)
def test_ctrl_c_at_any_point(name, tmp_path, early_pools, monkeypatch):  # noqa: F811
    route = ROUTES[name](tmp_path)
    check = Clock.check
    answers = 0
    for pressed_at in (3, 10, 30, 100):
        checks = itertools.count()

        def pressing(clock, checks=checks, pressed_at=pressed_at):
            if (clock.is_watched or clock.counts_calls) and next(checks) == pressed_at:
                clock.interrupt()
            check(clock)

        monkeypatch.setattr(Clock, "check", pressing)
        try:
            result = route.call(time_limit=1.0, n_jobs=1)
        except KeyboardInterrupt:  # nothing had been searched
            assert not answers or "stream" in name
            continue
        answers += 1
        route.judge(result)
        check_stages(result)
        assert result.status in ("interrupted", "optimal") or next(checks) <= pressed_at
    assert answers


def test_the_sampler_makes_only_the_reads_that_it_has_time_for(pace):
    model = dimod.generators.ran_r(1, 30, seed=0)
    pace(300)
    samples = submax.DimodSampler().sample(model, num_reads=2000, time_limit=LIMIT, seed=0)
    assert len(samples) == 2000 and samples.info["seconds"] < 1.2 * LIMIT
    assert np.array_equal(samples.record.energy, model.energies(samples))
    assert "reads, which the others repeat" in samples.info["notes"][-1]
    assert samples.record.energy.max() < samples.first.energy / 2 < 0  # a random state has about 0


@pytest.mark.slow
def test_influence_spends_a_time_limit_on_a_larger_sample(pace, tmp_path):
    route = ROUTES["influence"](tmp_path)
    usual = route.call()
    pace(1000)
    longer = route.call(time_limit=LIMIT)
    assert longer.details["samples"] > 2 * usual.details["samples"] and longer.guarantee == usual.guarantee
