"""Causes as people and other programs write them, matched to a cube's own names and values."""

import re
import unicodedata
import warnings
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

from rca_shapley.cube import Cube
from rca_shapley.cube.segment import Segment, parse_causes, value_text
from rca_shapley.errors import RcaError, RcaWarning, listing

_TERM = re.compile(r"(?:\\.|[^&;])+", re.S)
_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?")
_UNNAMED = "\0"
"""Starts the key of a bare value, until a cube says which dimension has it."""


def parse_labels(text: str) -> list[Segment]:
    """Parse `a=1&b=2;c=3`, or bare values as in `a1&b2`, which `matched` then resolves."""

    def keyed(term: re.Match[str]) -> str:
        if "=" in re.sub(r"\\.", "", term[0]):
            return term[0]
        return f"{_UNNAMED}{term.start()}={term[0]}" if term[0].strip() else ""

    return parse_causes(_TERM.sub(keyed, text))


def matched(segments: Iterable[Mapping[str, Any]], cube: Cube, source: object) -> list[Segment]:
    """Rewrite the segments in the cube's own spelling of names and values.

    A bare value goes under the one dimension that has it. Stray spaces and the form of accents do
    not count, nor does the case of a dimension's name. Numbers match as numbers, so `500.0`
    is `500`.
    """
    names = {_tidy(name).casefold(): name for name in cube.dimensions}
    spellings = {
        name: _spellings(levels) for name, levels in zip(cube.dimensions, cube.levels, strict=True)
    }
    found = []
    for segment in segments:
        own: dict[str, str | None] = {}
        for key, value in segment.items():
            if key.startswith(_UNNAMED):
                name = _dimension_with(value, spellings, source)
            else:
                name = key if key in spellings else names.get(_tidy(key).casefold(), key)
            if name in own:
                raise RcaError(
                    f"{source}: one segment has both {own[name]!r} and {value!r} of the dimension "
                    f"{name!r}. Separate segments with ';'."
                )
            known = spellings.get(name, {})
            own[name] = value and (_own_spelling(value, known) or value)
        found.append(Segment(own))
    return found


def checked_labels(labels: Iterable[Segment], cube: Cube, source: object) -> tuple[Segment, ...]:
    """Match a case's labels to its cube. An unknown dimension raises, an unknown value warns."""
    found = tuple(matched(labels, cube, source))
    for label in found:
        for name, value in label.items():
            if name not in cube.dimensions:
                raise RcaError(
                    f"The label {label} names the dimension {name!r}, which {source} lacks. "
                    f"It has: {listing(cube.dimensions)}."
                )
            if not has_value(cube, name, value):
                message = f"No search can find the label {label}: {source} has no such {name}."
                warnings.warn(message, RcaWarning, stacklevel=2)
    return found


def has_value(cube: Cube, dimension: str, text: str | None) -> bool:
    """Return True if one of the dimension's values is written as this text."""
    return text in map(value_text, cube.levels[cube.dimensions.index(dimension)])


def _own_spelling(value: str, known: dict[str, str]) -> str | None:
    """Return the level that has this text, or else the only one that is the same number."""
    if found := known.get(value, known.get(_tidy(value))):
        return found
    if not _NUMBER.fullmatch(_tidy(value)):
        return None
    number = Decimal(_tidy(value))
    equal = {
        own for text, own in known.items() if _NUMBER.fullmatch(text) and Decimal(text) == number
    }
    return equal.pop() if len(equal) == 1 else None


def _spellings(levels: Iterable[Any]) -> dict[str, str]:
    texts = [str(level) for level in levels if level is not None]
    return {_tidy(text): text for text in texts} | {text: text for text in texts}


def _dimension_with(value: str | None, spellings: dict[str, dict[str, str]], source: object) -> str:
    names = [name for name, known in spellings.items() if value and _own_spelling(value, known)]
    if len(names) != 1:
        doubt = f"is a value of {listing(names)}" if names else "is a value of no dimension"
        raise RcaError(f"{source}: {value!r} {doubt}. Write it as dimension=value.")
    return names[0]


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip())
