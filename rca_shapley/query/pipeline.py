"""The data's path from a source to a cube. Start reading the package here."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rca_shapley.cube import Cube, Forecast
from rca_shapley.query.build_cube import aggregate_periods, apply_forecast
from rca_shapley.query.diagnostics import add_diagnostics
from rca_shapley.query.long_format import centre_variances, plan_periods, prepare_query
from rca_shapley.query.request import QueryResult, Selection
from rca_shapley.query.source import open_source
from rca_shapley.query.subtotals import drop_subtotals, find_subtotals, find_subtotals_from_cube
from rca_shapley.query.wide_format import aggregate_columns, choose_sides


def load_cube(data: Any, read: Mapping[str, Any] | None, selection: Selection) -> QueryResult:
    """Read `data` into a cube, and return it with its period labels, notes and warnings.

    The loop usually runs once. Two faults show only in the aggregates, and each costs one more
    pass: a variance that has lost its digits, and subtotal rows in a large table.
    """
    measure, query = selection.parse_measure(), None
    with open_source(data, read) as (table, dialect):
        subtotals = find_subtotals(table, dialect, selection, measure)
        while True:
            rows = drop_subtotals(table, dialect, subtotals)
            if measure is None:  # A wide table: the reference and the target are columns.
                sides = choose_sides(rows, selection)
                result = aggregate_columns(rows, dialect, selection, sides)
            else:  # A long table: they are values of a period column.
                query = query or prepare_query(rows, dialect, selection, measure)
                with plan_periods(query) as scan:
                    built = aggregate_periods(scan)
                    if built.needs_forecast:
                        built = apply_forecast(scan, built, choose_forecast(built.cube))
                    result = add_diagnostics(query, scan, built)
                if centred := centre_variances(query, built.variance_centres):
                    query = centred
                    continue
            if subtotals.deferred:
                subtotals = find_subtotals_from_cube(table, dialect, selection, measure, result)
                if subtotals.labels:
                    query = None
                    continue
            warnings = (*subtotals.warnings, *result.warnings)
            return replace(result, warnings=warnings, where=selection.parse_where(table).text)


def choose_forecast(cube: Cube) -> Forecast:
    """Return the cube's forecast. Its module loads SciPy, which most explanations do without."""
    from rca_shapley import forecast

    return forecast.choose_forecast(cube)
