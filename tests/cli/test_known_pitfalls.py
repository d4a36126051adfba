"""Inputs that broke similar tools, each through the library and the command."""

import random
from datetime import date
from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from rca_shapley import RcaError, Segment
from rca_shapley.cube.segment import parse_causes


def two_periods(values, before, after, name="g"):
    periods = [1] * len(values) + [2] * len(values)
    return pd.DataFrame({"t": periods, name: [*values, *values], "x": [*before, *after]})


def by_value(record, name="g"):
    totals = {}
    for row in record["contributions"]:
        value = row["segment"][name]
        totals[value] = totals.get(value, 0) + row["contribution"]
    return totals


def traffic(seed=0):
    """Five periods of Poisson counts over 120 leaves."""
    cells = product(range(1, 6), "abcdef", "uvwxy", "klmn")
    frame = pd.DataFrame(cells, columns=["t", "cdn", "isp", "os"])
    return frame.assign(x=np.random.default_rng(seed).poisson(1000, len(frame)))


def scaled(frame, **factors):
    factor = frame["cdn"].map(factors).fillna(1).where(frame["t"] == 5, 1)
    return frame.assign(x=(frame["x"] * factor).round().astype(int))


def causes(ask, frame):
    record = ask("localize", frame, "sum(x)", by=["cdn", "isp", "os"], period="t")
    return {str(Segment(cause["segment"])): cause["contribution"] for cause in record["causes"]}


def test_an_empty_value_is_a_segment(ask):
    record = ask(
        "explain", two_periods(["a", None], [1, 2], [4, 9]), "sum(x)", by=["g"], period="t"
    )
    assert by_value(record) == {"a": 3, None: 7}


@pytest.mark.parametrize("rows", [[], [(1, "new", 0, 0)]])
def test_a_segment_of_one_period_has_a_finite_contribution(ask, rows):
    rows = [*rows, (1, "old", 10, 100), (2, "old", 10, 100), (2, "new", 30, 100)]
    frame = pd.DataFrame(rows, columns=["t", "g", "a", "b"])
    record = ask("explain", frame, "sum(a) / sum(b)", by=["g"], period="t")
    assert by_value(record) == approx({"old": 0, "new": 0.1})


@pytest.mark.parametrize(("absent", "sign"), [("t < 5", 1), ("t == 5", -1)])
def test_a_new_or_vanished_segment_is_named(ask, absent, sign):
    found = causes(ask, traffic().query(f"not (cdn == 'c' and {absent})"))
    assert found == approx({"cdn=c": sign * 20_000}, rel=0.02)


def test_integers_booleans_and_dates_keep_their_form_at_any_depth(ask):
    days = [date(2024, 1, 1), date(2024, 1, 2)]
    leaves = product([1, 2], [500, 2000, None], [True, False], days)
    frame = pd.DataFrame(leaves, columns=["t", "rate", "p2p", "since"])
    hit = frame.eval("t == 2 and rate == 2000 and p2p") & (frame["since"] == days[1])
    frame["x"] = np.where(hit, 9000, 1000)
    by = ["rate", "p2p", "since"]
    [cause] = ask("localize", frame, "sum(x)", by=by, period="t")["causes"]
    assert repr(cause["segment"]) == "{'rate': 2000, 'p2p': True, 'since': '2024-01-02'}"
    assert cause["contribution"] == 8000


def test_one_dimension(ask):
    frame = traffic().pipe(scaled, b=2)
    [cause] = ask("localize", frame, "sum(x)", by=["cdn"], period="t")["causes"]
    assert cause["segment"] == {"cdn": "b"}


def test_no_dimension_gives_the_split_by_submeasure(ask):
    frame = pd.DataFrame({"t": [1, 2], "p": [2, 3], "q": [10, 20]})
    record = ask("explain", frame, "sum(p) * sum(q)", by=[], period="t")
    assert [row["contribution"] for row in record["contributions"]] == approx([15, 25])


def test_over_ten_thousand_segments(ask):
    names = np.arange(12_000)
    frame = two_periods(names, names * 0, names)
    record = ask("explain", frame, "sum(x)", by=["g"], period="t", top=10)
    shown = [row["contribution"] for row in record["contributions"]]
    assert shown[:10] == list(range(11_999, 11_989, -1))
    assert len(shown) == 11
    assert sum(shown) == record["change"] == names.sum()


def test_top_three_and_others_make_the_change(ask):
    frame = two_periods(list("abcde"), [0] * 5, [5, -40, 30, 2, 20])
    record = ask("explain", frame, "sum(x)", by=["g"], period="t", top=3)
    assert [row["contribution"] for row in record["contributions"]] == [-40, 30, 20, 7]


def test_json_is_strict(ask):
    frame = two_periods([np.float32(0.5), np.nan], [np.int8(1), np.nan], [3, 5])
    assert by_value(ask("explain", frame, "sum(x)", by=["g"], period="t")) == {0.5: 2, None: 5}


