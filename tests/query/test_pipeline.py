"""The steps of `load_cube`: what dropping subtotals keeps, and how often a step runs."""

import pandas as pd
import pytest

import rca_shapley as rca
from rca_shapley.query import pipeline, subtotals

# The segment with no label is a real one, and the total includes it.
WIDE = pd.DataFrame(
    {"g": ["a", "b", None, "Total"], "plan": [413, 977, 58, 1448], "real": [388, 504, 91, 983]}
)
LONG = WIDE.rename(columns={"plan": 1, "real": 2}).melt("g", var_name="p", value_name="x")
LONG = LONG.astype({"p": int})


@pytest.mark.parametrize("small_table", [subtotals.SMALL_TABLE, 2], ids=["small", "large"])
@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (LONG, {"measure": "sum(x)", "period": "p"}),
        (WIDE, {"reference": "plan", "target": "real"}),
    ],
    ids=["long", "wide"],
)
def test_dropping_subtotals_keeps_rows_with_no_label(rows, options, small_table, monkeypatch):
    monkeypatch.setattr(subtotals, "SMALL_TABLE", small_table)
    with pytest.warns(rca.RcaWarning, match="Left out the rows whose g is 'Total'"):
        why = rca.explain(rows, by="g", **options)
    assert (why.reference_value, why.target_value) == (1448, 983)
    assert sorted(why.effects) == [-473, -25, 33]


@pytest.mark.parametrize(("reference", "forecasts"), [("expected", 1), (19, 0)])
@pytest.mark.parametrize("measure", ["sum(x)", "median(x)"])
def test_loading_forecasts_once_and_only_if_asked(measure, reference, forecasts, monkeypatch):
    cubes, choose = [], pipeline.choose_forecast
    monkeypatch.setattr(pipeline, "choose_forecast", lambda c: cubes.append(c) or choose(c))
    rows = pd.DataFrame({"p": range(1, 21), "g": "a", "x": 7})
    why = rca.explain(rows, measure, by="g", period="p", reference=reference)
    assert why.reference_value == pytest.approx(7)
    assert len(cubes) == forecasts
