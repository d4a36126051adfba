"""Stored results name the release that wrote them."""

import csv
import io
import json

import pandas as pd
import pytest

import rca_shapley as rca
from rca_shapley.reports.export import to_csv, to_json


def orders(dimension):
    rows = pd.DataFrame({"day": pd.date_range("2025-03-01", periods=30).repeat(3)})
    rows = rows.assign(**{dimension: list("abc") * 30}, orders=500)
    rows.loc[88, "orders"] = 100
    return rows


def first_row(result):
    return next(csv.DictReader(io.StringIO(to_csv(result))))


@pytest.mark.parametrize("ask", [rca.explain, rca.localize, rca.incidents])
def test_json_and_the_last_column_of_csv_have_the_version(ask):
    result = ask(orders("os"), "sum(orders)", by="os", period="day")
    assert json.loads(to_json(result))["rca_shapley_version"] == rca.__version__
    assert first_row(result).popitem() == ("rca_shapley_version", rca.__version__)


def test_a_dimension_of_that_name_keeps_its_values():
    name = "rca_shapley_version"
    row = first_row(rca.explain(orders(name), "sum(orders)", by=name, period="day"))
    assert (row[name], row[f"result.{name}"]) == ("a", rca.__version__)
