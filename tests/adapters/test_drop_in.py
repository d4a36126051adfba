import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from rca_adapters import Scorer, ShapleySetScore, leaf_shares
from rca_shapley import Cube, RcaError, RcaWarning, Segment


@pytest.fixture
def sums():
    return pd.DataFrame(
        {
            "cdn": [1, 1, 2, 2],
            "isp": ["a&b", None, "a&b", "c"],
            "predict": [10, 20, 30, 40],
            "real": [18, 22, 30, 40],
        },
        index=["w", "x", "z", "y"],
    )


@pytest.fixture
def ratios():
    return pd.DataFrame(
        {
            "cdn": [1, 2],
            "predict_a": [10, 30],
            "predict_b": [100, 100],
            "real_a": [40, 20],
            "real_b": [150, 50],
        },
        index=[7, 7],
    )


def test_shares_of_a_sum_lie_on_the_index_and_leave_the_frame(sums):
    before = sums.copy()
    expected = pd.Series([0.8, 0.2, 0, 0], sums.index, name="share")
    pd.testing.assert_series_equal(leaf_shares(sums), expected)
    pd.testing.assert_frame_equal(sums, before)


def test_shares_of_a_ratio_are_the_checked_values(ratios):
    ratios = ratios.assign(real=ratios.real_a / ratios.real_b, predict=[0.1, 0.3])
    assert_allclose(leaf_shares(ratios, method="aumann"), [0.875, 0.125])


@pytest.mark.parametrize(
    "method", ["auto", "riemann", "exact", "permutation", "kernel", "one-step"]
)
def test_shares_add_up_to_one(ratios, method):
    assert leaf_shares(ratios, method=method).sum() == pytest.approx(1, abs=1e-12)


def test_the_caller_names_the_columns(ratios):
    ratios.columns = ["cdn", "fa", "fb", "a", "b"]
    assert_allclose(leaf_shares(ratios, real=("a", "b"), predict=("fa", "fb")), [0.875, 0.125])
    assert_allclose(leaf_shares(ratios, real="a", predict="fa"), [1.5, -0.5])


@pytest.mark.parametrize(
    "columns",
    [
        {"real": [0.1, 0.2], "predict": [0.3, 0.0]},
        {"real": [1e9 + 0.1, -1e9], "predict": [0.1, 0.0]},
        {"real": [], "predict": []},
        dict.fromkeys(["real_a", "real_b", "predict_a", "predict_b"], (0, 0)),
    ],
)
def test_a_zero_change_gives_zeros_and_a_warning(columns):
    with pytest.warns(RcaWarning, match="no change"):
        assert not leaf_shares(pd.DataFrame(columns)).any()


def test_bad_frames_are_refused(sums, ratios):
    for frame, options, message in [
        (sums.assign(real=[1, None, 3, 4]), {}, "'real' needs finite numbers, and row x"),
        (sums.assign(real=[1, 2, "n/a", 4]), {}, "row z has 'n/a'"),
        (sums[["cdn"]], {}, "needs the columns real and predict"),
        (ratios.drop(columns="real_b"), {}, "lacks real_b"),
        (ratios.assign(real_b=0), {}, "undefined in the target"),
        (sums, {"real": "reel", "predict": "predict"}, "Did you mean 'real'"),
        (sums, {"real": "real"}, "must each name"),
        (sums.to_numpy(), {}, "pandas DataFrame"),
    ]:
        with pytest.raises(RcaError, match=message):
            leaf_shares(frame, **options)


def test_every_form_of_candidate_gets_the_same_score(sums):
    scorer, mask = Scorer(sums), sums.cdn == 1
    forms = [mask, mask.sort_index()[::-1], mask.to_numpy(), mask.astype("boolean"), list(mask)]
    forms += [{"cdn": 1}, {"cdn": "1"}, [{"cdn": 1}, {"cdn": "1"}], {Segment(cdn=1)}, "cdn=1"]
    assert_allclose([scorer(form) for form in forms], 1 - 0.3)
    assert_allclose(scorer.batch(forms), 1 - 0.3)


def test_a_set_counts_each_row_once_and_pays_for_its_segments(sums):
    scorer = Scorer(sums)
    assert scorer.score(r"cdn=1;isp=a\&b") == pytest.approx(1 - 0.6 - 0.1)
    assert scorer.score({"isp": None}) == scorer.score({"isp": np.nan}) == pytest.approx(0)
    assert scorer.score([]) == scorer.score({"cdn": 1, "isp": "c"}) == 0
    assert scorer.batch([]).shape == (0,)


def test_dates_name_a_segment_in_any_form(sums):
    scorer = Scorer(sums.assign(day=pd.to_datetime(["2024-05-01"] * 2 + ["2024-05-02"] * 2)))
    day = pd.Timestamp("2024-05-01")
    assert_allclose(scorer.batch([{"day": day}, {"day": day.date()}, "day=2024-05-01"]), 0.7)


def test_the_scorer_is_the_searches_set_score(ratios):
    sides = ratios[["predict_a", "predict_b"]], ratios[["real_a", "real_b"]]
    cube = Cube.from_leaves(ratios[["cdn"]], *sides)
    expected = ShapleySetScore().prepare(cube).each(cube.cuboid(["cdn"]))
    assert_allclose(Scorer(ratios).batch(["cdn=1", "cdn=2"]), expected)


def test_a_batch_of_masks_equals_the_formula():
    generator = np.random.default_rng(0)
    frame = pd.DataFrame(generator.random((500, 2)), columns=["real", "predict"])
    masks = generator.random((300, 500)) < 0.2
    moves = frame.real - frame.predict
    expected = masks @ (moves / moves.sum() - frame.predict / frame.predict.sum()).to_numpy()
    assert_allclose(Scorer(frame).batch(masks), expected)
    assert_allclose(Scorer(frame).batch(list(masks)), expected)


def test_a_scorer_outlives_its_frame_pickles_and_serves_threads(sums):
    candidates = ["cdn=1", "isp=c", "cdn=2&isp=c;cdn=1"] * 100
    expected = Scorer(sums).batch(candidates)
    scorer = Scorer(sums)
    sums.loc[:, ["cdn", "real"]] = 0
    with ThreadPoolExecutor(8) as pool:
        assert_allclose(list(pool.map(pickle.loads(pickle.dumps(scorer)), candidates)), expected)


@pytest.mark.parametrize(
    ("candidate", "message"),
    [
        ({"cnd": 1}, "Did you mean 'cdn'"),
        ({"cdn": 3}, "Unknown value of cdn"),
        ({"cdn": [1, 2]}, "one value"),
        (np.array([0, 1, 2, 3]), "True or False for each of the 4 rows"),
        ([True, False], "each of the 4 rows"),
        (["cdn=1", "cdn=2"], "use batch"),
        ([[{"cdn": 1}], [{"cdn": 1}, {"cdn": 2}]], "use batch"),
        (pd.Series([True] * 4), "index"),
        (3, "Expected a mask"),
    ],
)
def test_bad_candidates_are_refused(sums, candidate, message):
    with pytest.raises(RcaError, match=message):
        Scorer(sums).score(candidate)
