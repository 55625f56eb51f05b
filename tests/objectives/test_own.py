"""A user's subclass of `Objective`: that it gets all that a built-in one does, and is told of its mistakes."""

import concurrent.futures
import pickle

import numba
import numpy as np
import pytest

import submax
from tests.own import ArcsLeaving, Revenue, RevenueByValue, RevenueInPython, revenue_flip, revenue_gain
from tests.problems import optimum, own, subsets

pytestmark = pytest.mark.slow
N = 9


@pytest.fixture
def small():
    return own(np.random.default_rng(0), N)


@pytest.fixture
def weights():
    return own(np.random.default_rng(1), 40)[0].weights


def plain_greedy(f, k):
    held = set()
    for _ in range(k):
        held.add(max(set(f.labels) - held, key=lambda e: f(held | {e})))
    return held


@pytest.mark.parametrize("kind", [Revenue, RevenueInPython, RevenueByValue])
def test_each_way_of_writing_it_gives_greedys_set_and_no_less(kind, weights):
    f = kind(weights)
    greedy = submax.maximize(f, submax.AtMost(4), method="greedy")
    assert set(greedy.selected) == plain_greedy(f, 4)
    result = submax.maximize(f, submax.AtMost(4), max_evaluations=3000, bound=True)
    assert greedy.value <= result.value == pytest.approx(f(result.selected))
    assert result.evaluations <= 3000 and result.value <= result.upper_bound


def test_gains_replace_calls_of_value(weights):
    calls = []

    class Counted(Revenue):
        def value(self, member):
            calls.append(1)
            return super().value(member)

    result = submax.maximize(Counted(weights), submax.AtMost(8), effort=0.2)
    assert result.evaluations > 20 * len(calls)
    assert result.guarantee and any("submax.check" in note for note in result.notes)


def test_compiled_and_python_gains_take_the_same_steps(weights):
    first, second = (
        submax.maximize(kind(weights), submax.AtMost(6), method="metropolis", sweeps=20)
        for kind in (Revenue, RevenueInPython)
    )
    assert (first.selected, first.evaluations) == (second.selected, second.evaluations)


def test_threads_change_nothing_though_gain_writes_to_its_state(monkeypatch, weights):
    @numba.njit
    def by_flipping(state, member, e):
        before = np.sqrt(state[1])[~member].sum()
        revenue_flip(state, member, e)
        member[e] = not member[e]
        after = np.sqrt(state[1])[~member].sum()
        revenue_flip(state, member, e)
        member[e] = not member[e]
        return after - before

    class Scribbling(Revenue):
        gain = staticmethod(by_flipping)

    monkeypatch.setattr("submax.core.costs.THREAD_WORK", 0)
    f = Scribbling(weights)
    result = submax.maximize(f, submax.AtMost(6), method="greedy", n_jobs=2)
    assert set(result.selected) == plain_greedy(f, 6)


@pytest.mark.parametrize("kind", [Revenue, RevenueByValue])
def test_sums_join_by_label(kind, small):
    f, naive = small
    names = list("abcdefghi")
    prices = dict(zip(names[::-1], np.linspace(0, 2, N)))
    total = -submax.Modular(prices) + 2 * kind(f.weights, names)
    best = max(2 * naive(s) - sum(prices[names[i]] for i in s) for s in subsets(N))
    result = submax.maximize(total)
    assert total(result.selected) == pytest.approx(best) == result.value


def test_a_subclass_may_use_any_name_for_its_data():
    class Classes(submax.Objective):
        def __init__(self, labels):
            super().__init__(len(labels))
            self.labels, self._cost, self._names = labels, "high", None

        def value(self, member):
            return len(set(self.labels[member]))

    result = submax.maximize(Classes(np.array(["cat", "cat", "dog"])), submax.Exactly(2))
    assert result.value == 2 and 2 in result.selected


def test_cover_rank_and_exact(small):
    class Heard(Revenue):
        monotone = True

        def value(self, member):
            return np.sqrt(member @ self.weights).sum()

        @staticmethod
        def gain(state, member, e):
            weights, heard = state
            return (np.sqrt(heard + (-1 if member[e] else 1) * weights[e]) - np.sqrt(heard)).sum()

        flip = staticmethod(revenue_flip.py_func)

    f = Heard(small[0].weights)
    goal = 0.8 * f(range(N))
    assert submax.cover(f, goal).cost == min(len(s) for s in subsets(N) if f(s) >= goal)
    assert sum(submax.rank(f, [0, 3, 5])[1]) == pytest.approx(f([0, 3, 5]))
    exact = submax.maximize(small[0], submax.AtMost(3), method="exact", shortcuts=False)
    assert exact.value == pytest.approx(optimum(small[1], N, lambda s: len(s) <= 3)) and exact.status == "optimal"
    with pytest.raises(ValueError, match="monotone = True"):
        submax.cover(small[0], 1)


