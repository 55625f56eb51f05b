"""`shingles`: the metric, MinHash, and near copies among texts in memory."""

import itertools

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import submax
from submax.selection.metrics.shingles.bands import Bands
from submax.selection.metrics.shingles.index import Prefixes, all_distances
from submax.selection.metrics.shingles.metric import Texts
from submax.selection.preprocessing.encoding import _chunks_of

from . import texts as naive

pytestmark = pytest.mark.filterwarnings("error::submax.core.notes.NoEffectWarning")


def stored(strings, length=3):
    texts = Texts(length)
    cells = pa.array(["cut off", *strings], pa.string())[1:]
    texts.add(_chunks_of(pa.chunked_array([cells[:1], cells[1:].cast(pa.string())])))
    return texts


def without_copies(texts, radius=0.3, **options):
    return submax.select(texts, objective="set-cover", shingles=3, radius=radius, **options)


SOME_TEXTS = st.lists(st.text("aAbéÉЖж😀+ \t\n\xa0\u2003", max_size=24), min_size=2, max_size=6)


@given(SOME_TEXTS, st.integers(1, 4), st.sampled_from([0, 0.25, 0.5, 0.9, 1]))
def test_distances_against_sets_of_words(strings, length, radius):
    expected = naive.distances(strings, strings, length)
    texts = stored(strings, length)
    rows = np.arange(len(strings))
    first, second = np.indices(expected.shape).reshape(2, -1)
    assert texts.distances(first, second).tolist() == expected.ravel().tolist()
    assert all_distances(texts.all_sets(), rows[:1], rows).tolist() == expected[:1].tolist()
    assert all_distances(texts.all_sets(), rows, rows).tolist() == expected.tolist()
    is_reached = Prefixes.of(texts.sets(rows[:2]), radius).reaches(texts.sets(rows))
    assert is_reached.tolist() == (expected[:2] <= radius).any(axis=0).tolist()


@pytest.mark.parametrize(
    ("text", "words"),
    [("我的card丢了。", "我 的 card 丢 了 。"), ("カードが", "カ ー ド が"), ("ที่นี่ a", "ที่ นี่ a"), ("ΟΔΟΣ", "οδος")],
)
def test_each_character_of_an_unspaced_script_is_a_word(text, words):
    sets = stored([text, words], 1)
    assert sets.all_sets().sizes.tolist() == [len(words.split())] * 2
    assert sets.distances(np.array([0]), np.array([1])) == 0


@pytest.mark.parametrize("radius", [0.001, 0.05, 0.2, 0.3, 0.5, 0.7, 0.9])
def test_the_bands_follow_from_the_radius(radius):
    bands = Bands.within(radius)
    assert bands.miss_chance(radius) <= 1e-3
    assert bands.miss_chance(radius / 2) < bands.miss_chance(radius)


