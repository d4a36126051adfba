"""A column's distinct labels: the types that text could not keep, and what looks amiss."""

import re
from datetime import date
from typing import Any

from rca_shapley.reading.dates import ISO
from rca_shapley.reading.names import folded
from rca_shapley.reading.workspace import Workspace

INTEGER = re.compile("0|-?[1-9][0-9]*")
_MOST_COMPARED = 10_000


def note_near_twins(space: Workspace, column: str, values: list[Any]) -> None:
    seen: dict[str, str] = {}
    for value in sorted(v for v in values[:_MOST_COMPARED] if isinstance(v, str)):
        if (twin := seen.setdefault(folded(value), value)) != value:
            space.note(f"Column {column!r} has both {twin!r} and {value!r}; they are kept apart.")
            return


def restore(values: list[Any]) -> list[Any]:
    """Text as integers, decimals, booleans or dates, if every value is one and none is changed."""
    present = {value for value in values if value is not None}
    if not all(isinstance(value, str) for value in present):
        return values
    for convert in (_integer, _decimal, _boolean, _date):
        try:
            typed = {value: convert(value) for value in present}
        except ValueError:
            continue
        if len(set(typed.values())) == len(typed):
            return [typed.get(value) for value in values]
    return values


def _integer(text: str) -> int:
    if not INTEGER.fullmatch(text) or len(text) > 18:
        raise ValueError(text)
    return int(text)


def _decimal(text: str) -> float:
    if "." not in text:
        return _integer(text)
    if repr(float(text)) != text:
        raise ValueError(text)
    return float(text)


def _boolean(text: str) -> bool:
    return bool(["false", "true"].index(text.lower()))


def _date(text: str) -> date:
    if not re.fullmatch(ISO["date"], text):
        raise ValueError(text)
    return date.fromisoformat(text)
