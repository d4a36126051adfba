from itertools import product

import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca
from rca_datasets import load_dataset, table_cases

BY = ["site", "os"]


@pytest.fixture(scope="module")
def log():
    rng, size = np.random.default_rng(0), 20 * 3000
    return pd.DataFrame(
        {
            "day": pd.date_range("2025-01-01", periods=20).repeat(3000),
            "site": rng.choice(list("abcde"), size),
            "os": rng.choice(list("xyz"), size),
            "failed": (rng.random(size) < 0.05).astype(int),
            "delay": rng.normal(0, 10, size),
            "price": rng.uniform(1, 2, size),
        }
    )


def pairs(table, measure, cases=6, **options):
    made = table_cases(table, measure, **{"by": BY, "period": "day", "cases": cases} | options)
    for faulty, untouched in zip(made[::2], made[1::2], strict=True):
        (after, (label,)), (before, labels) = faulty.load(), untouched.load()
        assert labels == ()
        inside = after.mask(label)
        assert np.array_equal(after.reference, before.reference)
        assert np.array_equal(after.past.values, before.past.values)
        assert np.array_equal(after.target[~inside], before.target[~inside])
        yield before.values(inside)[1], after.values(inside)[1], label, after


@pytest.mark.parametrize("measure", ["count(*)", "sum(price)"])
def test_raw_rows_are_dropped(log, measure):
    for before, after, label, cube in pairs(log, measure):
        assert 0.05 < after / before < 0.5
        assert 0.02 * 3000 < before / (1 if measure == "count(*)" else 1.5) < 0.4 * 3000
        assert cube.rows[-1].sum() < 3000
        assert set(label) <= set(BY)


@pytest.mark.parametrize("column", ["count", "sum"])
def test_totals_are_thinned_and_no_leaf_vanishes(log, column):
    totals = log.groupby(["day", *BY]).price.agg(["count", "sum"]).add_prefix("n_").reset_index()
    for before, after, _, cube in pairs(totals, f"sum(n_{column})"):
        assert 0.05 < after / before < 0.5
        assert cube.target.all()
        assert np.array_equal(cube.target, cube.target.round()) == (column == "count")


def test_a_low_rate_rises_and_a_high_one_falls(log):
    assert all(0.3 < after < 0.8 for _, after, _, _ in pairs(log, "avg(failed)"))
    assert all(0.2 < after < 0.7 for _, after, _, _ in pairs(log, "avg(1 - failed)"))


def test_an_average_rises_by_the_spread_of_its_leaves(log):
    spread = log.groupby(["day", *BY]).delay.mean().std()
    for before, after, _, _ in pairs(log, "avg(delay)"):
        assert 1.2 < (after - before) / spread < 3.6


def test_severity_scales_the_fault(log):
    for before, after, _, _ in pairs(log, "count(*)", severity=0.2):
        assert 0.7 < after / before < 0.95


def test_an_untouched_case_is_a_pivot_of_its_day_with_the_default_reference(log):
    case = table_cases(log, "sum(price)", by=BY, period="day", cases=2)[1]
    cube, day = case.load()[0], case.group
    assert cube.target[:, 0] == pytest.approx(log[log.day == day].groupby(BY).price.sum().tolist())
    earlier = rca.localize(log[log.day <= day], "sum(price)", by=BY, period="day").cube
    assert cube.reference == pytest.approx(earlier.reference)
    assert cube.past.values == pytest.approx(earlier.past.values)


def test_cases_depend_on_the_seed_and_not_on_their_number(log):
    def labels(**options):
        made = table_cases(log, "count(*)", by=BY, period="day", **options)
        return [(case.name, case.load()[1]) for case in made[:6:2]]

    assert labels(cases=6) == labels(cases=12) != labels(cases=6, seed=1)


def test_a_segment_with_two_names_gets_no_fault(log):
    twinned = log.assign(city=log.site.map({"a": "A", "b": "B"}).fillna("other"))
    for _, _, label, _ in pairs(twinned, "count(*)", cases=16, by=["site", "city"]):
        assert label in [{"site": site} for site in "cde"]


