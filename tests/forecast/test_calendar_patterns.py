"""The forecast of patterns that a mean of earlier periods cannot follow."""

import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca


def days_to(last, count=240):
    return pd.date_range(end=last, periods=count)


def week(days):
    return np.where(days.day_of_week > 4, 0.6, 1)


def last_working_days(days):
    return days == days + pd.offsets.BMonthEnd(0)


PATTERNS = {
    "growth": (days_to("2025-06-18", 90), lambda d: 1.02 ** np.arange(90) * week(d)),
    "month end": (days_to("2025-04-30"), lambda d: 1 + 2 * d.is_month_end),
    "end of February": (days_to("2025-02-28"), lambda d: 1 + 2 * d.is_month_end),
    "last working day": (days_to("2024-06-28"), lambda d: week(d) * (1 + last_working_days(d))),
    "two seasons": (days_to("2025-05-01"), lambda d: week(d) * (1 + (d.day == 1))),
    "fortnight": (days_to("2025-06-20", 113), lambda d: 1 + 2 * (np.arange(113) % 14 == 0)),
    "ten days": (days_to("2025-06-20", 111), lambda d: week(d) * (1 + (np.arange(111) % 10 == 0))),
    "December": (
        pd.date_range("2015-01-01", "2024-12-01", freq="MS"),
        lambda d: 1.005 ** np.arange(120) * (1 + 0.6 * (d.month == 12)),
    ),
}


@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_segments_own_pattern_is_expected(pattern):
    times, shape = PATTERNS[pattern]
    means = 2000 * np.column_stack([shape(times), *np.ones((3, len(times)))])
    errors, alarms = [], 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        counts = rng.poisson(means * rng.lognormal(0, 0.02, means.shape))
        rows = pd.DataFrame(counts, times.rename("t"), list("abcd")).melt(ignore_index=False)
        where = rca.localize(rows.reset_index(), "sum(value)", by="variable", period="t")
        errors.append(where.cube.reference[0, 0] / means[-1, 0] - 1)
        alarms += bool(where.causes)
    assert np.median(np.abs(errors)) < 0.03 and np.abs(errors).max() < 0.1
    assert alarms <= 1


def test_a_thin_leaf_borrows_the_growth_and_the_week_of_its_segment():
    days, rng = days_to("2025-06-21", 100), np.random.default_rng(0)
    means = 0.3 * np.column_stack([1.015 ** np.arange(100) * week(days), np.ones(100)])
    index = pd.MultiIndex.from_product([days, ["a", "b"], range(300)], names=["t", "g", "item"])
    rows = index.to_frame(index=False).assign(n=rng.poisson(means.repeat(300)))
    why = rca.explain(rows, "sum(n)", by=["g", "item"], period="t", reference="expected")
    leaves = why.segment_values().iloc[:, 0]
    assert leaves["a"].mean() == pytest.approx(means[-1, 0], rel=0.08)
    assert leaves["a"].std() < 0.35 * means[-1, 0]


def test_a_variance_is_expected_from_whole_periods_and_so_is_never_negative():
    days, rng = days_to("2025-06-21", 60).repeat(40), np.random.default_rng(0)
    rows = pd.DataFrame({"t": days, "g": list("ab") * 1200, "x": rng.normal(50 * week(days), 2)})
    why = rca.explain(rows, "var_samp(x)", by="g", period="t", reference="expected")
    assert why.reference_value == pytest.approx(4, rel=0.25)
