"""Column names: cleaning them, and finding the one that was meant."""

import unicodedata
from collections.abc import Iterable, Sequence

from rca_shapley.errors import RcaError, unknown_name
from rca_shapley.reading.sql import SPACES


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
