"""Open Polars frames. Of a LazyFrame, only the columns in use are ever computed."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import polars as pl
import pyarrow as pa

from rca_shapley.errors import RcaError
from rca_shapley.io.session import Workspace
from rca_shapley.io.source import Source, scannable, typed_source


def to_arrow(frame: pl.DataFrame) -> pa.Table:
    # Arrow has no 128-bit integers.
    return frame.with_columns(pl.col(pl.Int128).cast(pl.Decimal(38, 0))).to_arrow()


def open_lazy_frame(space: Workspace, frame: pl.LazyFrame, name: str) -> Source:
    """Return the source for a LazyFrame, whose columns are collected when a query needs them."""
    with _naming_failures(name):
        schema = frame.collect_schema()
    view = _LazyView(space, frame, schema, name)
    orders = {
        place: kind.categories.to_list
        for place, kind in enumerate(schema.dtypes())
        if isinstance(kind, pl.Enum)
    }
    zones = [getattr(kind, "time_zone", None) for kind in schema.dtypes()]
    source = typed_source(
        space,
        name,
        view.name,
        names=schema.names(),
        orders=orders,
        zones=zones,
        use=view.wanted.add,
    )
    space.before_queries.append(view.refresh)
    return replace(source, is_lazy=True)


class _LazyView:
    """A DuckDB view with every column of a LazyFrame. Those not yet in `wanted` are NULL."""

    def __init__(self, space: Workspace, frame: pl.LazyFrame, schema: Any, called: str) -> None:
        self.name = space.new_name()
        self.wanted: set[int] = set()
        self._space, self._frame, self._called = space, frame, called
        self._collected: list[int] | None = None
        empty = _to_numbered_table(pl.DataFrame(schema=schema), range(len(schema)))
        self._rows = space.register(empty)
        self._types = list(space.types(self._rows).values())
        space.define(self.name, f"FROM {self._rows}")

    def refresh(self) -> None:
        """Collect the wanted columns, unless they are the ones collected last time."""
        places = sorted(self.wanted)
        if places == self._collected:
            return
        # All at once, since two runs of a plan need not give rows in the same order.
        with _naming_failures(self._called):
            if places:
                rows = _to_numbered_table(self._frame.select(pl.nth(places)).collect(), places)
            else:
                rows = pa.table({"none": pa.nulls(self._frame.select(pl.len()).collect().item())})
        self._space.register(rows, self._rows)
        cells = (
            f"c{place}" if place in self.wanted else f"NULL::{kind} AS c{place}"
            for place, kind in enumerate(self._types)
        )
        self._space.define(self.name, f"SELECT {', '.join(cells)} FROM {self._rows}")
        self._collected = places


def _to_numbered_table(frame: pl.DataFrame, places: Iterable[int]) -> pa.Table:
    """Return a frame as an Arrow table whose columns are named c0, c1, ... after `places`."""
    return pa.table([scannable(c) for c in to_arrow(frame).columns], [f"c{p}" for p in places])


@contextmanager
def _naming_failures(name: str) -> Iterator[None]:
    """Turn an error of Polars into an `RcaError` that names the input."""
    try:
        yield
    except pl.exceptions.PolarsError as error:
        reason = str(error).partition("\n")[0]
        raise RcaError(f"Polars could not compute {name}: {reason}") from error
