"""Putting a user's names and text into SQL.

Column names: cleaning them, and finding the one that was meant.
"""

import glob
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from rca_shapley.errors import RcaError, unknown_name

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


def folded(name: str) -> str:
    """A name without what people do not see or mean: case, stray spaces, composed accents."""
    return " ".join(unicodedata.normalize("NFKC", name).strip(SPACES).casefold().split())


def clean_names(names: Iterable[object]) -> tuple[list[str], dict[str, list[str]]]:
    """Distinct trimmed names, and for each name that was repeated, what its columns are called.

    SQL ignores case, so `Region` repeats `region`.
    """
    texts = [_text(name) or f"column{place}" for place, name in enumerate(names, 1)]
    taken = {text.lower() for text in texts}
    cleaned: list[str] = []
    groups: dict[str, list[str]] = {}
    for text in texts:
        group = groups.setdefault(text.lower(), [])
        name, copy = text, len(group)
        while group and name.lower() in taken:
            copy += 1
            name = f"{text}_{copy}"
        taken.add(name.lower())
        group.append(name)
        cleaned.append(name)
    for group in groups.values():
        if len(group) > 1:
            first = next(name for name in _numbered(group[0]) if name.lower() not in taken)
            cleaned[cleaned.index(group[0])] = group[0] = first
    return cleaned, {name: group for name, group in groups.items() if len(group) > 1}


def find_name(name: object, columns: Sequence[str], repeated: dict[str, list[str]]) -> str:
    text = _text(name)
    if text in columns:
        return text
    if text.lower() in repeated:
        copies = repeated[text.lower()]
        raise RcaError(
            f"{len(copies)} columns are named {text!r}. "
            f"Say which you mean, from left to right: {', '.join(copies)}."
        )
    alike = [column for column in columns if folded(column) == folded(text)]
    if len(alike) != 1:
        raise unknown_name("column", name, columns)
    return alike[0]


def _numbered(name: str) -> Iterable[str]:
    while True:
        name += "_1"
        yield name


def _text(name: object) -> str:
    if isinstance(name, tuple):
        return "_".join(filter(None, map(_text, name)))
    return str(name).replace("\0", "").strip(SPACES)
