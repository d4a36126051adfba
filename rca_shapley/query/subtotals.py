"""Finding a table's subtotal rows, and dropping them so that nothing is counted twice.

This module reads the cells and words the warnings. `subtotal_detection` does the arithmetic.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from sqlglot import exp

from rca_shapley.errors import RcaError, listing
from rca_shapley.io.options import how
from rca_shapley.io.total_labels import TOTAL
from rca_shapley.measures.measure import Measure
from rca_shapley.query.dimensions import as_list, has_column, is_nested
from rca_shapley.query.long_format import period_columns
from rca_shapley.query.partial_aggregates import is_partial
from rca_shapley.query.request import QueryResult, Selection
from rca_shapley.query.subtotal_detection import Cells, find_totals
from rca_shapley.query.wide_format import choose_sides, number_columns, refuse_columns_as_periods
from rca_shapley.sql.column_types import is_integer, value_kind
from rca_shapley.sql.dialects import Dialect
from rca_shapley.sql.table import Table

SMALL_TABLE = 20_000
"""A table of up to this many rows is searched for subtotals before it is aggregated."""
_SAMPLE_ROWS = 2_000
_MAX_LABELS_READ = 10_000
_MAX_OTHER_COLUMNS = 12
_MAX_CELLS = 2_000_000


@dataclass(frozen=True, kw_only=True)
class Subtotals:
    """The rows that add up other rows, and what to tell the user about them."""

    labels: dict[str, list[Any]] = field(default_factory=dict)
    """A row is a subtotal if, in any of these columns, it has one of the listed labels."""
    warnings: tuple[str, ...] = ()
    deferred: bool = False
    """Whether the table is large, so that the search waits for `find_subtotals_from_cube`."""


def find_subtotals(
    table: Table, dialect: Dialect, selection: Selection, measure: Measure | None
) -> Subtotals:
    """Search a small table for subtotal rows. For a large one, defer the search."""
    if measure is not None and not period_columns(table, selection):
        refuse_columns_as_periods(table, selection)
    if table.keeps_totals or is_partial(table):
        return Subtotals()
    reader = _cell_reader(table, selection, measure, selection.by)
    if not _is_small(table):
        return Subtotals(deferred=True)
    cells = reader.with_where(dialect, selection).first_rows(SMALL_TABLE)
    return _classify(cells, _named_labels(table, selection, measure), in_order=True)


def find_subtotals_from_cube(
    table: Table,
    dialect: Dialect,
    selection: Selection,
    measure: Measure | None,
    result: QueryResult,
) -> Subtotals:
    """Search a large table, but only if its cube or the start of a text file suggests subtotals."""
    reader = _cell_reader(table, selection, measure, result.cube.dimensions)
    start = reader.first_rows(_SAMPLE_ROWS) if table.is_text else None
    suspect = _is_suspect(Cells.of_cube(result.cube)) or (start and _is_suspect(start.everything))
    # A total at the foot of a file would show neither as a leaf nor as a row without a period.
    hidden = table.is_text and not reader.dimensions and (table.pair_column or measure is None)
    if not (suspect or hidden):
        return Subtotals()
    cells = reader.with_where(dialect, selection).all_rows()
    return _classify(cells, _named_labels(table, selection, measure), in_order=False)


def drop_subtotals(table: Table, dialect: Dialect, subtotals: Subtotals) -> Table:
    """Return the table without its subtotal rows."""
    if not subtotals.labels:
        return table
    tests = [dialect.one_of(table.label(c), labels) for c, labels in subtotals.labels.items()]
    # A NULL label makes its test NULL, and a bare NOT would drop that row too.
    return table.filtered(f"NOT coalesce({' OR '.join(tests)}, FALSE)")


@dataclass(frozen=True)
class TableCells:
    """A table's values, summed for each combination of its labels."""

    columns: list[str]
    """These are the names of the label columns."""
    everything: Cells
    selected: Cells | None
    """These are the cells of the rows that `where` keeps, or None if it keeps them all."""


