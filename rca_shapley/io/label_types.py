"""Give labels that were read as text their natural types, and note labels that nearly match."""

import re
from datetime import date
from typing import Any

from rca_shapley.io.dates import ISO
from rca_shapley.io.numbers import INTEGER
from rca_shapley.io.session import Workspace
from rca_shapley.sql.identifiers import folded

_MAX_LABELS_COMPARED = 10_000


def note_near_duplicates(space: Workspace, column: str, values: list[Any]) -> None:
    """Note the first two labels that differ only in case or spaces."""
    seen: dict[str, str] = {}
    for value in sorted(v for v in values[:_MAX_LABELS_COMPARED] if isinstance(v, str)):
        if (twin := seen.setdefault(folded(value), value)) != value:
            space.note(f"Column {column!r} has both {twin!r} and {value!r}; they are kept apart.")
            return


def restore_types(values: list[Any]) -> list[Any]:
    """Convert texts to integers, decimals, booleans or dates, if all convert and stay distinct."""
    present = {value for value in values if value is not None}
    if not all(isinstance(value, str) for value in present):
        return values
    for convert in (_to_integer, _to_decimal, _to_boolean, _to_date):
        try:
            typed = {value: convert(value) for value in present}
        except ValueError:
            continue
        if len(set(typed.values())) == len(typed):
            return [typed.get(value) for value in values]
    return values


def _to_integer(text: str) -> int:
    if not INTEGER.fullmatch(text) or len(text) > 18:
        raise ValueError(text)
    return int(text)


def _to_decimal(text: str) -> float:
    """Return a text as a number if that prints as the same text; otherwise raise ValueError."""
    if "." not in text:
        return _to_integer(text)
    if repr(float(text)) != text:
        raise ValueError(text)
    return float(text)


def _to_boolean(text: str) -> bool:
    return bool(["false", "true"].index(text.lower()))


def _to_date(text: str) -> date:
    if not re.fullmatch(ISO["date"], text):
        raise ValueError(text)
    return date.fromisoformat(text)
