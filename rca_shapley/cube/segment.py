"""Segments, and the dimension values that they are made of.

A segment has the text form `a=1&b=2`, and `;` separates several. A dimension's values are held as
sorted plain Python values, its *levels*, and each leaf has an integer code into them.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from rca_shapley.arrays import Ints
from rca_shapley.errors import RcaError

_NULL_TEXT = r"\N"


class Segment(dict[str, Any]):
    """An immutable mapping from dimension to value. A missing value is None.

    It is built as a `dict` is, equals one with the same items, and can be a key or a set's member.

    Example:
        >>> import rca_shapley as rca
        >>> segment = rca.Segment(cdn=5, os="ios")
        >>> str(segment), segment == {"os": "ios", "cdn": 5}
        ('cdn=5&os=ios', True)
    """

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return type(self), (dict(self),)

    def __str__(self) -> str:
        return "&".join(f"{_escape(name)}={_escape(value)}" for name, value in self.items())

    def as_text(self) -> "Segment":
        """The same segment with its values as text, the form in which answers are compared."""
        return Segment({name: value_text(value) for name, value in self.items()})

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("A Segment is immutable; copy it with dict(segment).")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse


def value_text(value: object) -> str | None:
    """Return a value as text. A missing value stays None."""
    return None if value is None else str(value)


def format_causes(segments: Iterable[Mapping[str, Any]]) -> str:
    r"""Write segments as `a=1&b=2;c=3`. A backslash escapes `\ & = ;`, and `\N` is missing.

    Args:
        segments: Mappings from dimension to value.

    Returns:
        The text, in the form of the field's label files.

    Example:
        >>> from rca_shapley.formats import format_causes
        >>> print(format_causes([{"cdn": 5, "isp": "AT&T"}, {"os": None}]))
        cdn=5&isp=AT\&T;os=\N
    """
    return ";".join(str(Segment(segment)) for segment in segments)


def parse_causes(text: str) -> list[Segment]:
    """Read what `format_causes` writes.

    Args:
        text: Segments as `a=1&b=2;c=3`.

    Returns:
        The segments, with their values as text.

    Raises:
        RcaError: If a term is not `dimension=value`, or a segment names a dimension twice.

    Example:
        >>> from rca_shapley.formats import parse_causes
        >>> parse_causes("cdn=5&os=ios;isp=x")
        [{'cdn': '5', 'os': 'ios'}, {'isp': 'x'}]
    """
    return [_parse_segment(part) for part in _split(text, ";") if part]


def _parse_segment(text: str) -> Segment:
    pairs: dict[str, str | None] = {}
    for term in _split(text, "&"):
        sides = _split(term, "=")
        if len(sides) != 2 or not sides[0]:
            raise RcaError(f"Cannot read {term!r} in {text!r}: expected dimension=value.")
        name = _unescape(sides[0])
        if name in pairs:
            raise RcaError(f"The segment {text!r} names the dimension {name!r} twice.")
        pairs[name] = None if sides[1] == _NULL_TEXT else _unescape(sides[1])
    return Segment(pairs)


def _split(text: str, separator: str) -> list[str]:
    """Split text at each separator that no backslash escapes."""
    cuts = [m.start() for m in re.finditer(rf"\\.|{separator}", text, re.S) if m[0] == separator]
    return [text[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def _escape(value: object) -> str:
    return _NULL_TEXT if value is None else re.sub(r"([\\&=;])", r"\\\1", str(value))


def _unescape(text: str) -> str:
    return re.sub(r"\\([\\&=;])", r"\1", text)


class RankedLabel(str):
    """A label with a place in an order that its text does not show, such as a bin's."""

    rank: int

    def __new__(cls, text: str, rank: int = 0) -> "RankedLabel":
        label = super().__new__(cls, text)
        label.rank = rank
        return label


def is_ordered(levels: Sequence[Any]) -> bool:
    """Return True if the levels have a natural order: numbers, dates or bins, besides None."""
    kinds = int | float | date | RankedLabel
    return all(isinstance(level, kinds) for level in levels if level is not None)


def encode(column: Any) -> tuple[Ints, tuple[Any, ...]]:
    """Return a column's codes and its sorted levels. A missing value is the last level, None."""
    codes, distinct = pd.factorize(column)
    values = plain_values(list(distinct)) + [None] * bool((codes < 0).any())
    levels = tuple(sorted(set(values), key=_sort_key))
    position = {value: code for code, value in enumerate(levels)}
    recode = np.array([position[value] for value in values], code_type(len(levels)))
    return recode[codes], levels


def codes_by_value(levels: tuple[Any, ...]) -> dict[Any, int]:
    """Map each level, and its text, to its code. A level wins over another level's equal text."""
    by_text = {value_text(level): code for code, level in enumerate(levels)}
    return by_text | {level: code for code, level in enumerate(levels)}


def find_code(codes: dict[Any, int], value: Any) -> int | None:
    """Look up a value in the result of `codes_by_value`, by itself or else by its text."""
    return codes.get(value, codes.get(value_text(value)))


def code_type(levels: int) -> np.dtype:
    """Return the integer type, of 16 or 32 bits, for the codes of so many levels."""
    return np.dtype(np.int16 if levels <= np.iinfo(np.int16).max else np.int32)


def plain_values(values: list[Any]) -> list[Any]:
    """Return a column's values as plain Python values, with NaN as None.

    Floats that are all whole become integers, and times that are all midnight become dates. That
    undoes what a missing value or a query engine does to a column's type.
    """
    values = [_plain(value) for value in values]
    present = [value for value in values if value is not None]
    if all(isinstance(value, float) and value.is_integer() for value in present):
        return [None if value is None else int(value) for value in values]
    if all(isinstance(v, datetime) and not v.tzinfo and v.time() == time() for v in present):
        return [None if value is None else value.date() for value in values]
    return values


def _plain(value: Any) -> Any:
    """Convert one NumPy, pandas or Decimal value to a built-in type."""
    if isinstance(value, pd.Timestamp):
        return value if value.nanosecond else value.to_pydatetime()
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and np.isnan(value) else value


def _sort_key(value: Any) -> tuple[int, str, Any]:
    """Sort numbers and ranked labels first, then other values by type, and None last."""
    if value is None:
        return 2, "", 0
    if isinstance(value, RankedLabel):
        return 0, "", value.rank
    if isinstance(value, int | float):
        return 0, "", value
    return 1, type(value).__name__, value