@pytest.mark.parametrize("kind", [Revenue, RevenueByValue])
def test_it_travels_to_workers(kind, weights):
    f = 2 * kind(weights)
    alone = submax.maximize(f, submax.AtMost(3), method="greedy")
    assert submax.maximize(pickle.loads(pickle.dumps(f)), submax.AtMost(3), method="greedy").value == alone.value
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        assert submax.maximize(f, submax.AtMost(3), method="greedy", executor=pool).selected == alone.selected


def test_an_edit_takes_effect_at_the_next_run():
    def sign_of(sign):
        return staticmethod(numba.njit(lambda state, member, e: sign * state[0][e] * (-1 if member[e] else 1)))

    class Linear(submax.Objective):
        gain = sign_of(1)
        sign = 1
        worths = np.arange(40.0) - 20

        def empty_state(self):
            return (self.worths,)

        def value(self, member):
            return self.sign * self.worths[member].sum()

    f = Linear(40)
    assert submax.maximize(f, submax.AtMost(1), method="greedy").selected == [39]
    Linear.gain, Linear.sign = sign_of(-1), -1
    assert submax.maximize(f, submax.AtMost(1), method="greedy").selected == [0]
    f.worths = np.roll(f.worths, 7)
    assert submax.maximize(f, submax.AtMost(1), method="greedy").selected == [7]


def forgets_to_leave(state, member, e):
    state[1][:] += state[0][e] * (not member[e])


def only_joins(state, member, e):
    return abs(revenue_gain(state, member, e))


def fails_on_three(state, member, e):
    if member.sum() == 3:
        raise KeyError("three")
    return revenue_gain(state, member, e)


def nan_on_three(state, member, e):
    return np.nan if member.sum() == 3 else revenue_gain(state, member, e)