@dataclass(frozen=True, kw_only=True)
class CellReader:
    """Reads a table's labels and values as the cells in which to look for subtotals."""

    table: Table
    periods: Sequence[str]
    dimensions: Sequence[str]
    values: Sequence[str]
    """These are the numeric columns that the measure reads, beginning with those that it sums."""
    summed: int
    condition: str = "TRUE"

    def with_where(self, dialect: Dialect, selection: Selection) -> "CellReader":
        """Return a reader that also tells which rows the selection's `where` keeps."""
        if selection.where is None:
            return self
        return replace(self, condition=selection.dimensions_and_filter(self.table, dialect, [])[1])

    def first_rows(self, count: int) -> TableCells | None:
        """Return the cells of the first rows, with the labels in the table's own order."""
        return self._query_cells("{}", f"LIMIT {count}")

    def all_rows(self) -> TableCells | None:
        """Return the cells of the whole table, grouped in the engine."""
        keys = ", ".join(str(place + 1) for place in range(len(self._columns) + 1))
        return self._query_cells("sum({})", f"GROUP BY {keys} LIMIT {_MAX_CELLS + 1}")

    @property
    def _columns(self) -> list[str]:
        """Return the label columns, with some unused ones, since any may mark the subtotals."""
        table, used = self.table, [*self.periods, *self.dimensions]
        others = [
            column
            for column in ([] if table.is_lazy else table.columns)
            if column not in [*used, *self.values] and _may_hold_labels(table.types[column])
        ]
        others.sort(key=lambda column: is_integer(table.types[column]))
        return list(dict.fromkeys([*used, *others[:_MAX_OTHER_COLUMNS]]))

    @property
    def _other_numbers(self) -> list[str]:
        """Return some numeric columns that are not in use, since a true total adds those up too."""
        used = [*self.periods, *self.dimensions, *self.values]
        numbers = [] if self.table.is_lazy else number_columns(self.table)
        return [column for column in numbers if column not in used][:_MAX_OTHER_COLUMNS]

    def _select(self, figure: str) -> str:
        """Return a SELECT of the labels, the filter's result, a row count and the values.

        `figure` is the template for each number, such as "sum({})".
        """
        table = self.table
        # Unlike `table.number`, a cast does not fail on a stray word in a column that is not used.
        others = [f"try_cast({table.label(column)} AS DOUBLE)" for column in self._other_numbers]
        numbers = ["1", *([*map(table.number, self.values), *others] or ["0"])]
        cells = [
            *map(table.label, self._columns),
            f"coalesce({self.condition}, FALSE)",
            *(f"CAST({figure.format(number)} AS DOUBLE)" for number in numbers),
        ]
        return f"SELECT {', '.join(f'{c} AS c{n}' for n, c in enumerate(cells))} FROM {table.sql}"

    def _query_cells(self, figure: str, ending: str) -> TableCells | None:
        """Run the query. Return None if it gives no rows or too many, or a value is unreadable."""
        try:
            result = self.table.query(f"{self._select(figure)} {ending}")
        except RcaError:
            return None  # Aggregation reports it, if the measure needs that value.
        return self._cells(result) if 0 < len(result) <= _MAX_CELLS else None

    def _cells(self, result: pa.Table) -> TableCells:
        """Sum the query's result into cells, for all the rows and for those that `where` keeps."""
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
        cells = partial(Cells.of_rows, periods=periods, measured=self.summed)
        selected = None if kept.all() else cells(labels.filter(kept), values[kept])
        return TableCells(list(places), cells(labels, values), selected)


def _cell_reader(
    table: Table, selection: Selection, measure: Measure | None, dimensions: Any
) -> CellReader:
    """Return a reader of the period columns, these dimensions and the measure's value columns."""
    summed, others = _value_columns(table, selection, measure)
    return CellReader(
        table=table,
        periods=_label_columns(table, period_columns(table, selection)),
        dimensions=_label_columns(table, dimensions),
        values=[*summed, *others],
        summed=len(summed),
    )


def _may_hold_labels(type_name: str) -> bool:
    """Return True if a column of this SQL type may hold labels, rather than measurements."""
    if value_kind(type_name) == "number":
        return is_integer(type_name)
    return not is_nested(type_name) and type_name not in ("BLOB", "INTERVAL")


def _is_small(table: Table) -> bool:
    """Return True if the table is not lazy, and has at most SMALL_TABLE rows."""
    if table.row_count is not None:
        return table.row_count <= SMALL_TABLE
    beyond = f"SELECT 1 FROM {table.sql} LIMIT 1 OFFSET {SMALL_TABLE}"
    return not table.is_lazy and not len(table.query(beyond))


def _is_suspect(cells: Cells) -> bool:
    """Return True if some label is a word for a total, or some cells add up others."""
    labels = (str(label) for column in cells.labels for label in column[:_MAX_LABELS_READ])
    return any(map(TOTAL.fullmatch, labels)) or bool(find_totals(cells, in_order=False))


