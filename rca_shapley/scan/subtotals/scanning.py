"""A scan that leaves out total rows, and says so."""

from dataclasses import replace
from typing import Any

import numpy as np
from sqlglot import exp

from rca_shapley.engines.base import Dialect, Table, value_kind
from rca_shapley.errors import listing
from rca_shapley.measures.measure import Measure
from rca_shapley.reading.footers import TOTAL
from rca_shapley.reading.options import how
from rca_shapley.scan.dimensions import as_list, has_column, is_nested
from rca_shapley.scan.leaf_table import scan_leaf_table
from rca_shapley.scan.partial import is_partial
from rca_shapley.scan.period_table import scan_period_table
from rca_shapley.scan.selection import Scanned, Selection
from rca_shapley.scan.sides import choose_sides, refuse_columns_as_periods
from rca_shapley.scan.subtotals.cells import Cells
from rca_shapley.scan.subtotals.finding import find_totals
from rca_shapley.scan.subtotals.survey import Survey, Surveyor

SMALL_TABLE = 20_000
_SAMPLE_ROWS = 2_000
_MOST_LABELS_READ = 10_000


def scan_details(
    table: Table, dialect: Dialect, selection: Selection, measure: Measure | None
) -> Scanned:
    """Scan the rows that are not totals of other rows.

    A small table is searched for totals first. A large one is scanned as it is, and read again
    only if the cube, or the start of a text file, gives reason to.
    """

    def scan(rows: Table) -> Scanned:
        if measure is None:
            return scan_leaf_table(rows, dialect, selection)
        return scan_period_table(rows, dialect, selection, measure)

    periods = _period_columns(table, selection)
    if measure is not None and not (periods or selection.period):
        refuse_columns_as_periods(table, selection)
    if table.keeps_totals or is_partial(table):
        return scan(table)
    surveyor = Surveyor(
        table=table,
        periods=periods,
        dimensions=_label_columns(table, selection.by),
        values=_value_columns(table, selection, measure),
    )

    def selecting(surveyor: Surveyor) -> Surveyor:
        if selection.where is None:
            return surveyor
        return replace(surveyor, condition=selection.slicing(table, dialect, [])[1])

    scanned = survey = None
    if _is_small(table):
        survey = selecting(surveyor).first_rows(SMALL_TABLE)
    else:
        scanned = scan(table)
        surveyor = replace(surveyor, dimensions=_label_columns(table, scanned.cube.dimensions))
        start = surveyor.first_rows(_SAMPLE_ROWS) if table.is_text else None
        if _is_suspect(Cells.of_cube(scanned.cube)) or (start and _is_suspect(start.everything)):
            survey = selecting(surveyor).all_rows()
    totals, warnings = _review(survey, in_order=scanned is None) if survey else ({}, [])
    if totals:
        tests = (dialect.one_of(table.label(column), labels) for column, labels in totals.items())
        scanned = scan(table.filtered(f"NOT coalesce({' OR '.join(tests)}, FALSE)"))
    scanned = scanned or scan(table)
    return replace(scanned, warnings=(*warnings, *scanned.warnings))


def _is_small(table: Table) -> bool:
    beyond = f"SELECT 1 FROM {table.sql} LIMIT 1 OFFSET {SMALL_TABLE}"
    return not table.is_lazy and not len(table.query(beyond))


def _is_suspect(cells: Cells) -> bool:
    return any(map(_called_total, cells.labels)) or bool(find_totals(cells, in_order=False))


def _review(survey: Survey, *, in_order: bool) -> tuple[dict[str, list[Any]], list[str]]:
    """For some columns the labels to leave out, and what to tell the user."""
    cells = survey.selected or survey.everything
    findings = find_totals(cells, in_order=in_order)
    totals: dict[str, list[Any]] = {}
    warnings = []
    for finding in findings:
        column = survey.columns[finding.column]
        rows = _rows_with(column, finding.labels)
        if finding.is_sure:
            totals.setdefault(column, []).extend(finding.labels)
            warnings.append(
                f"Left out {rows}: they add up other rows, which would be counted twice. "
                f"To keep them, say {how('keep_totals', True)}."
            )
        else:
            warnings.append(
                f"The values of {rows} equal sums of other rows. They were kept; if they are "
                "totals, everything is counted twice: leave them out with --where (where=)."
            )
        cells = cells.without(finding.column, finding.members)
    # These do not add up here, perhaps since `where` or an export left out some of their parts.
    elsewhere = find_totals(survey.everything, in_order=in_order) if survey.selected else []
    for place, column in enumerate(survey.columns):
        left = [cells.labels[place][code] for code in np.unique(cells.codes[:, place])]
        known = [x for each in elsewhere if each.column == place for x in each.labels if x in left]
        if len(left) > 1 and (labels := known or _called_total(left)):
            warnings.append(
                f"Kept {_rows_with(column, labels)}, though they look like totals. If they are, "
                "their parts are counted twice: leave them out with --where (where=)."
            )
    return totals, warnings


def _rows_with(column: str, labels: list[Any]) -> str:
    shown = ("empty" if label in (None, "") else repr(str(label)) for label in labels)
    return f"the rows whose {column} is {listing(shown)}"


def _called_total(labels: list[Any]) -> list[str]:
    texts = (label for label in labels[:_MOST_LABELS_READ] if isinstance(label, str))
    return [text for text in texts if TOTAL.fullmatch(text) and text != "sum"]


def _label_columns(table: Table, names: Any) -> list[str]:
    """The named columns that exist and hold single values. The scan reports any others."""
    given = [] if names is None else as_list(names)
    columns = [table.find(name) for name in given if has_column(table, name)]
    return [column for column in columns if not is_nested(table.types[column])]


def _period_columns(table: Table, selection: Selection) -> list[str]:
    given = table.pair_column or selection.period
    if isinstance(given, str) and not has_column(table, given):
        given = given.split(",")
    times = [column for column in table.columns if value_kind(table.types[column]) == "time"]
    return _label_columns(table, given or times or "period")


def _value_columns(table: Table, selection: Selection, measure: Measure | None) -> list[str]:
    if measure is None:
        return choose_sides(table, selection).columns
    parts = (part for part in measure.submeasures if part.operation not in ("count", "distinct"))
    arguments = (node for part in parts for node in part.arguments)
    names = [column.name for node in arguments for column in node.find_all(exp.Column)]
    columns = dict.fromkeys(_label_columns(table, names))
    return [column for column in columns if value_kind(table.types[column]) == "number"]
