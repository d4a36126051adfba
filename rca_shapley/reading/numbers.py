"""Numbers and truth values written as text."""

import re
from collections import Counter
from collections.abc import Iterable

from rca_shapley.reading.options import how
from rca_shapley.reading.sql import stripped, text_list

TRUE, FALSE = ("true", "t", "yes", "y"), ("false", "f", "no", "n")
MISSING = ("nan", "-nan", "nat", "null", "\\n")
PLACEHOLDERS = {"na", "n/a", "n.a.", "#n/a", "<na>", "none", "nil", "missing", "--", *"-–—?."}
"""Often written for a missing figure, but values in their own right: NA is also Namibia."""
MULTIPLES = {"k": 1e3, "K": 1e3, "M": 1e6, "B": 1e9, "bn": 1e9}

_GAPS = " \u00a0\u202f\u2009'’"


def written_with(decimal: str) -> str:
    """An unsigned number with this decimal mark, in a syntax that Python and DuckDB share."""
    mark, other = ("[.]", ",") if decimal == "." else (",", ".")
    grouped = f"[1-9][0-9]{{0,2}}([{other}{_GAPS}][0-9]{{3}})+"
    if decimal == ".":
        grouped += "|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}"
    return f"(([0-9]+|{grouped})({mark}[0-9]*)?|{mark}[0-9]+)([eE][-+]?[0-9]+)?"


def signed(digits: str, unit: str) -> str:
    """A number with its sign and unit, in any order that a spreadsheet writes them."""
    before, after = (f"(({unit}){SPACE}*)?", f"({SPACE}*({unit}))?") if unit else ("", "")
    amount = f"{before}{digits}{after}"
    return rf"[-+−]?{amount}|{before}\({amount}\){after}|{amount}-|{before}[-−]{digits}"


SPACE = "[ \u00a0\u202f]"
SIGNS = "[A-Z]{0,2}[$]|[€£¥₹₩₽₺₪₫฿₱₦₴%]"
_READS = {mark: re.compile(signed(written_with(mark), SIGNS)) for mark in ".,"}
_WORD = r"[^\W\d_]+(?:[./][^\W\d_]*)?"
_WORD_FIRST = rf"({_WORD}){SPACE}+[-−(]?\d.*"
_WORD_LAST = rf"[\d.,{_GAPS}]*\d(?:[eE][-+]?\d+)?{SPACE}*({_WORD})\)?"
_WITH_WORD = re.compile(f"[-+−(]?(?:{_WORD_FIRST}|{_WORD_LAST})")
_WITH_MULTIPLE = re.compile(f"(?<=[0-9]){SPACE}?({'|'.join(MULTIPLES)})(?=[^A-Za-z0-9]*$)")
DURATION = "(?:(-)|(([0-9]+) days?,? ))?([0-9]+):([0-5][0-9]):([0-5][0-9]([.][0-9]+)?)"
TWO_WAYS = "[^0-9.,]*[1-9][0-9]{0,2}[.,][0-9]{3}[^0-9.,]*"
"""1.234 and 1,234: a thousand and more, or one and a bit."""


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _READS.values())


def decimal_marks(values: Iterable[str]) -> list[str]:
    """The mark of each value that only one decimal mark can explain."""
    marked = (value for value in values if "." in value or "," in value)
    fits = ([mark for mark in _READS if _READS[mark].fullmatch(value)] for value in marked)
    return [marks[0] for marks in fits if len(marks) == 1]


def unit_of(values: Iterable[str]) -> str:
    """The first currency or percent sign; otherwise the word, such as ms, that most values have."""
    values = [value for value in values if value != "0"]
    signs = (re.search(SIGNS, value) for value in values)
    if sign := next((s[0] for s in signs if s and is_number(bare(s.string, ""))), ""):
        return sign
    found = filter(None, map(_WITH_WORD.fullmatch, values))
    for word, count in Counter(each[1] or each[2] for each in found).most_common(1):
        if count > len(values) / 2 and word not in MULTIPLES:
            return word
    return ""


def bare(value: str, unit: str) -> str:
    """A value without its unit and its multiple."""
    return _WITH_MULTIPLE.sub("", value.replace(unit, "")).strip()


def with_multiple(values: Iterable[str]) -> str | None:
    """A value such as 1.2M. B alone may mean bytes, so it counts only in money."""
    found = [each for each in map(_WITH_MULTIPLE.search, values) if each]
    sure = (each for each in found if each[1] != "B" or re.search(SIGNS, each.string))
    return next((each.string for each in sure if is_number(bare(each.string, ""))), None)


def is_duration(text: str) -> bool:
    return bool(re.fullmatch(DURATION, text))


def two_ways_advice(value: str) -> str:
    return (
        f"where the {'comma' if ',' in value else 'point'} may mark decimals or thousands. "
        f"Name the decimal mark: {how('decimal', ',')} or {how('decimal', '.')}."
    )


def is_missing(cell: str, extra: tuple[str, ...]) -> str:
    words = text_list(["", *MISSING, *(word.strip().lower() for word in extra)])
    return f"coalesce(lower({stripped(cell)}) IN ({words}), true)"


def truth(cell: str, missing: tuple[str, ...], fault: str) -> str:
    word = f"lower({stripped(cell)})"
    return (
        f"CASE WHEN {word} IN ({text_list([*TRUE, '1', '1.0'])}) THEN true "
        f"WHEN {word} IN ({text_list([*FALSE, '0', '0.0'])}) THEN false "
        f"WHEN {is_missing(cell, missing)} THEN NULL ELSE {fault} END"
    )
