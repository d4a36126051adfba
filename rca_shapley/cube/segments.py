"""Segments, and their `a=1&b=2;c=3` text form."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

from rca_shapley.errors import RcaError

_NULL_TEXT = r"\N"


class Segment(dict[str, Any]):
    """An immutable mapping from dimension to value. A missing value is None."""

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
    return None if value is None else str(value)


def format_causes(segments: Iterable[Mapping[str, Any]]) -> str:
    r"""Write segments as `a=1&b=2;c=3`. A backslash escapes `\ & = ;`, and `\N` is missing."""
    return ";".join(str(Segment(segment)) for segment in segments)


def parse_causes(text: str) -> list[Segment]:
    """Read what `format_causes` writes. Values come back as text."""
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
    cuts = [m.start() for m in re.finditer(rf"\\.|{separator}", text, re.S) if m[0] == separator]
    return [text[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def _escape(value: object) -> str:
    return _NULL_TEXT if value is None else re.sub(r"([\\&=;])", r"\\\1", str(value))


def _unescape(text: str) -> str:
    return re.sub(r"\\([\\&=;])", r"\1", text)
