"""A database's table as a `Table`. Queries run on the user's connection."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any
from uuid import uuid4

import numpy as np
import pyarrow as pa
from sqlglot import exp

from rca_shapley.errors import RcaError, RcaWarning
from rca_shapley.sql.column_types import iso_times, value_kind
from rca_shapley.sql.connection import SqlSource, from_item, open_session
from rca_shapley.sql.engines import DUCKDB, MARIADB, POSTGRES, SQLITE, generic_dialect
from rca_shapley.sql.live_columns import (
    NOT_A_NUMBER,
    SAMPLE_ROWS,
    LiveColumn,
    iso_type,
    read_columns,
    sampled_column,
)
from rca_shapley.sql.remote import PAIR_COLUMN, TIME_KINDS, RemoteTable, read_keep_totals
from rca_shapley.sql.session import Session
from rca_shapley.sql.translate import caution, respell, transpile

_SCANNED = {each.name: each for each in (MARIADB, POSTGRES, SQLITE)}


@contextmanager
def open_live(data: Any, read: Mapping[str, Any] | None) -> Iterator["LiveTable"]:
    """Open what `from_sql` returned, or a (reference, target) pair on one connection."""
    keeps_totals = read_keep_totals(read, "a database's table")
    sides = data if isinstance(data, tuple) else (data,)
    if (
        len(sides) != 1 + isinstance(data, tuple)
        or not all(isinstance(side, SqlSource) for side in sides)
        or sides[0].connection != sides[-1].connection
    ):
        raise RcaError(
            "A (reference, target) pair from a database is two tables on one connection."
        )
    with open_session(sides[0]) as session:
        items = [from_item(side.table, session.dialect) for side in sides]
        yield LiveTable(session, items, keeps_totals=keeps_totals)


class LiveTable(RemoteTable):
    """The `Table` protocol on one FROM item of a database, or on a pair of them."""

    def __init__(self, session: Session, items: Sequence[str], *, keeps_totals: bool) -> None:
        # This name stands for the rows until a query is sent, so that the user's names and SQL are
        # never rewritten.
        self._placeholder = f"rca_table_{uuid4().hex}"
        super().__init__(self._placeholder, is_pair=len(items) == 2, keeps_totals=keeps_totals)
        self.dialect = _SCANNED.get(session.dialect) or generic_dialect(session.dialect)
        self.notes = [] if self.dialect.tested else [caution(self.dialect)]
        for note in self.notes:
            warnings.warn(note, RcaWarning, stacklevel=2)
        self._session = session
        self._item = self._stacked(items) if self.pair_column else items[0]
        self._stored_names, codes = zip(*self._describe(self._item), strict=True)
        self._rows = self._numbered(["{0}"] * len(codes))
        if self.dialect.tested:
            found = read_columns(session, self._rows, codes)
            self._rows = self._numbered([column.stored for column in found])
        else:
            sample = self.query(f"SELECT * FROM {self.sql} LIMIT {SAMPLE_ROWS}")
            found = list(map(sampled_column, sample.schema.types))
        numbered = [f"column_{n}" for n in range(len(found))]
        self._name_columns(self._stored_names, numbered, [column.type for column in found])
        self._columns: dict[str, LiveColumn] = dict(zip(self.columns, found, strict=True))

    def label(self, column: str) -> str:
        return self._read(column, None)

    def text(self, column: str) -> str:
        return self._read(column, self._columns[column].text)

    def number(self, column: str) -> str:
        if value_kind(self.types[column]) not in ("number", "flag"):
            raise RcaError(
                f"The column {column!r} has the type {self.types[column]}, and is used as a "
                "number. Give a SELECT that casts it as the table."
            )
        return self._read(column, self._columns[column].number)

    def stored_time(self, column: str) -> str | None:
        """Return SQL for a column from which `period` computes a time, or None if it does not."""
        sql, kind = self.period(column)
        computed = kind in TIME_KINDS.values() and sql != self._names[column]
        return self._names[column] if computed else None

    def estimate_periods(self, column: str, seconds: int | None) -> float | None:
        """Estimate a column's number of values, or of steps of some seconds, without a scan.

        Only PostgreSQL's statistics of a table that has been analysed tell it. Otherwise None.
        """
        if self.dialect is not POSTGRES or self._item.startswith("("):
            return None
        # A negative n_distinct is a share of the rows.
        figure = "NULLIF(ROUND(GREATEST(n_distinct, -n_distinct * reltuples)), 0)"
        if seconds is not None:
            if value_kind(self.types[column]) != "time":
                return None
            both = "histogram_bounds::TEXT::TIMESTAMPTZ[] || most_common_vals::TEXT::TIMESTAMPTZ[]"
            steps = f"FLOOR(DATE_PART('epoch', bound) / {seconds})"
            figure = f"(SELECT MAX({steps}) - MIN({steps}) + 1 FROM UNNEST({both}) AS bound)"
        name = POSTGRES.string(self._stored_names[self.columns.index(column)])
        found = self._session.fetch(
            f"SELECT MAX({figure})::FLOAT8 AS periods FROM pg_class AS c "
            "JOIN pg_namespace AS n ON n.oid = relnamespace "
            "JOIN pg_stats ON schemaname = nspname AND tablename = relname "
            f"WHERE c.oid = TO_REGCLASS({POSTGRES.string(self._item)}) AND attname = {name}"
        )
        return found[0][0].as_py()

    def restore_labels(self, column: str, values: list[Any]) -> list[Any]:
        if self.types[column] == "FLOAT":  # Through text, 0.1 stays 0.1.
            return [None if value is None else float(str(np.float32(value))) for value in values]
        return iso_times(values) if self.types[column] in TIME_KINDS else values

    def query(self, sql: str) -> pa.Table:
        sql = self._in_dialect(sql).replace(self._placeholder, f"({self._rows}) rca_table")
        try:
            result = self._session.fetch(sql)
        except RcaError as error:
            if found := re.search(rf"{NOT_A_NUMBER}column_(\d+)", str(error)):
                raise RcaError(
                    f"The column {self.columns[int(found[1])]!r} holds text among its numbers. "
                    "Correct those rows, or give a SELECT that leaves them out as the table."
                ) from None
            raise
        # Some databases fold the names of a result's columns to upper case.
        names = [name.lower() for name in result.column_names]
        # SQLite and MariaDB give the value of a condition as 0 or 1.
        flags = re.findall(r", FALSE\) AS (\w+)", sql, re.IGNORECASE)
        columns = zip(names, result.columns, strict=True)
        return pa.table([c.cast(pa.bool_()) if name in flags else c for name, c in columns], names)

    def _in_dialect(self, sql: str) -> str:
        if self.dialect.tested:
            return respell(sql, self.dialect)
        return transpile(respell(sql, DUCKDB), self.dialect)

    def _read(self, column: str, template: str | None) -> str:
        return (template or self._columns[column].label).format(self._names[column])

    def _quoted(self, name: str) -> str:
        return exp.to_identifier(name, quoted=True).sql(self.dialect.name)

    def _describe(self, item: str) -> list[tuple[str, Any]]:
        # ADBC cannot return to a savepoint, so the commonest error is kept from happening.
        if self.dialect is POSTGRES and not item.startswith("("):
            missing = f"SELECT TO_REGCLASS({POSTGRES.string(item)}) IS NULL AS missing"
            if self._session.fetch(missing)[0][0].as_py():
                raise RcaError(f"The database has no table {item}. Type its name in its own case.")
        return self._session.describe(f"SELECT * FROM {item} t WHERE 1 = 0")

    def _numbered(self, templates: Sequence[str]) -> str:
        """Return a SELECT of the columns under numbers, which no alias can clash with."""
        columns = (
            f"{template.format('t.' + self._quoted(name))} AS column_{n}"
            for n, (template, name) in enumerate(zip(templates, self._stored_names, strict=True))
        )
        return f"SELECT {', '.join(columns)} FROM {self._item} t"

    def _stacked(self, items: Sequence[str]) -> str:
        """Return a FROM item of both tables' rows, with their columns matched by name."""
        reference, target = ([name for name, _ in self._describe(item)] for item in items)
        if odd := set(reference) ^ set(target):
            raise RcaError(f"Only one of the two tables has the column {min(odd)!r}.")
        columns = ", ".join(f"t.{self._quoted(name)}" for name in reference)
        selects = (
            f"SELECT {columns}, '{side}' AS {self._quoted(PAIR_COLUMN)} FROM {item} t"
            for side, item in zip(("reference", "target"), items, strict=True)
        )
        return f"({' UNION ALL '.join(selects)})"

    def _typed_period(self, column: str) -> str:
        return self._read(column, self._columns[column].time)

    def _text_period(self, column: str) -> tuple[str, str]:
        """Read a text column as times if its first values are ISO 8601, and else as labels."""
        label, text = self.label(column), self.text(column)
        rows = f"SELECT {label} AS x FROM {self.sql} WHERE {text} <> '' LIMIT {SAMPLE_ROWS}"
        ends = self.query(f"SELECT min(x) AS a, max(x) AS z FROM ({rows})")
        kind = TIME_KINDS.get(iso_type(*(end[0].as_py() for end in ends.columns)) or "", "label")
        if kind not in self.dialect.time_of_text:
            return label, "label"
        return self.dialect.time_of_text[kind].format(f"NULLIF({text}, '')"), kind
