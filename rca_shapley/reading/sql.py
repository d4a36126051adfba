"""Putting a user's names and text into SQL."""

import glob
from collections.abc import Iterable
from pathlib import Path

SPACES = " \t\r\n\u00a0\u2009\u202f\u3000\ufeff"
"""What is trimmed from the ends of a cell."""

_COMBINING = "\u0300-\u036f\u1160-\u11ff\u3099\u309a"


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
    """Text without its stray spaces and with its accents composed; NULL if empty.

    The cheapest test comes first, and settles plain ASCII.
    """
    plain = f"{text} >= '!' AND {text}[-1] >= '!' AND strlen({text}) = length({text})"
    odd = f"regexp_matches({text}, '^[{SPACES}]|[{SPACES}]$|[{_COMBINING}]')"
    tidy = f"nullif(nfc_normalize({stripped(text)}), '')"
    return f"CASE WHEN {plain} THEN {text} WHEN {odd} THEN {tidy} WHEN {text} <> '' THEN {text} END"


def matches(text: str, pattern: str) -> str:
    return f"regexp_full_match({text}, {quote_text(pattern)})"
