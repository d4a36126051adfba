import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rca_shapley as rca
from rca_shapley.cube.segment import format_causes, parse_causes


def data_centres(successes=(40, 10, 45, 55), requests=(50, 20, 50, 100)):
    rows = pd.DataFrame(
        {"t": [0, 0, 1, 1], "dc": ["dc1", "dc2"] * 2, "a": successes, "b": requests}
    )
    return rca.explain(rows, "sum(a) / sum(b)", by="dc", period="t")


def test_berkeley_rate_and_mix(admissions):
    measure = "sum(admitted) / sum(applicants)"
    why = rca.explain(admissions, measure, by="dept", period="gender", target="female")
    split = 100 * why.rate_mix()
    assert_allclose(split.rate, [3.7177, 0.5504, -0.6720, 0.3305, -0.5461, 0.2325], atol=5e-5)
    assert_allclose(split.mix, [-8.6201, -5.4612, -0.4103, -0.1691, -1.6614, -1.4554], atol=5e-5)
    assert not why.simpsons_paradox


def test_simpsons_paradox():
    why = data_centres()
    assert_allclose(100 * why.rate_mix().sum(), [7.6190, -12.3810], atol=5e-5)
    assert why.rate_mix().attrs["simpsons_paradox"]


def test_a_new_segment_is_all_mix():
    why = data_centres((40, 0, 40, 5), (50, 0, 50, 50))
    assert_allclose(why.rate_mix().rate, 0)
    assert why.rate_mix().mix.sum() == pytest.approx(why.change)


def test_rate_and_mix_add_up_with_a_numerator_but_no_denominator():
    why = data_centres((40, 3, 40, 5), (50, 0, 50, 50))
    assert why.rate_mix().to_numpy().sum() == pytest.approx(why.change)


def test_rate_and_mix_need_a_ratio(events):
    with pytest.raises(rca.RcaError, match="need a ratio"):
        rca.explain(events, "sum(x)", by="g", period="t").rate_mix()


@pytest.mark.parametrize("by", [["h"], ["ok", "g"], []])
def test_rollup_equals_explaining_by_fewer_dimensions(events, by):
    options = {"period": "t", "previous": 3}
    rolled = rca.explain(events, "avg(x)", by=["g", "h", "ok"], **options).rollup(by)
    direct = rca.explain(events, "avg(x)", by=by, **options)
    for view in (lambda e: e.contributions, lambda e: e.spread, lambda e: e.rate_mix()):
        pd.testing.assert_frame_equal(view(rolled), view(direct))


def test_results_pickle(events):
    for measure in ("stddev(x)", "median(x) / count(distinct user)"):
        why = rca.explain(events, measure, by="g", period="t")
        copy = pickle.loads(pickle.dumps(why))
        pd.testing.assert_frame_equal(copy.segment_values(), why.segment_values())


class Fixed(rca.Search):
    any_measure = True

    def __init__(self, *answers):
        self.answers = answers

    def search(self, cube):
        return list(self.answers)


def test_overlapping_causes_and_the_remainder_make_the_change(events):
    search = Fixed([{"g": "a"}, {"h": "10"}], [{"g": "b"}])
    where = rca.localize(events, "sum(y)", by=["g", "h"], period="t", previous=1, search=search)
    signed = events.y * events.t.map({2: -1, 3: 1}).fillna(0)
    first, second = events.g == "a", (events.h == 10) & (events.g != "a")
    assert [cause.segment for cause in where.causes] == [{"g": "a"}, {"h": 10}]
    assert [c.contribution for c in where.causes] == [signed[first].sum(), signed[second].sum()]
    assert where.remainder == signed[~first & ~second].sum()
    assert len(where.alternatives) == 2


def test_a_cause_of_a_non_additive_measure_has_its_own_values(events):
    where = rca.localize(events, "median(x)", by=["g", "h"], period="t", search=Fixed([{"g": "a"}]))
    medians = events[events.g == "a"].groupby("t").x.median()
    assert where.causes[0].reference_value == pytest.approx(medians[:3].mean())
    assert where.causes[0].target_value == pytest.approx(medians[3])


def test_equivalent_descriptions_and_new_segments():
    leaves = pd.DataFrame(
        {
            "city": ["Oslo", "Rome", "Pisa"],
            "country": ["NO", "IT", "IT"],
            "real": 5,
            "predict": [0, 5, 5],
        }
    )
    (cause,) = rca.localize(leaves, search=Fixed([{"city": "Oslo"}])).causes
    assert (cause.equivalents, cause.status, cause.share) == (({"country": "NO"},), "new", 1)


def test_a_search_may_name_only_real_segments(events):
    for answers, message in [
        ([[{"g": "z"}]], "value of g"),
        ([{"g": "a"}], "list of alternatives"),
    ]:
        with pytest.raises(rca.RcaError, match=message):
            rca.localize(events, "sum(y)", by="g", period="t", search=Fixed(*answers))


def test_published_searches_refuse_other_measures(events):
    with pytest.raises(rca.RcaError, match=r"sums and ratios.*'sift'"):
        rca.localize(events, "median(x)", by="g", period="t", search="hotspot")


def test_a_cube_cannot_be_changed():
    cube = rca.Cube.from_leaves(pd.DataFrame({"g": ["b", "a", "b"]}), [1, 2, 3], [4, 5, 6])
    assert cube.target.tolist() == [[5], [10]]
    for copy in (cube, pickle.loads(pickle.dumps(cube))):
        for array in (copy.target, copy.codes[0], copy.actual, copy.cuboid(["g"]).index):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 0


def test_cuboids_group_as_pandas_does_past_64_bits():
    rng = np.random.default_rng(0)
    labels = pd.DataFrame(rng.integers(0, 300, (500, 12))).add_prefix("d")
    labels = pd.concat([labels, labels[:50]])
    values = rng.random(len(labels))
    cube = rca.Cube.from_leaves(labels, values, values)
    assert_allclose(cube.target[:, 0], labels.assign(x=values).groupby(list(labels)).x.sum())


text = st.text("a1&=;\\N '\n", max_size=4)


@given(st.lists(st.dictionaries(text.filter(bool), text | st.none(), min_size=1), max_size=3))
def test_cause_strings_round_trip(segments):
    assert parse_causes(format_causes(segments)) == segments
