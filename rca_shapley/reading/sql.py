"""Putting a user's names and text into SQL."""

import glob
from collections.abc import Iterable
from pathlib import Path

SPACES = " \t\r\n\u00a0\u2009\u202f\u3000\ufeff"
"""What is trimmed from the ends of a cell."""


def quote_name(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def quote_text(text: str) -> str:
    parts = ["'" + part.replace("'", "''") + "'" for part in text.split("\0")]
    return parts[0] if len(parts) == 1 else f"({' || chr(0) || '.join(parts)})"


def text_list(texts: Iterable[str]) -> str:
    return ", ".join(map(quote_text, texts))


def path_list(paths: Iterable[Path]) -> str:
    """Files for a DuckDB reader, which would otherwise take each name for a pattern or a URL."""
    return f"[{text_list(glob.escape(str(path.absolute())) for path in paths)}]"


def text_columns(names: Iterable[str]) -> str:
    """The `columns` argument with which a DuckDB reader leaves every value as text."""
    return "{" + ", ".join(f"{quote_text(name)}: 'VARCHAR'" for name in names) + "}"


def stripped(text: str) -> str:
    """Short SQL for text without its stray spaces, too slow for every row of a clean file."""
    return f"trim({text}, '{SPACES}')"


def trimmed(text: str) -> str:
    """Text without its stray spaces, NULL if empty. The first test spares most rows the trim."""
    bare = f"{text} >= '!' AND {text}[-1] >= '!' AND strlen(trim({text})) = strlen({text})"
    cut = f"nullif({stripped(text)}, '')"
    return f"CASE WHEN {bare} THEN {text} WHEN {text} <> '' THEN {cut} END"


def matches(text: str, pattern: str) -> str:
    return f"regexp_full_match({text}, {quote_text(pattern)})"
