"""Reading a table's labels and values for the search for totals.

A scan that leaves out total rows, and says so.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from sqlglot import exp

from rca_shapley.errors import RcaError, listing
from rca_shapley.io.csv_sniffer import TOTAL
from rca_shapley.io.options import how
from rca_shapley.measures.measure import Measure
from rca_shapley.query.dimensions import as_list, has_column, is_nested
from rca_shapley.query.long_format import scan_period_table
from rca_shapley.query.partial_aggregates import is_partial
from rca_shapley.query.request import Scanned, Selection
from rca_shapley.query.subtotal_detection import Cells, find_totals
from rca_shapley.query.wide_format import choose_sides, refuse_columns_as_periods, scan_leaf_table
from rca_shapley.sql.dialects import Dialect, Table, is_integer, value_kind

_MOST_OTHER_COLUMNS = 12
_MOST_CELLS = 2_000_000


@dataclass(frozen=True)
class Survey:
    columns: list[str]
    """The label columns of the cells."""
    everything: Cells
    selected: Cells | None
    """The rows that `where` keeps, if it leaves out any."""


@dataclass(frozen=True, kw_only=True)
class Surveyor:
    table: Table
    periods: Sequence[str]
    dimensions: Sequence[str]
    values: Sequence[str]
    condition: str = "TRUE"

    def first_rows(self, count: int) -> Survey | None:
        return self._survey("{}", f"LIMIT {count}")

    def all_rows(self) -> Survey | None:
        keys = ", ".join(str(place + 1) for place in range(len(self._columns) + 1))
        return self._survey("sum({})", f"GROUP BY {keys} LIMIT {_MOST_CELLS + 1}")

    @property
    def _columns(self) -> list[str]:
        """Totals may be marked in a column that the question does not use."""
        table, used = self.table, [*self.periods, *self.dimensions]
        others = [
            column
            for column in ([] if table.is_lazy else table.columns)
            if column not in [*used, *self.values] and _may_hold_labels(table.types[column])
        ]
        others.sort(key=lambda column: is_integer(table.types[column]))
        return list(dict.fromkeys([*used, *others[:_MOST_OTHER_COLUMNS]]))

    def _select(self, figure: str) -> str:
        table = self.table
        numbers = ["1", *(list(map(table.number, self.values)) or ["0"])]
        cells = [
            *map(table.label, self._columns),
            f"coalesce({self.condition}, FALSE)",
            *(f"CAST({figure.format(number)} AS DOUBLE)" for number in numbers),
        ]
        return f"SELECT {', '.join(f'{c} AS c{n}' for n, c in enumerate(cells))} FROM {table.sql}"

    def _survey(self, figure: str, ending: str) -> Survey | None:
        """None if there is too much to hold, or a value that cannot be read."""
        try:
            result = self.table.query(f"{self._select(figure)} {ending}")
        except RcaError:
            return None  # The scan reports it, if the question needs that value.
        return self._cells(result) if 0 < len(result) <= _MOST_CELLS else None

    def _cells(self, result: pa.Table) -> Survey:
        used, count = [*self.periods, *self.dimensions], len(self._columns)
        # Other whole numbers are mostly further values, unless a ROLLUP has left gaps in them.
        places = {
            column: place
            for place, column in enumerate(self._columns)
            if column in used
            or not is_integer(self.table.types[column])
            or result[place].null_count
        }
        labels, kept = result.select(list(places.values())), result[count].to_numpy()
        values = np.stack([column.to_numpy() for column in result.columns[count + 1 :]], axis=1)
        periods = tuple(n for n, column in enumerate(places) if column in self.periods)
        selected = None if kept.all() else Cells.of_rows(labels.filter(kept), values[kept], periods)
        return Survey(list(places), Cells.of_rows(labels, values, periods), selected)


def _may_hold_labels(type_name: str) -> bool:
    if value_kind(type_name) == "number":
        return is_integer(type_name)
    return not is_nested(type_name) and type_name not in ("BLOB", "INTERVAL")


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
