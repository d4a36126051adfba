"""From what was typed to the library's arguments."""

import os
import re
from dataclasses import asdict
from itertools import pairwise
from typing import Any

from rca_shapley.cli.options import Question, Reading, Slicing
from rca_shapley.cli.settings import split_settings
from rca_shapley.errors import RcaError

_QUOTED = re.compile(r"""(?<!\w)("([^"]|"")*"|'([^']|'')*')""")
_BRACKETED = re.compile(r"\([^()]*\)")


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
        "submeasures": split_settings(question.part or [], "--part", "name=SQL") or None,
        "by": split_names(question.by) if question.by else None,
        "period": question.period,
        "reference": references[0] if len(references) == 1 else references or None,
        "target": question.target,
        "grain": question.grain,
        "where": question.where or None,
    }


def scan_arguments(slicing: Slicing, reading: Reading) -> dict[str, Any]:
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
        "bins": {column: _bins(text) for column, text in bins.items()} or None,
        "read": {key: value for key, value in read.items() if value is not None},
    }


def split_names(texts: list[str]) -> list[str]:
    """Comma-separated names. A comma inside brackets or quotes separates nothing."""
    names = []
    for text in (" ".join(text.splitlines()) for text in texts):
        masked = _QUOTED.sub(_blanked, text)
        while (inner := _BRACKETED.sub(_blanked, masked)) != masked:
            masked = inner
        cuts = [position for position, mark in enumerate(masked) if mark == ","]
        names += [text[a + 1 : b].strip() for a, b in pairwise([-1, *cuts, len(text)])]
    return [_unquoted(name) for name in names if name]


def _blanked(match: re.Match[str]) -> str:
    return "_" * len(match[0])


def _unquoted(name: str) -> str:
    quoted = name.startswith('"') and _QUOTED.fullmatch(name)
    return name[1:-1].replace('""', '"') if quoted else name


def _bins(text: str) -> int | list[str]:
    return int(text) if text.isdecimal() else [edge for edge in text.split(",") if edge.strip()]
