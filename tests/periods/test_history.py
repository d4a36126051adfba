"""The long history that `localize` reads, and the reference made from it."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import rca_shapley as rca
from rca_shapley.query import build_cube


def cube_of(rows, measure="sum(x)", **options):
    return rca.localize(rows, measure, by="g", period="t", **options).cube


@pytest.mark.parametrize(
    "options", [{}, {"previous": 2}, {"reference": "2024-02-01..2024-02-14"}, {"reference": "-1w"}]
)
@pytest.mark.parametrize("source", ["frame", "csv", "parquet"])
def test_the_past_is_every_day_before_the_target(shop, tmp_path, options, source):
    path = tmp_path / f"a.{source}"
    shop.to_csv(path, index=False) if source == "csv" else shop.to_parquet(path)
    past = cube_of(shop if source == "frame" else path, target="2024-03-01", **options).past
    pivot = shop.pivot(index="t", columns="g", values="x")[:"2024-02-29"]
    assert_allclose(past.values[..., 0], pivot)
    assert past.labels == tuple(pivot.index.strftime("%Y-%m-%d"))
    assert list(past.ages) == list(range(60, 0, -1))
    assert list(past.seasons["weekday"]) == [*pivot.index.day_of_week, 4]


def test_later_periods_change_nothing(shop):
    whole, cut = (cube_of(r, target="2024-02-24") for r in (shop, shop[shop.t <= "2024-02-24"]))
    assert_allclose(whole.reference, cut.reference, rtol=1e-12)


@pytest.mark.parametrize("ask", [rca.localize, rca.explain])
def test_expected_follows_the_week(shop, ask):
    found = ask(shop, "sum(x)", by="g", reference="expected", target="2024-03-09")
    assert found.reference_value == pytest.approx(2500, rel=0.01)
    record = found.to_dict()
    assert record["reference_periods"] == ["expected"]
    assert "weekday" in record["comparison"]["forecast"]


def test_with_few_periods_expected_is_their_mean(shop):
    cube = cube_of(shop, target="2024-01-04")
    assert_allclose(cube.history[..., 0], shop.x[:9].to_numpy().reshape(3, 3))
    assert_allclose(cube.reference, cube.history.mean(axis=0))


def test_closed_days_are_left_out_and_an_outage_is_not(shop):
    rows = shop[(shop.t.dt.day_of_week != 5) & (shop.t != "2024-03-06")]
    past = cube_of(rows).past
    assert past.labels[-3:] == ("2024-03-06", "2024-03-07", "2024-03-08")
    assert list(past.ages[-3:]) == [4, 3, 2]
    assert list(past.rows[-3:].sum(axis=1)) == [0, 3, 3]


def test_a_range_has_earlier_windows_of_its_length(shop):
    past = cube_of(shop, target="2024-03-04..2024-03-10").past
    weeks = shop.groupby([shop.index // 21, "g"]).x.sum().unstack()
    assert_allclose(past.values[..., 0], weeks[:-1])


def test_months_are_scaled_to_the_target():
    rows = pd.DataFrame({"t": pd.date_range("2023-01-15", "2024-02-29"), "g": "a", "x": 1})
    past = cube_of(rows, grain="month").past
    assert past.labels[0] == "2023-02"
    assert_allclose(past.values, 29)


@pytest.mark.parametrize(
    ("measure", "aggregate"), [("median(x)", "median"), ("count(distinct x)", "nunique")]
)
def test_a_non_additive_measure_keeps_each_leafs_own_values(shop, measure, aggregate):
    rows = pd.concat([shop, shop.assign(x=shop.x + 1)[shop.x > 600]]).drop(4)
    found = rca.localize(rows, measure, by="g", target="2024-03-09")
    pivot = rows.pivot_table("x", "t", "g", aggregate)[:"2024-03-08"]
    assert_allclose(
        found.cube.past.values[..., 0], pivot.fillna(0 if "dist" in measure else np.nan)
    )
    references = pd.to_datetime(list(found.explanation.reference_periods))
    assert set(references.day_of_week) == {5}
    each = [rows.x[rows.t == day].agg(aggregate) for day in references]
    assert found.reference_value == pytest.approx(np.mean(each))


def test_a_leaf_long_gone_is_dropped(shop):
    old = shop[(shop.g == "a") & (shop.t < "2024-01-20")].assign(g="old")
    recent = shop[(shop.g == "a") & (shop.t < "2024-03-10")].assign(g="recent")
    assert cube_of(pd.concat([shop, old, recent])).levels == (("a", "b", "c", "recent"),)


def test_the_history_shortens_rather_than_pass_its_limit(shop, monkeypatch):
    monkeypatch.setattr(build_cube, "MAX_HISTORY_VALUES", 100)
    found = rca.localize(shop, "sum(x)", by="g", period="t")
    past = found.cube.past
    assert 4 < len(past) <= 32 and past.labels[-1] == "2024-03-09"
    assert f"shortened from 69 to {len(past)} periods" in found.notes[0]


def test_a_segment_that_vanished_on_the_target_is_found(shop):
    rows = shop[(shop.g != "a") | (shop.t < "2024-03-10")]
    found = rca.localize(rows, "sum(x)", by=[], where={"g": "a"})
    assert (found.reference_value, found.target_value) == (pytest.approx(1000, rel=0.02), 0)


def test_a_blackout_longer_than_the_data_is_in_the_past(shop):
    past = cube_of(shop[(shop.t < "2024-01-21") | (shop.t > "2024-03-08")]).past
    assert list(past.rows.sum(axis=1)) == [3] * 20 + [0] * 48 + [3]


def test_sundays_that_stopped_are_in_the_past():
    days = pd.date_range("2024-01-01", "2024-04-20")
    stopped = (days.day_of_week == 6) & (days > "2024-02-01")
    past = cube_of(pd.DataFrame({"t": days[~stopped], "g": "a", "x": 1})).past
    assert list(past.rows[:, 0] == 0) == list(stopped[:-1])


@pytest.mark.parametrize("source", ["pandas", "polars", "lazy", "arrow", "parquet"])
def test_seasons_follow_the_zone_that_the_column_carries(tmp_path, source):
    hours = pd.date_range("2024-03-29", periods=100, freq="h", tz="Europe/Berlin")
    rows = pd.DataFrame({"t": hours, "g": "a", "x": 1})
    rows.to_parquet(tmp_path / "a.parquet")
    data = {
        "pandas": rows,
        "polars": pl.from_pandas(rows),
        "lazy": pl.from_pandas(rows).lazy(),
        "arrow": pa.table(rows),
        "parquet": tmp_path / "a.parquet",
    }[source]
    past = cube_of(data, grain="hour").past
    assert list(past.seasons["time of day"]) == list(hours.hour)
    assert past.labels[0] == "2024-03-28 23:00+00:00"
    in_utc = cube_of(data, grain="hour", timezone="UTC").past
    assert list(in_utc.seasons["time of day"]) == list(hours.tz_convert("UTC").hour)


def test_a_history_read_in_pieces_is_the_same(shop, monkeypatch):
    rows = pd.concat([shop, shop[(shop.g == "a") & (shop.t < "2024-01-20")].assign(g="a0")])
    whole = rca.incidents(rows, "sum(x)", by="g", period="t")
    monkeypatch.setattr(build_cube, "_FIRST_PIECE", 20)
    monkeypatch.setattr(build_cube, "_PIECE_CELLS", 50)
    pieces = rca.incidents(rows, "sum(x)", by="g", period="t")
    assert pieces.timeline.actual.tolist() == pytest.approx(rows.groupby("t").x.sum().tolist())
    assert pieces.incidents == whole.incidents != []