@pytest.mark.parametrize("words", [10, 200])
def test_pairs_are_missed_as_often_as_is_stated(words):
    """Few bands, so that misses are common. Each pair shares 70% of its words."""
    count = 4000
    own = [[f"{pair}.{word}" for word in range(words)] for pair in range(count)]
    sets = stored([" ".join(part) for whole in own for part in (whole, whole[: words * 7 // 10])], 1).all_sets()
    bands = Bands(10, 6)
    keys = bands.keys(sets, seed=0)
    chance = bands.miss_chance(0.3)
    missed = (keys[:, ::2] != keys[:, 1::2]).all(axis=0).mean()
    assert abs(missed - chance) < 4 * (chance * (1 - chance) / count) ** 0.5


@pytest.mark.parametrize("n", [1000, 1001, 6000])
def test_planted_copies_are_dropped_and_nothing_else(n):
    texts, sources = naive.planted(n)
    result = without_copies(texts)
    naive.assert_rightly_dropped(result, texts, 0.3)
    assert result.indices.tolist() == sorted(np.unique(sources, return_index=True)[1])  # the first of each
    assert result.value == sum(result.details["gains"]) == sum(result.details["sizes"]) == n
    if n <= 1000:
        assert (result.status, result.cost_bound) == ("optimal", result.cost)
    else:
        assert (result.guarantee, result.cost_bound) == (None, None)
        assert f"chance of {result.details['miss_chance']:.2g}" in result.notes[0]
    assert without_copies(texts, n_jobs=1).details["assignment"] == result.details["assignment"]


@pytest.mark.parametrize("n", [10, 2000])
def test_the_original_covers_copies_that_are_far_from_each_other(n):
    words = [f"x{i}" for i in range(30)]
    first, second = (" ".join([*words[:place], "other", *words[place + 1 :]]) for place in (5, 20))
    assert naive.distance(first, second) > 0.3
    texts = [first, second, " ".join(words), *naive.planted(n)[0]]
    for options in ({}, {"separation": 0.3}):
        assert without_copies(texts, **options).details["assignment"][:3] == [2, 2, 2]
    assert without_copies(texts, scores=-np.arange(len(texts))).details["assignment"][:2] == [0, 1]


@pytest.mark.parametrize("options", [{"shingles": 3}, {}], ids=["shingles", "words"])
def test_a_radius_of_zero_merges_only_equal_texts(options):
    texts = ["x = a + b", "x = a - b", "X = a + b", "x  = a + b", "x = a + b", "a a a a", "a a a", "", " ", ""]
    result = submax.select(texts, objective="set-cover", radius=0, **options)
    assert result.details["assignment"] == [0, 1, 2, 3, 0, 5, 6, 7, 8, 7]
    assert result.status == "optimal"


def test_short_texts_are_not_all_alike():
    texts = [f"word{i % 1500}" for i in range(3000)] + ["two words", "Two  words", "two others"]
    assert without_copies(texts).indices.tolist() == [*range(1500), 3000, 3002]


def test_near_copies_in_chinese():
    rng = np.random.default_rng(0)
    originals = ["".join(map(chr, rng.integers(0x4E00, 0x5E00, 60))) for _ in range(1000)]
    assert without_copies(originals + [text[:30] + "的" + text[30:] for text in originals]).selected == [*range(1000)]


@pytest.mark.parametrize("is_scored", [False, True])
def test_a_clump_takes_work_in_proportion(is_scored, monkeypatch):
    compared = []
    distances = Texts.distances
    monkeypatch.setattr(Texts, "distances", lambda *args: compared.append(len(args[1])) or distances(*args))
    line = " ".join(f"x{i}" for i in range(40))
    texts = ["one line"] * 10_000 + [f"{line} {i}" for i in range(10_000)]
    scores = np.random.default_rng(0).random(len(texts))
    result = without_copies(texts, scores=scores if is_scored else None)
    assert result.details["sizes"] == [10_000, 10_000]
    assert sum(compared) < 5 * len(texts)
    if is_scored:
        assert result.selected == [scores[:10_000].argmax(), 10_000 + scores[10_000:].argmax()]


@pytest.mark.slow
def test_boilerplate_hides_no_copy():
    texts, sources = naive.planted(20_000, words=20, changed=0)
    notice = " ".join(f"x{i}" for i in range(60))
    result = without_copies([f"{notice} {text}" for text in texts])
    assert result.cost == len(set(sources))
    assert result.details["crowded_rows"] > 0
    assert "as boilerplate does" in result.notes[0]


@pytest.mark.parametrize("n", [500, 3000])
def test_the_best_or_the_cheapest_of_a_cluster_is_kept(n):
    texts, sources = naive.planted(n)
    scores = np.random.default_rng(1).random(n)
    best = pd.Series(scores).groupby(sources).idxmax().sort_values().tolist()
    assert without_copies(texts, scores=scores).selected == best
    assert without_copies(texts, costs=2 - scores).selected == best


def test_rows_that_exist_already_need_no_pick():
    texts, sources = naive.planted(3000)
    result = without_copies(texts[1000:], already=texts[:1000])
    assert sorted(sources[1000:][result.indices]) == sorted(set(sources[1000:]) - set(sources[:1000]))


def test_the_general_search_takes_what_near_copies_do_not():
    texts, sources = naive.planted(300)
    firsts = np.unique(sources, return_index=True)[1]
    copy = np.setdiff1d(np.arange(300), firsts)[0]
    for options in ({"include": [copy]}, {"method": "exact"}, {"bound": True}):
        result = without_copies(texts, **options)
        naive.assert_rightly_dropped(result, texts, 0.3)
        assert (result.cost, result.status) == (len(firsts), "optimal")


@pytest.mark.parametrize("objective", ["facility-location", "k-medoids", "k-center", "max-min", "max-sum"])
def test_it_is_a_metric_like_any_other(objective):
    texts = [" ".join(words) for words in np.random.default_rng(0).choice(list("abc"), (12, 9))]
    matrix = naive.distances(texts, texts)
    formula = {
        "facility-location": lambda picks: (1 - matrix[picks]).max(axis=0).sum(),
        "k-medoids": lambda picks: -matrix[picks].min(axis=0).sum(),
        "k-center": lambda picks: -matrix[picks].min(axis=0).max(),
        "max-min": lambda picks: min(matrix[pair] for pair in itertools.combinations(picks, 2)),
        "max-sum": lambda picks: matrix[np.ix_(picks, picks)].sum() / 2,
    }[objective]
    result = submax.select(texts, 3, objective, shingles=3)
    assert result.value == pytest.approx(formula(result.selected))
    assert result.value == pytest.approx(max(formula(list(own)) for own in itertools.combinations(range(12), 3)))


@pytest.mark.slow
def test_many_texts_are_represented_and_drawn(tmp_path):
    originals = naive.planted(10, words=30)[0]
    texts = [f"{originals[i % 10]} {i}" for i in range(3000)]
    result = submax.select(texts, 10, shingles=3)
    picks = [texts[i] for i in result.indices]
    assert result.value == pytest.approx((1 - naive.distances(picks, texts)).max(axis=0).sum())
    assert len({i % 10 for i in result.indices}) == 10
    submax.plot(result, tmp_path / "picks.png", rows=texts)
    assert (tmp_path / "picks.png").stat().st_size > 10_000


def test_a_chat_counts_as_its_strings():
    chats = [[{"role": "user", "content": text}] for text in ("how are you", "How are you", "who are you")]
    result = without_copies([{"messages": chat} for chat in chats], text="messages")
    assert result.details["assignment"] == [0, 0, 2]


def test_a_missing_text_is_no_copy():
    frame = pd.DataFrame({"text": ["a b", None, "a b", None]})
    with pytest.raises(ValueError, match="row 1: the text in the column 'text' is missing"):
        without_copies(frame)
    assert without_copies(frame, missing="drop").details["assignment"] == [0, -1, 0, -1]
    assert "some texts are empty, and count as copies of each other" in without_copies(["", None, "a"]).notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shingles": 0}, "`shingles` must be at least 1"),
        ({"metric": "cosine"}, "compared by jaccard, not by cosine"),
        ({"model": "any"}, "two ways to compare texts"),
        ({"objective": "feature-based", "radius": None}, "adds up columns"),
        ({"scores": [1, 2], "share": 0.5}, "keeps the best of each cluster, so drop `share`"),
        ({"missing": "mean"}, "texts cannot be filled with means"),
    ],
)
def test_what_does_not_go_with_shingles(options, message):
    with pytest.raises(ValueError, match=message):
        submax.select(["a", "b"], **{"objective": "set-cover", "shingles": 3, "radius": 0.3} | options)
