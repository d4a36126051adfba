"""Turning a column of dimension values into integer codes and plain Python levels."""

from collections.abc import Sequence
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from rca_shapley.arrays import Ints
from rca_shapley.cube.segments import value_text


class Ranked(str):
    """A label with a place in an order that its text does not show, such as a bin's."""

    rank: int

    def __new__(cls, text: str, rank: int = 0) -> "Ranked":
        label = super().__new__(cls, text)
        label.rank = rank
        return label


def is_ordered(levels: Sequence[Any]) -> bool:
    """Whether neighbouring levels are neighbours in meaning. A missing value comes after them."""
    kinds = int | float | date | Ranked
    return all(isinstance(level, kinds) for level in levels if level is not None)


def encode(column: Any) -> tuple[Ints, tuple[Any, ...]]:
    """Codes into sorted levels. A missing value is the level None, which sorts last."""
    codes, distinct = pd.factorize(column)
    values = plain_values(list(distinct)) + [None] * bool((codes < 0).any())
    levels = tuple(sorted(set(values), key=_sort_key))
    position = {value: code for code, value in enumerate(levels)}
    recode = np.array([position[value] for value in values], code_type(len(levels)))
    return recode[codes], levels


def codes_by_value(levels: tuple[Any, ...]) -> dict[Any, int]:
    """Each level's code, under its value and under its text. A value wins over an equal text."""
    by_text = {value_text(level): code for code, level in enumerate(levels)}
    return by_text | {level: code for code, level in enumerate(levels)}


def find_code(codes: dict[Any, int], value: Any) -> int | None:
    """The code in `codes_by_value` of a value, or else of its text."""
    return codes.get(value, codes.get(value_text(value)))


def code_type(levels: int) -> np.dtype:
    return np.dtype(np.int16 if levels <= np.iinfo(np.int16).max else np.int32)


def plain_values(values: list[Any]) -> list[Any]:
    """Python values, with what a missing value or an engine did to a column's type undone."""
    values = [_plain(value) for value in values]
    present = [value for value in values if value is not None]
    if all(isinstance(value, float) and value.is_integer() for value in present):
        return [None if value is None else int(value) for value in values]
    if all(isinstance(v, datetime) and not v.tzinfo and v.time() == time() for v in present):
        return [None if value is None else value.date() for value in values]
    return values


def _plain(value: Any) -> Any:
    if isinstance(value, pd.Timestamp):
        return value if value.nanosecond else value.to_pydatetime()
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and np.isnan(value) else value


def _sort_key(value: Any) -> tuple[int, str, Any]:
    if value is None:
        return 2, "", 0
    if isinstance(value, Ranked):
        return 0, "", value.rank
    if isinstance(value, int | float):
        return 0, "", value
    return 1, type(value).__name__, value