def test_a_short_table_gives_its_later_half_and_skips_days_without_rows(log):
    gap = log[log.day != "2025-01-15"]
    with pytest.warns(rca.RcaWarning) as warned:
        made = table_cases(gap, "count(*)", by=BY, period="day", cases=100)
    assert "only 18 cases" in str(warned[-1].message)
    assert {case.group for case in made} == {f"2025-01-{d}" for d in range(11, 21) if d != 15}


@pytest.mark.parametrize("grain", ["hour", "day"])
def test_raw_times(grain):
    times = pd.Timestamp("2025-03-01") + pd.to_timedelta(np.arange(0, 14 * 86_400, 47), "s")
    rows = pd.DataFrame({"at": times, "site": np.arange(len(times)) % 5})
    for before, after, _, _ in pairs(rows, "count(*)", 2, by="site", period="at", grain=grain):
        assert after < before


@pytest.mark.parametrize("step", ["1min", "47min", "5h", "31h"])
@pytest.mark.filterwarnings("ignore")
def test_a_case_has_the_grain_that_localize_fits_to_raw_times(step):
    times = pd.date_range("2020-03-01", periods=1500, freq=step)
    rows = pd.DataFrame({"at": times, "site": np.arange(len(times)) % 5})
    cube, _ = table_cases(rows, "count(*)", by="site", period="at", cases=2)[1].load()
    assert cube.past.unit == rca.localize(rows, "count(*)", by="site", period="at").cube.past.unit


def test_monthly_rates_stay_rates():
    cells = product(pd.date_range("2023-01-01", "2024-12-31"), "abcd")
    rows = pd.DataFrame(cells, columns=["day", "site"]).assign(bad=1, n=10)
    for _, after, _, _ in pairs(rows, "sum(bad) / sum(n)", by="site", grain="month"):
        assert 0.35 < after < 0.85


@pytest.mark.parametrize(
    ("measure", "options", "message"),
    [
        ("median(price)", {}, "sums, counts, rates and averages"),
        ("count(*)", {"severity": 2}, "at most 1"),
        ("count(*)", {"where": "day < '2025-01-04'"}, "more than 4 periods"),
        ("count(*)", {"by": "sight"}, "Did you mean 'site'"),
        ("count(*)", {"by": []}, "has no place"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_mistakes(log, measure, options, message):
    with pytest.raises(rca.RcaError, match=message):
        table_cases(log, measure, **{"by": BY, "period": "day"} | options)[0].load()


@pytest.mark.parametrize(("name", "questions"), [("flights", 5), ("shop", 1), ("traffic", 1)])
def test_the_public_tables(data_folder, name, questions):
    made = load_dataset(name, cases=10, root=data_folder)
    assert len({case.name.partition("/")[0] for case in made}) == questions
    cube, (label,) = made[0].load()
    assert len(cube.past) >= 60
    assert cube.mask(label).any()


def test_faults_of_several_sizes_and_causes(log):
    sizes = (1, 0.25)
    made = table_cases(log, "count(*)", by=BY, period="day", cases=12, sizes=sizes, max_causes=3)
    assert [case.size for case in made[::2]] == [*sizes] * 3
    for faulty, untouched, count in zip(made[::2], made[1::2], [1, 1, 2, 2, 3, 3], strict=True):
        (after, labels), before = faulty.load(), untouched.load()[0].target[:, 0]
        masks = np.array([after.mask(label) for label in labels])
        assert len(set(labels)) == count
        assert np.array_equal(after.target[~masks.any(axis=0), 0], before[~masks.any(axis=0)])
        assert before[masks.any(axis=0)].sum() < 0.7 * before.sum()
        for mask in masks:
            own = mask & (masks.sum(axis=0) == 1)
            assert before[own].sum() > before[mask].sum() / 2
            lost = 1 - after.target[own].sum() / before[own].sum()
            assert 0.6 * faulty.size - 0.09 < lost < 0.9 * faulty.size + 0.09


def test_the_public_table_of_several_sizes_has_only_faulty_cases(data_folder):
    made = load_dataset("flights-by-size", root=data_folder)
    assert pd.Series([case.size for case in made]).value_counts().tolist() == [30] * 4
    assert len(made[-1].load()[1]) == 3
