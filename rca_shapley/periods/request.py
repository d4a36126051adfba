"""The period options of a call, checked but not yet matched to any table."""

import re
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Literal

import numpy as np
import pandas as pd

from rca_shapley.errors import RcaError, check_whole
from rca_shapley.periods.grain import Grain
from rca_shapley.periods.parse import month_number, named_grain, range_ends, weekday_number
from rca_shapley.sql.column_types import time_zone
from rca_shapley.sql.table import Table

EXPECTED = "expected"


@dataclass(frozen=True)
class PeriodRequest:
    """The user's period options, as `explain` documents them, and the caller's defaults."""

    reference: Any = None
    target: Any = None
    previous: int | None = None
    grain: str | None = None
    timezone: str | None = None
    week_start: str | None = None
    fiscal_start: str | int | None = None
    like_for_like: bool = False
    default_reference: Literal["previous", "expected"] = "previous"
    """The reference if none is given: the period before the target, or a forecast."""
    history: Literal["if_needed", "recent", "all"] = "if_needed"
    """How much to read before the target: only for a forecast, always as much, or everything."""
    skip_partial_last: bool = False
    """Whether the default target is the last complete period, rather than the last period."""

    def __post_init__(self) -> None:
        if self.previous is not None:
            check_whole("previous", self.previous, least=1)
            if self.reference is not None:
                raise RcaError("Give either reference or previous, not both.")
        if _is_list(self.target):
            raise RcaError(f"The target is one period or a range 'a..b'; got {self.target!r}.")
        if _is_list(self.reference) and not len(self.reference):
            raise RcaError("The list of references is empty. Name a period, or leave it out.")
        if not isinstance(self.like_for_like, bool | np.bool_):
            raise RcaError(f"like_for_like is True or False; got {self.like_for_like!r}.")
        self.calendar(zoned=True)

    @property
    def references(self) -> list[Any]:
        """Return the given references as a list, which is empty if there are none."""
        if self.reference is None:
            return []
        return list(self.reference) if _is_list(self.reference) else [self.reference]

    @property
    def values(self) -> list[Any]:
        """Return the target and then the references, with each range replaced by its two ends."""
        given = ([] if self.target is None else [self.target]) + self.references
        return [end for value in given for end in range_ends(value)]

    @property
    def named(self) -> list[Any]:
        """Return the values that name a period outright, leaving out offsets and "expected"."""
        return [value for value in self.values if not is_relative(value)]

    @property
    def names_both(self) -> bool:
        """Whether the target and every reference are named outright."""
        given = self.target is not None and self.reference is not None
        return given and not any(map(is_relative, self.references))

    def calendar(self, *, zoned: bool) -> Grain:
        """Return a daily grain with the requested week start and fiscal year.

        It has the requested time zone only if `zoned`.
        """
        return Grain(
            "day",
            week_start=0 if self.week_start is None else weekday_number(self.week_start),
            fiscal_start=1 if self.fiscal_start is None else month_number(self.fiscal_start),
            zone=time_zone(self.timezone) if zoned else None,
        )

    def bucket(self, *, zoned: bool) -> Grain | None:
        """Return the grain that was given or implied, or None if there is neither.

        Naming only whole days or months implies the finest of the units named.
        """
        grains = [named_grain(value) for value in self.named]
        if self.grain is not None:
            grains = [Grain.parse(self.grain)]
        if not grains or None in grains:
            return None
        finest = min(filter(None, grains), key=lambda grain: grain.width)
        return self.calendar(zoned=zoned).with_unit(finest.unit, finest.count)

    def in_iso(self, table: Table, column: str) -> "PeriodRequest":
        """Return the request with times written in the column's own format turned into ISO 8601."""

        def respelt(value: Any) -> Any:
            if not isinstance(value, str) or re.match(r"\s*\d{4}(\d*$|-)", value):
                return value
            if ".." in value:
                return "..".join(map(respelt, range_ends(value)))
            time = None if is_relative(value) else table.read_period(column, value)
            return time.isoformat() if isinstance(time, date) else value

        references = [respelt(value) for value in self.references]
        return replace(self, reference=references or None, target=respelt(self.target))


def is_relative(value: Any) -> bool:
    """Return True for an offset such as "-7d" or for "expected", which depend on the target."""
    form = rf"[-−]\s*\d+\s*[a-z]+|{EXPECTED}"
    return isinstance(value, str) and bool(re.fullmatch(form, value.strip().lower()))


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range | np.ndarray | pd.Index | pd.Series)
