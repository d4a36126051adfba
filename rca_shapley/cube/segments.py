"""Segments, and their `a=1&b=2;c=3` text form."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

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
    cuts = [m.start() for m in re.finditer(rf"\\.|{separator}", text, re.S) if m[0] == separator]
    return [text[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def _escape(value: object) -> str:
    return _NULL_TEXT if value is None else re.sub(r"([\\&=;])", r"\\\1", str(value))


def _unescape(text: str) -> str:
    return re.sub(r"\\([\\&=;])", r"\1", text)
