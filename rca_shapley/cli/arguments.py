"""From what was typed to the library's arguments."""

import ast
import csv
import os
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from rca_shapley.cli.options import Question, Reading, Slicing
from rca_shapley.errors import RcaError

_WORDS = {"true": True, "false": False, "none": None, "null": None}


def data_argument(files: list[str], question: Question) -> Any:
    """With a period column, several files are one table: the shell may have expanded a glob."""
    if len(files) == 1:
        return files[0]
    for word in files[1:]:
        if word.isidentifier() and not os.path.exists(word):
            raise RcaError(f"No such file: {word}. If it is a dimension, write --by a,{word}.")
    return tuple(files) if len(files) == 2 and question.period is None else files


def question_arguments(question: Question) -> dict[str, Any]:
    references = question.reference or []
    return {
        "measure": question.measure,
        "by": _names(question.by) if question.by else None,
        "period": question.period,
        "reference": references[0] if len(references) == 1 else references or None,
        "target": question.target,
        "grain": question.grain,
        "where": _conditions(question.where or []) or None,
    }


def scan_arguments(slicing: Slicing, reading: Reading) -> dict[str, Any]:
    read = asdict(reading)
    read["format"] = read.pop("input_format")
    bins = _settings(slicing.bins or [], "--bin", "age=5 or age=18,35,65")
    return {
        "previous": slicing.previous,
        "timezone": slicing.timezone,
        "bins": {column: _bins(text) for column, text in bins.items()} or None,
        "read": {key: value for key, value in read.items() if value is not None},
    }


def search_parameters(texts: list[str]) -> dict[str, Any]:
    settings = _settings(texts, "--param", "name=value")
    return {name.replace("-", "_"): parse_value(text) for name, text in settings.items()}


def parse_value(text: str) -> Any:
    """A number, a truth value, none, or a Python list or tuple; anything else is text."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    with suppress(ValueError, SyntaxError, TypeError, RecursionError):
        return float(text) if text in ("inf", "-inf") else ast.literal_eval(text)
    return text


def _names(texts: list[str]) -> list[str]:
    """Comma-separated names. One that holds a comma goes in double quotes."""
    rows = csv.reader([" ".join(text.splitlines()) for text in texts], skipinitialspace=True)
    return [name for row in rows for name in row if name.strip()]


def _conditions(texts: list[str]) -> dict[str, list[Any]]:
    conditions: dict[str, list[Any]] = {}
    for text in texts:
        for column, value in _terms(text).items():
            conditions.setdefault(column.strip(), []).append(value or None)
    return conditions


def _terms(text: str) -> dict[str, Any]:
    """A segment as results write it, or else one column and a value taken as it stands."""
    from rca_shapley.cube.segments import parse_causes  # `--help` must not wait for pandas.

    with suppress(RcaError):
        if len(segments := parse_causes(text)) == 1 and not text.endswith(";"):
            return segments[0]
    column, equals, value = text.partition("=")
    if not equals or not column.strip():
        raise RcaError(f"--where takes COLUMN=VALUE, as in region=EU; got {text!r}.")
    return {column: value}


def _settings(texts: list[str], flag: str, example: str) -> dict[str, str]:
    settings: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not name or not equals:
            raise RcaError(f"{flag} takes {example}; got {text!r}.")
        if name in settings:
            raise RcaError(f"{flag} sets {name} twice.")
        settings[name] = value
    return settings


def _bins(text: str) -> int | list[str]:
    return int(text) if text.isdecimal() else [edge for edge in text.split(",") if edge.strip()]