def _classify(
    survey: TableCells | None, named: Mapping[str, list[str]], *, in_order: bool
) -> Subtotals:
    """Return the labels that surely mark subtotals, with warnings for them and for doubtful ones.

    `named` has patterns for the labels that the user names. `in_order` says that the labels are in
    the table's own order, so that their position is evidence.
    """
    if survey is None:
        return Subtotals()
    cells = survey.selected or survey.everything
    # `where` may leave too few parts to judge by, so the whole table is searched as well.
    overall = find_totals(survey.everything, in_order=in_order) if survey.selected else []
    sure = {(each.column, label) for each in overall if each.is_sure for label in each.labels}
    totals: dict[str, list[Any]] = {}
    warnings = []
    for finding in find_totals(cells, in_order=in_order):
        column, rest = (
            survey.columns[finding.column],
            cells.without(finding.column, finding.members),
        )
        rows = _rows_with(column, finding.labels)
        is_sure = finding.is_sure or {(finding.column, x) for x in finding.labels} <= sure
        # Rows that the user names are never dropped, unless their parts carry that name too.
        loses_named = any(
            _has_match(named[name], cells.present(place) - rest.present(place))
            for place, name in enumerate(survey.columns)
            if name in named
        )
        # A measure that picks out a total, as profit picks out revenue, counts nothing twice.
        is_meant = not survey.selected and _has_match(named.get(column, ()), finding.labels)
        if is_sure and not loses_named:
            totals.setdefault(column, []).extend(finding.labels)
            warnings.append(
                f"Left out {rows}: they add up other rows, which would be counted twice. "
                f"To keep them, say {how('keep_totals', True)}."
            )
        elif finding.column not in cells.periods and not is_meant:
            warnings.append(_kept_warning(rows))
        cells = rest
    for finding in overall:
        left = cells.present(finding.column)
        if len(left) > 1 and (labels := [label for label in finding.labels if label in left]):
            warnings.append(_kept_warning(_rows_with(survey.columns[finding.column], labels)))
    return Subtotals(labels=totals, warnings=tuple(warnings))


def _kept_warning(rows: str) -> str:
    return (
        f"Kept {rows}, though they look like totals. If they are, their parts are counted twice: "
        "leave them out with --where (where=)."
    )


def _rows_with(column: str, labels: list[Any]) -> str:
    """Return a phrase such as "the rows whose region is 'Total'"."""
    shown = ("empty" if label in (None, "") else repr(str(label)) for label in labels)
    return f"the rows whose {column} is {listing(shown)}"


def _named_labels(
    table: Table, selection: Selection, measure: Measure | None
) -> dict[str, list[str]]:
    """Return, by column, regular expressions for the labels that `where` or the measure names."""
    where = selection.parse_where(table)
    patterns: dict[str, list[str]] = defaultdict(list)
    for name, values in where.terms.items():
        texts = ["" if value is None else str(value) for value in values]
        for label in _label_columns(table, name):
            patterns[label] += [re.escape(x) for text in texts for x in (text, *text.split(","))]
    parts = measure.submeasures if measure else ()
    nodes = [*where.conditions, *(n for p in parts for n in (*p.arguments, p.condition) if n)]
    for column in (column for node in nodes for column in node.find_all(exp.Column)):
        test = column.find_ancestor(exp.Predicate) or column.parent
        if test is None or not has_column(table, column.name):
            continue
        # LIKE, starts_with() and their kin take a piece of a label.
        rest = "" if isinstance(test, exp.EQ | exp.NEQ | exp.In | exp.Is | exp.Case) else ".*"
        for value in test.find_all(exp.Literal, exp.Null):
            text = (
                re.escape(value.name).replace("%", ".*") if isinstance(value, exp.Literal) else ""
            )
            patterns[table.find(column.name)].append(rest + text + rest)
    return patterns


def _has_match(patterns: Iterable[str], labels: Iterable[Any]) -> bool:
    """Return True if a pattern matches a whole label in any case. A missing label is empty."""
    texts = ["" if label is None else str(label) for label in labels]
    return any(re.fullmatch(pattern, text, re.I) for pattern in patterns for text in texts)


def _label_columns(table: Table, names: Any) -> list[str]:
    """Return the named columns that exist and hold single values. Later steps report others."""
    given = [] if names is None else as_list(names)
    columns = [table.find(name) for name in given if has_column(table, name)]
    return [column for column in columns if not is_nested(table.types[column])]


def _value_columns(
    table: Table, selection: Selection, measure: Measure | None
) -> tuple[list[str], list[str]]:
    """Return the numeric columns that the measure sums as they are, and the others it reads."""
    if measure is None:
        return choose_sides(table, selection).columns, []
    parts = [part for part in measure.submeasures if part.operation not in ("count", "distinct")]
    summed = [n for part in parts if part.additive for n in part.arguments]
    read = [column for part in parts for n in part.arguments for column in n.find_all(exp.Column)]

    def numeric(nodes: Iterable[Any]) -> list[str]:
        names = _label_columns(table, [node.name for node in nodes if isinstance(node, exp.Column)])
        return [name for name in dict.fromkeys(names) if name in number_columns(table)]

    return numeric(summed), [name for name in numeric(read) if name not in numeric(summed)]
