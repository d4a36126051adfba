"""Turning the text of command-line options into the library's arguments."""

import ast
import glob
import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict
from itertools import pairwise
from typing import Any

import rca_shapley as rca
from rca_shapley.cli.options import (
    CONNECT_VARIABLE,
    InputOptions,
    Question,
    SlicingOptions,
    Source,
)
from rca_shapley.errors import RcaError

_QUOTED = re.compile(r"""(?<!\w)("([^"]|"")*"|'([^']|'')*')""")
_BRACKETED = re.compile(r"\([^()]*\)")
_WORDS = {"true": True, "false": False, "none": None, "null": None}


def data_argument(source: Source, question: Question) -> Any:
    """Return the `data` argument for the files, or the database's table, that were named.

    Two files without a period column are the reference and the target, as a tuple. Otherwise
    several files are one table, since the shell may have expanded a glob.
    """
    files = source.files or []
    if any(re.match(r"[\w+]+://[^/]*@", file) for file in files):  # It may hold a password.
        raise RcaError("Only local files are read. Give a database's URL with --connect.")
    if any(given is not None for given in (source.connect, source.table, source.dialect)):
        if files:
            raise RcaError("Give either files, or --connect and --table, not both.")
        if source.table is None:
            raise RcaError("Name the database's table, or give a SELECT, with --table.")
        if not (url := _database_url(source)):
            raise RcaError(f"Give the database's URL with --connect, or in ${CONNECT_VARIABLE}.")
        return rca.from_sql(url, source.table, dialect=source.dialect)
    if not files:
        raise RcaError("Name a FILE, or a database's table with --connect and --table.")
    if len(files) == 1:
        return files[0]
    for word in files[1:]:
        if word.isidentifier() and not os.path.exists(word):
            raise RcaError(f"No such file: {word}. If it is a dimension, write --by a,{word}.")
    return tuple(files) if len(files) == 2 and question.period is None else files


def input_files(source: Source) -> list[str]:
    """Return the patterns of the files that are read, which may include a database's own."""
    if source.table is None:
        return source.files or []
    path = _database_url(source).partition(":///")[2].partition("?")[0]
    return [glob.escape(path)] if os.path.isfile(path) else []


def _database_url(source: Source) -> str:
    return os.environ.get(CONNECT_VARIABLE, "") if source.connect is None else source.connect


def question_arguments(question: Question) -> dict[str, Any]:
    """Return the keyword arguments that say what to measure, by what, and in which periods."""
    references = question.reference or []
    return {
        "measure": question.measure,
        "submeasures": split_settings(question.part or [], "--part", "name=SQL") or None,
        "by": split_names(question.by) if question.by else None,
        "period": question.period,
        "reference": references[0] if len(references) == 1 else references or None,
        "target": question.target,
        "grain": question.grain,
        "where": question.where or None,
    }


def scan_arguments(slicing: SlicingOptions, reading: InputOptions) -> dict[str, Any]:
    """Return the keyword arguments that say how to read the data and cut it into buckets."""
    read = asdict(reading)
    read["format"] = read.pop("input_format")
    read["fill_down"] = split_names(reading.fill_down or []) or None
    read["keep_totals"] = reading.keep_totals or None
    bins = split_settings(slicing.bins or [], "--bin", "age=5 or age=18,35,65")
    return {
        "previous": slicing.previous,
        "timezone": slicing.timezone,
        "week_start": slicing.week_start,
        "fiscal_start": slicing.fiscal_start,
        "like_for_like": slicing.like_for_like,
        "bins": {column: _parse_bins(text) for column, text in bins.items()} or None,
        "read": {key: value for key, value in read.items() if value is not None},
    }


def _parse_bins(text: str) -> int | list[str]:
    """Read the value of --bin as a number of bins, or as a list of edges."""
    return int(text) if text.isdecimal() else [edge for edge in text.split(",") if edge.strip()]


def split_names(texts: list[str]) -> list[str]:
    """Split comma-separated names. A comma inside brackets or quotes separates nothing."""
    names = []
    for text in (" ".join(text.splitlines()) for text in texts):
        masked = _QUOTED.sub(_blanked, text)
        while (inner := _BRACKETED.sub(_blanked, masked)) != masked:
            masked = inner
        cuts = [position for position, mark in enumerate(masked) if mark == ","]
        names += [text[a + 1 : b].strip() for a, b in pairwise([-1, *cuts, len(text)])]
    return [_unquoted(name) for name in names if name]


def _blanked(match: re.Match[str]) -> str:
    """Return a placeholder as long as the match, so that positions stay the same."""
    return "_" * len(match[0])


def _unquoted(name: str) -> str:
    """Remove SQL's double quotes from a name that is wholly inside them."""
    quoted = name.startswith('"') and _QUOTED.fullmatch(name)
    return name[1:-1].replace('""', '"') if quoted else name


def split_settings(
    texts: Iterable[str], flag: str, example: str, key: Callable[[str], str] = str
) -> dict[str, str]:
    """Split `name=value` options into a mapping of texts, and refuse a name given twice.

    `key` normalises a name. `flag` and `example` are for the error message.
    """
    settings: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not name or not equals:
            raise RcaError(f"{flag} takes {example}; got {text!r}.")
        if key(name) in settings:
            raise RcaError(f"{flag} sets {key(name)} twice.")
        settings[key(name)] = value
    return settings


def split_params(texts: Iterable[str], flag: str) -> dict[str, str]:
    """Split searches' parameters, each `name=value` or `search.name=value`, into texts by name."""
    return split_settings(texts, flag, "name=value", _parameter_name)


def parse_params(texts: Iterable[str]) -> dict[str, Any]:
    """Return the values of --param by name, each read by `parse_value`."""
    return {name: parse_value(text) for name, text in split_params(texts, "--param").items()}


def parse_value(text: str) -> Any:
    """Read a number, a truth value, none, or a Python list or tuple. Anything else stays text."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    with suppress(ValueError, SyntaxError, TypeError, RecursionError):
        return float(text) if text in ("inf", "-inf") else ast.literal_eval(text)
    return text


def _parameter_name(typed: str) -> str:
    """Replace hyphens by underscores in a parameter's name, but not in the search's before it."""
    search, dot, name = typed.rpartition(".")
    return search + dot + name.replace("-", "_")


def parse_holidays(given: list[str] | None) -> str | dict[str, str | None] | None:
    """Return --holidays as a country code, or as a mapping from dates to their names."""
    if not given:
        return None
    if (
        len(given) == 1
        and given[0].strip()[:1].isalpha()
        and not any(map(str.isdigit, given[0][:3]))
    ):
        return given[0]
    days = (item.partition("=") for each in given for item in each.split(","))
    return {day.strip(): name.strip() or None for day, _, name in days}
