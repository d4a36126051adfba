"""Users' column names and text: quoting them for DuckDB, cleaning them, and matching them."""

import glob
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from rca_shapley.errors import RcaError, unknown_name

SPACES = " \t\r\n\u00a0\u2009\u202f\u3000\ufeff"
"""The characters that are trimmed from the ends of a cell or a name."""

_COMBINING = "\u0300-\u036f\u1160-\u11ff\u3099\u309a"


def quote_name(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def quote_text(text: str) -> str:
    """Return text as a DuckDB literal. A NUL cannot stand in one, so it is joined in as chr(0)."""
    parts = ["'" + part.replace("'", "''") + "'" for part in text.split("\0")]
    return parts[0] if len(parts) == 1 else f"({' || chr(0) || '.join(parts)})"


def text_list(texts: Iterable[str]) -> str:
    """Return texts as literals, separated by commas."""
    return ", ".join(map(quote_text, texts))


def path_list(paths: Iterable[Path]) -> str:
    """Return files as a DuckDB list, escaped so that none is taken for a pattern or a URL."""
    return f"[{text_list(glob.escape(str(path.absolute())) for path in paths)}]"


def text_columns(names: Iterable[str]) -> str:
    """Return the `columns` argument with which a DuckDB reader leaves every value as text."""
    return "{" + ", ".join(f"{quote_text(name)}: 'VARCHAR'" for name in names) + "}"


def stripped(text: str) -> str:
    """Return SQL that trims `SPACES`. It is short, but too slow for every row of a clean file."""
    return f"trim({text}, '{SPACES}')"


def trimmed(text: str) -> str:
    """Return SQL that trims text, normalises it to NFC, and makes empty text NULL.

    The cheapest test comes first, and settles plain ASCII.
    """
    plain = f"{text} >= '!' AND {text}[-1] >= '!' AND strlen({text}) = length({text})"
    odd = f"regexp_matches({text}, '^[{SPACES}]|[{SPACES}]$|[{_COMBINING}]')"
    tidy = f"nullif(nfc_normalize({stripped(text)}), '')"
    return f"CASE WHEN {plain} THEN {text} WHEN {odd} THEN {tidy} WHEN {text} <> '' THEN {text} END"


def matches(text: str, pattern: str) -> str:
    """Return a condition that the whole text matches a regular expression."""
    return f"regexp_full_match({text}, {quote_text(pattern)})"


def clean_names(names: Iterable[object]) -> tuple[list[str], dict[str, list[str]]]:
    """Return distinct trimmed names, and for each repeated name the new names of its columns.

    SQL ignores case, so `Region` repeats `region`.
    """
    texts = [_name_as_text(name) or f"column{place}" for place, name in enumerate(names, 1)]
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
            first = next(name for name in _suffixed_names(group[0]) if name.lower() not in taken)
            cleaned[cleaned.index(group[0])] = group[0] = first
    return cleaned, {name: group for name, group in groups.items() if len(group) > 1}


def find_name(name: object, columns: Sequence[str], repeated: dict[str, list[str]]) -> str:
    """Return the column with exactly this name, or else the only one that matches it loosely.

    `repeated` comes from `clean_names`; a name in it is ambiguous, and is refused.
    """
    text = _name_as_text(name)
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


def folded(name: str) -> str:
    """Return a name's key for loose matching: NFKC, case-folded, with its spaces collapsed."""
    return " ".join(unicodedata.normalize("NFKC", name).strip(SPACES).casefold().split())


def _suffixed_names(name: str) -> Iterable[str]:
    while True:
        name += "_1"
        yield name


def _name_as_text(name: object) -> str:
    """Return a column label as trimmed text. The levels of a MultiIndex are joined with `_`."""
    if isinstance(name, tuple):
        return "_".join(filter(None, map(_name_as_text, name)))
    return str(name).replace("\0", "").strip(SPACES)