SHARED = np.zeros(40)
MISTAKES = {
    "gain": (
        {"gain": staticmethod(only_joins)},
        ValueError,
        r"the element \d+ (leaves|joins) the set \{.*gain returns",
    ),
    "flip": ({"flip": staticmethod(forgets_to_leave)}, ValueError, "Mend gain, or the flip"),
    "shared state": ({"empty_state": lambda self: (self.weights, SHARED)}, ValueError, "must make new arrays"),
    "raises": ({"gain": staticmethod(fails_on_three)}, ValueError, r"element \d+ and the set \{.*raised KeyError"),
    "compiled raises": ({"gain": staticmethod(numba.njit(fails_on_three))}, ValueError, "raised KeyError"),
    "NaN": ({"gain": staticmethod(numba.njit(nan_on_three))}, ValueError, "returned nan"),
    "takes self": ({"gain": only_joins}, TypeError, r"staticmethod\(gain\)"),
    "no gain": ({"gain": None}, TypeError, "has a `flip` but no `gain`"),
    "a list": ({"empty_state": lambda self: (self.weights, [0.0])}, TypeError, "holds a list"),
    "no number": ({"value": lambda self, member: None}, ValueError, "returned None; it must return a finite number"),
    "declaration": ({"monotone": "yes"}, TypeError, "monotone must be True or False"),
    "no extension": ({"gradient": lambda self, x: x}, TypeError, "no `multilinear`"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_is_named_before_the_run(mistake, weights):
    members, error, message = MISTAKES[mistake]
    with pytest.raises(error, match=message):
        submax.maximize(type("Mine", (Revenue,), members)(weights), submax.AtMost(8))


@pytest.mark.parametrize("gains_per_call", [1, 100_000])
@pytest.mark.parametrize("limits", ["size", "quotas"])
def test_plain_greedy_takes_the_naive_steps_and_counts_each_gain(limits, gains_per_call, weights, monkeypatch):
    monkeypatch.setattr("submax.algorithms.lazy._GAINS_PER_CALL", gains_per_call)
    f = Revenue(weights)
    groups = np.arange(f.n) % (3 if limits == "quotas" else 1)
    most = 2 if limits == "quotas" else 6
    taken, gains = [], 0
    while fitting := [e for e in range(f.n) if e not in taken and np.sum(groups[taken] == groups[e]) < most]:
        gains += len(fitting)
        taken.append(max(fitting, key=lambda e: f([*taken, e])))

    constraint = submax.Quotas(groups, most) if limits == "quotas" else submax.AtMost(most)
    result = submax.maximize(f, constraint, method="greedy", lazy=False)
    assert result.selected == sorted(taken)
    assert gains <= result.evaluations <= gains + 2  # the empty set and the answer are valued too


def test_a_batch_of_gains_stops_at_the_limit_and_at_a_failure(weights):
    result = submax.maximize(Revenue(weights), submax.AtMost(8), method="greedy", lazy=False, max_evaluations=100)
    assert (result.evaluations, len(result.selected)) == (100, 2)

    @numba.njit
    def fails_late(state, member, e):
        return np.inf if e == last and member.sum() == 2 else revenue_gain(state, member, e)

    last = int(np.sqrt(weights).sum(axis=1).argmin())
    f = type("Mine", (Revenue,), {"gain": staticmethod(fails_late)})(weights)
    with pytest.raises(ValueError, match=f"for the element {last} and the set .* returned inf"):
        submax.maximize(f, submax.AtMost(4), method="greedy", lazy=False)


def test_a_subclass_without_value_or_size_is_told_so():
    class Empty(submax.Objective):
        pass

    class Sizeless(RevenueByValue):
        def __init__(self):
            pass

    with pytest.raises(TypeError, match="Empty has no `value`"):
        submax.maximize(Empty(3))
    with pytest.raises(TypeError, match=r"must call super\(\).__init__\(n\)"):
        submax.maximize(Sizeless())
    with pytest.raises(TypeError, match="is a class"):
        submax.maximize(Empty)


def test_check_finds_a_gain_that_is_wrong_only_on_large_sets(weights):
    class Late(RevenueInPython):
        @staticmethod
        def gain(state, member, e):
            return revenue_gain(state, member, e) + (member.sum() > 30)

    assert submax.check(Revenue(weights), samples=200)
    submax.maximize(Late(weights), submax.AtMost(3), method="greedy")
    (violation,) = submax.check(Late(weights), samples=200).violations
    assert violation.property == "gain" and len(violation.sets[0]) > 30
    assert violation.values == pytest.approx([Late(weights)(s) for s in violation.sets])


def test_a_false_declaration_earns_nothing():
    class Square(submax.Objective):
        submodular = nonnegative = monotone = True

        def value(self, member):
            return member.sum() ** 2

        @staticmethod
        def gain(state, member, e):
            return 1 - 2 * member.sum() if member[e] else 1 + 2 * member.sum()

    result = submax.maximize(Square(50), submax.AtMost(20), method="greedy", bound=True)
    assert (result.value, result.guarantee, result.upper_bound) == (400, None, None)
    assert any("not submodular" in note for note in result.notes) and Square.submodular


def test_undeclared_is_unknown(small):
    class Silent(submax.Objective):
        value = staticmethod(small[0].value)

    result = submax.maximize(Silent(N), method="double-greedy")
    assert result.guarantee is None and any("not declared submodular" in note for note in result.notes)
    assert submax.maximize(Silent(N).assume(submodular=True, nonnegative=True), method="double-greedy").guarantee == 0.5


@pytest.mark.parametrize("has_gradient", [True, False])
def test_the_paper_runs_on_its_own_extension(has_gradient):
    matrix = np.random.default_rng(0).random((24, 24)) ** 6 * (1 - np.eye(24))
    kind = ArcsLeaving if has_gradient else type("Plain", (ArcsLeaving,), {"gradient": None})
    result = submax.maximize(kind(matrix), method="structural-annealing")
    best = submax.maximize(submax.DirectedCut(matrix), method="exhaustive").value
    assert 0.42 <= result.guarantee <= result.value / best <= 1 + 1e-12


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"gradient": lambda self, x: self.weights @ (1 - x)}, "gradient disagrees"),
        ({"gradient": lambda self, x: x[1:]}, "must return 20 derivatives"),
        ({"value": lambda self, member: member.sum()}, "multilinear is not exact"),
        ({"multilinear": lambda self, x: x**2 @ self.weights @ (1 - x)}, "not linear in each coordinate"),
    ],
)
def test_a_wrong_extension_is_refused(members, message):
    f = type("Mine", (ArcsLeaving,), members)(1 - np.eye(20))
    with pytest.raises(ValueError, match=message):
        submax.maximize(f, method="structural-annealing")


def test_assume_gives_image_summarization_its_guarantee():
    rows = np.random.default_rng(0).random((12, 4))
    s = rows @ rows.T
    f = submax.FacilityLocation(s) + (1 / 12) * (submax.GraphCut(s, 1) - submax.Modular(s.sum(1)))
    assumed = f.assume(nonnegative=True)
    assert submax.check(assumed).ok and assumed([1, 2]) == f([1, 2])
    assert submax.maximize(assumed, submax.AtMost(3), method="random-greedy").guarantee == pytest.approx(1 / np.e)
    assert (2 * assumed + submax.Cut(s)).nonnegative and not (-assumed).nonnegative


def test_assume_leaves_the_original_and_is_tested():
    f = submax.Modular(-np.ones(30))
    result = submax.maximize(f.assume(nonnegative=True), method="double-greedy")
    assert result.guarantee is None and any("not nonnegative" in note for note in result.notes)
    assert not f.nonnegative and not submax.Cut(1 - np.eye(3)).assume(submodular=False).submodular
    with pytest.raises(TypeError, match="True or False"):
        f.assume(monotone=1)
