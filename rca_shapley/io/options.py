"""The reading options, by which a user settles what a file leaves ambiguous."""

import codecs
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from rca_shapley.errors import RcaError, check_choice

FORMATS = ("csv", "parquet", "jsonl", "xlsx")
DATE_ORDERS = ("dmy", "mdy", "ymd")
_DELIMITERS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " ", "pipe": "|"}
_DECIMALS = {"point": ".", "dot": ".", "comma": ","}
_SIZE = re.compile(r"([0-9]+(?:\.[0-9]+)?) ?(?:([kmgt])(i?))?b?")
_MIN_MEMORY_BYTES = 10**6


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The checked values of the `read` argument. None means "detect it"."""

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    missing: tuple[str, ...] = ()
    fill_down: tuple[str, ...] = ()
    keep_totals: bool = False
    memory_limit: int | None = None
    """In bytes."""

    @classmethod
    def parse(cls, options: Mapping[str, Any] | None) -> "ReadOptions":
        """Check a user's mapping of options, and return it in normal form."""
        if not isinstance(options, Mapping | None):
            raise RcaError(f"read takes a mapping, such as {{'decimal': ','}}; got {options!r}.")
        for key in options or ():
            check_choice("reading option", key, [field.name for field in fields(cls)])
        given = {key: value for key, value in (options or {}).items() if value is not None}
        return cls(**{key: _PARSERS[key](value) for key, value in given.items()})


def how(key: str, value: object) -> str:
    """Spell an option for a message, as both a command-line flag and a `read` argument."""
    flag = "--input-format" if key == "format" else "--" + key.replace("_", "-")
    if value is True:
        return f"{flag} (read={{{key!r}: True}})"
    typed = str(value) if str(value).replace("-", "").isalnum() else repr(value)
    return f"{flag} {typed} (read={{{key!r}: {value!r}}})"


def _parse_format(value: object) -> str:
    name = {"tsv": "csv", "json": "jsonl", "ndjson": "jsonl"}.get(str(value), str(value))
    check_choice("input format", name, FORMATS)
    return name


def _parse_encoding(value: object) -> str:
    try:
        "".encode(str(value))
    except (LookupError, ValueError):
        raise RcaError(
            f"Unknown encoding {value!r}. Common ones are utf-8, utf-16, cp1252 and gbk."
        ) from None
    return codecs.lookup(str(value)).name


def _parse_delimiter(value: object) -> str:
    mark = _DELIMITERS.get(str(value), str(value))
    if len(mark) != 1 or mark in '"\r\n\0':
        raise RcaError(f"A delimiter is one character, or the word tab; got {value!r}.")
    return mark


def _parse_decimal(value: object) -> str:
    mark = _DECIMALS.get(str(value), str(value))
    if mark not in (".", ","):
        raise RcaError(f"The decimal mark is '.' or ','; got {value!r}.")
    return mark


def _parse_date_format(value: object) -> str:
    if str(value).lower() in DATE_ORDERS:
        return str(value).lower()
    if "%" not in str(value):
        raise RcaError(f"A date format is dmy, mdy, ymd or a pattern like %d/%m/%Y; got {value!r}.")
    return str(value)


def _parse_header_row(value: object) -> int:
    if not str(value).isdecimal() or int(str(value)) < 1:
        raise RcaError(f"The header row is a line number, counted from 1; got {value!r}.")
    return int(str(value))


def _parse_texts(value: object) -> tuple[str, ...]:
    return tuple(map(str, value if isinstance(value, list | tuple | set) else [value]))


def _parse_fill_down(value: object) -> tuple[str, ...]:
    if isinstance(value, bool):
        raise RcaError(f"fill_down names the columns to fill, such as ['region']; got {value}.")
    return _parse_texts(value)


def _parse_keep_totals(value: object) -> bool:
    if not isinstance(value, bool):
        raise RcaError(f"keep_totals is True or False; got {value!r}.")
    return value


def _parse_memory_limit(value: object) -> int:
    if found := _SIZE.fullmatch(str(value).strip().lower()):
        power = " kmgt".index(found[2] or " ")
        size = int(float(found[1]) * (1024 if found[3] else 1000) ** power)
        if size >= _MIN_MEMORY_BYTES:
            return size
    raise RcaError(f"A memory limit is a size of 1MB or more, such as 500MB or 2GB; got {value!r}.")


_PARSERS: dict[str, Any] = {
    "format": _parse_format,
    "encoding": _parse_encoding,
    "delimiter": _parse_delimiter,
    "decimal": _parse_decimal,
    "date_format": _parse_date_format,
    "sheet": str,
    "header_row": _parse_header_row,
    "missing": _parse_texts,
    "fill_down": _parse_fill_down,
    "keep_totals": _parse_keep_totals,
    "memory_limit": _parse_memory_limit,
}
