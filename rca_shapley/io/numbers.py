"""Recognize numbers and booleans written as text, and build the SQL that reads them.

The regular expressions that go into SQL use only syntax that Python and DuckDB share.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from rca_shapley.io.options import how
from rca_shapley.sql.identifiers import matches, quote_text, stripped, text_list

TRUE, FALSE = ("true", "t", "yes", "y"), ("false", "f", "no", "n")
MISSING = ("nan", "-nan", "nat", "null", "\\n")
PLACEHOLDERS = {"na", "n/a", "n.a.", "#n/a", "<na>", "none", "nil", "missing", "--", *"-–—?."}
"""Often written for a missing figure, but values in their own right: NA is also Namibia."""
MULTIPLES = {"k": 1e3, "K": 1e3, "M": 1e6, "B": 1e9, "bn": 1e9}

_GROUP_MARKS = " \u00a0\u202f\u2009'’"

SPACE = "[ \u00a0\u202f]"
_UNIT_SIGNS = "[A-Z]{0,2}[$]|[€£¥₹₩₽₺₪₫฿₱₦₴%]"
_WORD = r"[^\W\d_]+(?:[./][^\W\d_]*)?"
_WORD_FIRST = rf"({_WORD}){SPACE}+[-−(]?\d.*"
_WORD_LAST = rf"[\d.,{_GROUP_MARKS}]*\d(?:[eE][-+]?\d+)?{SPACE}*({_WORD})\)?"
_WITH_WORD = re.compile(f"[-+−(]?(?:{_WORD_FIRST}|{_WORD_LAST})")
_WITH_MULTIPLE = re.compile(f"(?<=[0-9]){SPACE}?({'|'.join(MULTIPLES)})(?=[^A-Za-z0-9]*$)")
DURATION = "(?:(-)|(([0-9]+) days?,? ))?([0-9]+):([0-5][0-9]):([0-5][0-9]([.][0-9]+)?)"
AMBIGUOUS_MARK = "[^0-9.,]*[1-9][0-9]{0,2}[.,][0-9]{3}[^0-9.,]*"
"""A number such as 1.234 or 1,234, whose mark may separate either thousands or decimals."""

_INFINITE = re.compile(r"(?i)\W*(inf|∞)")

INTEGER = re.compile("0|-?[1-9][0-9]*")


def _unsigned_pattern(decimal: str) -> str:
    """Return a regular expression for an unsigned number with the given decimal mark."""
    mark, other = ("[.]", ",") if decimal == "." else (",", ".")
    grouped = f"[1-9][0-9]{{0,2}}([{other}{_GROUP_MARKS}][0-9]{{3}})+"
    if decimal == ".":
        grouped += "|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}"
    return f"(([0-9]+|{grouped})({mark}[0-9]*)?|{mark}[0-9]+)([eE][-+]?[0-9]+)?"


def _signed_pattern(digits: str, unit: str) -> str:
    """Extend the pattern `digits` with a sign and a unit, in any order that spreadsheets use."""
    before, after = (f"(({unit}){SPACE}*)?", f"({SPACE}*({unit}))?") if unit else ("", "")
    amount = f"{before}{digits}{after}"
    return rf"[-+−]?{amount}|{before}\({amount}\){after}|{amount}-|{before}[-−]{digits}"


# The pattern of a whole number takes Python 20 ms to compile, so its parts are matched one by one.
_NUMBER_PARTS = re.compile("([^0-9.,]*)(.*[0-9.,])([^0-9.,]*)")
_UNSIGNED = {mark: re.compile(_unsigned_pattern(mark)) for mark in ".,"}
_SIGNED_ZERO = _signed_pattern("0", _UNIT_SIGNS)


def _fitting_marks(text: str) -> list[str]:
    """Return the decimal marks under which a text is a number."""
    if not (parts := _NUMBER_PARTS.fullmatch(text)):
        return []
    before, digits, after = parts.groups()
    marks = [mark for mark, pattern in _UNSIGNED.items() if pattern.fullmatch(digits)]
    is_plain = before in ("", "-") and not after
    return marks if marks and (is_plain or re.fullmatch(_SIGNED_ZERO, f"{before}0{after}")) else []


def is_number(text: str) -> bool:
    """Return True if a text is a number under either decimal mark."""
    return bool(_fitting_marks(text))


def decimal_marks(values: Iterable[str]) -> list[str]:
    """Return the decimal mark of each value that is a number under only one of the two marks."""
    marked = (value for value in values if "." in value or "," in value)
    return [marks[0] for marks in map(_fitting_marks, marked) if len(marks) == 1]


def unit_of(values: Iterable[str]) -> str:
    """Return the first currency or percent sign, else the unit word that most values have."""
    values = [value for value in values if value != "0"]
    signs = (re.search(_UNIT_SIGNS, value) for value in values)
    if sign := next((s[0] for s in signs if s and is_number(strip_unit(s.string, ""))), ""):
        return sign
    found = filter(None, map(_WITH_WORD.fullmatch, values))
    for word, count in Counter(each[1] or each[2] for each in found).most_common(1):
        if count > len(values) / 2 and word not in MULTIPLES:
            return word
    return ""


def strip_unit(value: str, unit: str) -> str:
    """Return a value without its unit and its multiple, such as k or M."""
    return _WITH_MULTIPLE.sub("", value.replace(unit, "")).strip()


def find_abbreviated(values: Iterable[str]) -> str | None:
    """Return the first value such as 1.2M, or None.

    B may mean bytes, so it counts only in money.
    """
    found = [each for each in map(_WITH_MULTIPLE.search, values) if each]
    sure = (each for each in found if each[1] != "B" or re.search(_UNIT_SIGNS, each.string))
    return next((each.string for each in sure if is_number(strip_unit(each.string, ""))), None)


def is_duration(text: str) -> bool:
    return bool(re.fullmatch(DURATION, text))


def ambiguous_mark_advice(value: str) -> str:
    """Return the end of the error message for a value whose decimal mark is ambiguous."""
    return (
        f"where the {'comma' if ',' in value else 'point'} may mark decimals or thousands. "
        f"Name the decimal mark: {how('decimal', ',')} or {how('decimal', '.')}."
    )


def is_missing(cell: str, extra: tuple[str, ...]) -> str:
    """Return SQL that tests for NULL, empty text, or a word for no value, `extra` included."""
    words = text_list(["", *MISSING, *(word.strip().lower() for word in extra)])
    return f"coalesce(lower({stripped(cell)}) IN ({words}), true)"


def boolean_sql(cell: str, missing: tuple[str, ...], fault: str) -> str:
    """Return SQL that reads text as a boolean, and evaluates `fault` for any other word."""
    word = f"lower({stripped(cell)})"
    return (
        f"CASE WHEN {word} IN ({text_list([*TRUE, '1', '1.0'])}) THEN true "
        f"WHEN {word} IN ({text_list([*FALSE, '0', '0.0'])}) THEN false "
        f"WHEN {is_missing(cell, missing)} THEN NULL ELSE {fault} END"
    )


@dataclass(frozen=True, kw_only=True)
class NumberStyle:
    """How one column writes its numbers."""

    decimal: str | None
    """None if nothing shows it: 1.234 is then read as programs write it, and 1,234 is refused."""
    unit: str = ""
    huge: bool = False
    """Whether the values are integers so long that a double would round them."""
    multiples: bool = False
    """Whether 1.2M and 5k are read."""
    durations: bool = False
    """Whether 00:01:32 is read, as seconds."""
    words_only: bool = False
    """Whether the column seems to hold words, of which a few may have digits."""
    missing: tuple[str, ...] = ()

    def sql(self, cell: str, fault: str) -> str:
        """Return SQL that reads `cell` as a number, and evaluates `fault` if it is none.

        A plain number costs one cast. Only the other cells go through the regular expressions.
        """
        careful = self._regex_sql(cell, fault)
        if self.huge or self._unit_is_word or any(map(is_number, self.missing)):
            return careful
        plain = f"replace(replace({cell}, '.', '!'), ',', '.')" if self.decimal == "," else cell
        quick = f"TRY_CAST({plain} AS DOUBLE)"
        return f"CASE WHEN isfinite({quick}) THEN {quick} WHEN {cell} <> '' THEN {careful} END"

    @property
    def _unit_is_word(self) -> bool:
        """Whether the unit is a word, which every value must then carry.

        Among values in ms, a bare 2 may be in another unit. Among dollars, it is dollars.
        """
        return bool(self.unit) and not re.fullmatch(_UNIT_SIGNS, self.unit)

    def _regex_sql(self, cell: str, fault: str) -> str:
        """Return SQL that reads any cell of this style: missing, with a unit, or a duration."""
        text, unit = stripped(cell), re.escape(self.unit)
        cases = {is_missing(cell, self.missing): "NULL"}
        if self.unit:
            # Accountants write zero as a dash.
            cases[matches(text, f"0|{unit}{SPACE}*-|-{SPACE}*{unit}")] = "0"
        value = self._value(cell)
        cases[f"{self._is_valid(cell)} AND isfinite({value})"] = value
        if self.durations:
            cases[matches(text, DURATION)] = _duration_seconds(text)
        whens = " ".join(f"WHEN {test} THEN {then}" for test, then in cases.items())
        return f"CASE {whens} ELSE {fault} END"

    def _is_valid(self, cell: str) -> str:
        """Return SQL that tests whether a cell is a number in this style."""
        decimal = self.decimal or "."
        digits = _unsigned_pattern(decimal) + f"({SPACE}?({'|'.join(MULTIPLES)}))?" * self.multiples
        tests = [matches(stripped(cell), _signed_pattern(f"({digits})", re.escape(self.unit)))]
        if self._unit_is_word:
            tests.append(f"contains({cell}, {quote_text(self.unit)})")
        if self.decimal is None:
            tests.append(f"NOT (contains({cell}, ',') AND {matches(cell, AMBIGUOUS_MARK)})")
        if self.huge:
            tests.append(f"NOT regexp_matches({cell}, '[{decimal}eE]')")
        return " AND ".join(tests)

    def _value(self, cell: str) -> str:
        """Return SQL for a valid cell's value, with its sign, percent and multiple applied."""
        text = f"replace({cell}, {quote_text(self.unit)}, '')" if self.unit else cell
        kept = f"regexp_replace({text}, '[^0-9eE+{self.decimal or '.'}-]', '', 'g')"
        digits = f"regexp_extract(replace({kept}, ',', '.'), '[0-9.]+([eE][-+]?[0-9]+)?')"
        sign = f"if(regexp_matches({text}, '^[^0-9]*[-−(]|-[^0-9]*$'), -1, 1)"
        value = f"{sign} * TRY_CAST({digits} AS {'HUGEINT' if self.huge else 'DOUBLE'})"
        if self.unit == "%":
            value += f" / if(contains({cell}, '%'), 100, 1)"
        if self.multiples:
            sizes = " ".join(f"WHEN '{letters}' THEN {n:.0f}" for letters, n in MULTIPLES.items())
            value += f" * CASE regexp_extract({text}, '{'|'.join(MULTIPLES)}') {sizes} ELSE 1 END"
        return value

    def advice(self, value: str) -> str:
        """Return the end of the error message for a value that this style cannot read."""
        other = "." if self.decimal == "," else ","
        if self.decimal is None and re.fullmatch(AMBIGUOUS_MARK, value.strip()):
            return ambiguous_mark_advice(value)
        if decimal_marks([value.strip()]) == [other]:
            return (
                f"whose decimal mark is {other!r} where {self.decimal or '.'!r} was expected. "
                f"Write the column one way, or say {how('decimal', other)}."
            )
        if is_number(value.strip()):
            return "which is not written like the numbers before it. Write the column one way."
        # What holds a figure is data, and calling it missing would delete it.
        if (
            any(map(str.isnumeric, value)) or _INFINITE.match(value)
        ) and not value.strip().startswith("#"):
            return "which is not a number that can be read. Write plain numbers, all in one unit."
        if self.words_only and value.strip().lower() not in PLACEHOLDERS:
            return "and holds text where numbers are needed. Use another column."
        skip = how("missing", value.strip()[:80])
        return f"which is not a number. Correct it or, if it stands for no value, say {skip}."


def _duration_seconds(text: str) -> str:
    """Return SQL for the seconds in a duration such as 1 day, 02:03:04."""
    minus, days, hours, minutes, seconds = (
        f"regexp_extract({text}, '{DURATION}', {group})" for group in (1, 3, 4, 5, 6)
    )
    sizes = {days: 86_400, hours: 3600, minutes: 60, seconds: 1}
    total = " + ".join(f"('0' || {part})::DOUBLE * {size}" for part, size in sizes.items())
    return f"if({minus} = '-', -1, 1) * ({total})"