def test_a_period_without_rows_is_named_with_those_present(ask):
    with pytest.raises(RcaError, match=r"77.*1, 2"):
        ask("explain", two_periods(["a"], [1], [2]), "sum(x)", period="t", by=["g"], target=77)


def test_causes_keep_their_signs(ask):
    found = causes(ask, scaled(traffic(), a=1.8, d=0.5))
    assert found == approx({"cdn=a": 16_000, "cdn=d": -10_000}, rel=0.05)


def test_causes_that_cancel_have_no_share(ask):
    record = ask("localize", scaled(traffic().assign(x=1000), a=1.5, d=0.5), "sum(x)", period="t")
    found = {c["segment"]["cdn"]: (c["contribution"], c["share"]) for c in record["causes"]}
    assert found == {"a": (10_000, None), "d": (-10_000, None)}


def test_two_values_that_fail_together_are_both_named(ask):
    assert set(causes(ask, scaled(traffic(), a=0.5, b=0.5))) == {"cdn=a", "cdn=b"}


def test_noise_has_no_cause(ask):
    assert causes(ask, traffic()) == {}


def test_a_tiny_leaf_does_not_outrank_a_fault(ask):
    frame = scaled(traffic(), a=0.6)
    sparse = frame["cdn"] > "b"
    frame.loc[sparse, "x"] = np.random.default_rng(1).poisson(0.05, sparse.sum())
    assert frame[sparse & (frame["t"] == 5)]["x"].max() == 1
    assert list(causes(ask, frame)) == ["cdn=a"]


@pytest.mark.parametrize("method", ["permutation", "kernel"])
@pytest.mark.parametrize("players", [12, 300])
def test_no_player_of_many_is_zeroed(ask, method, players):
    gains = np.arange(1, players + 1)
    frame = two_periods(gains, [100] * players, 100 + gains)
    record = ask("explain", frame, "sum(x) ^ 2", by=["g"], period="t", method=method)
    exact = gains * (200 * players + gains.sum())
    assert [by_value(record)[gain] for gain in gains] == approx(exact, rel=0.02)


def test_the_same_call_twice_leaves_global_random_state_alone(ask):
    def states():
        return random.getstate(), repr(np.random.get_bit_generator().state)

    frame, before = traffic(), states()
    options = {"by": ["cdn", "isp"], "period": "t", "method": "permutation", "budget": 500}
    first, second = (ask("explain", frame, "sum(x) ^ 3", **options) for _ in range(2))
    assert first == second
    assert not first["exact"]
    assert states() == before


def test_a_change_near_zero(ask):
    frame = two_periods(list("abc"), [1e9 + 0.1, 0.2, 0.3], [0.3, 1e9 + 0.1, 0.2]).assign(n=7)
    record = ask("explain", frame, "sum(x) / sum(n)", by=["g"], period="t")
    assert record["change"] == approx(0, abs=1e-6)
    assert by_value(record)["b"] == approx(1e9 / 21)


def test_quotes_and_separators_stay_text(ask):
    name, value = "a\"b'&c=d;e", "x='1'&y=\"2\";z\\"
    frame = two_periods([value, "plain"], [1, 1], [5, 2], name)
    record = ask("explain", frame, "sum(x)", by=[name], period="t", where={name: value})
    [row] = record["contributions"]
    assert row["contribution"] == 4
    assert parse_causes(str(Segment(row["segment"]))) == [{name: value}]


@pytest.mark.parametrize(
    ("options", "nearest"),
    [
        ({"method": "aumman"}, "aumann"),
        ({"players": "segmnts"}, "segments"),
        ({"by": ["regoin"]}, "region"),
        ({"where": {"region": "Eurpe"}}, "Europe"),
    ],
)
def test_a_misspelling_gets_the_nearest_name(ask, options, nearest):
    frame = two_periods(["Europe", "Asia"], [1, 1], [2, 3], "region")
    with pytest.raises(RcaError, match=f"Did you mean '{nearest}'"):
        ask("explain", frame, "sum(x)", period="t", **options)


def test_na_none_and_007_are_values(ask):
    frame = two_periods(["NA", "None", "007", "7", "null"], [0] * 5, [1, 2, 3, 4, 5])
    record = ask("explain", frame, "sum(x)", by=["g"], period="t")
    assert by_value(record) == {"NA": 1, "None": 2, "007": 3, "7": 4, "null": 5}


def test_text_in_a_measure_names_the_column_the_row_and_the_value(ask):
    frame = two_periods(["a", "b"], [1, 2], ["n/a", 4])
    with pytest.raises(RcaError, match="Column 'x' has 'n/a' in row 3"):
        ask("explain", frame, "sum(x)", by=["g"], period="t")


def test_a_real_predict_table_needs_nothing_more(ask):
    frame = traffic().query("t == 5").drop(columns="t").rename(columns={"x": "predict"})
    frame["real"] = frame["predict"] * np.where(frame["isp"] == "v", 2, 1)
    assert [cause["segment"] for cause in ask("localize", frame)["causes"]] == [{"isp": "v"}]
