"""Numbers and truth values written as text.

How one column writes its numbers, and the SQL that reads them.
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


_INFINITE = re.compile(r"(?i)\W*(inf|∞)")


@dataclass(frozen=True, kw_only=True)
class NumberStyle:
    decimal: str | None
    """None if nothing shows it: 1.234 is then read as programs write it, and 1,234 is refused."""
    unit: str = ""
    huge: bool = False
    """Whole numbers that a double would round."""
    multiples: bool = False
    """Whether 1.2M and 5k are read."""
    durations: bool = False
    """Whether 00:01:32 is read, as seconds."""
    words_only: bool = False
    """Whether the column seems to hold words, of which a few may have digits."""
    missing: tuple[str, ...] = ()

    def sql(self, cell: str, fault: str) -> str:
        """A plain number costs one cast. Only the other cells meet the regular expressions."""
        careful = self._careful(cell, fault)
        if self.huge or self._unit_is_word or any(map(is_number, self.missing)):
            return careful
        plain = f"replace(replace({cell}, '.', '!'), ',', '.')" if self.decimal == "," else cell
        quick = f"TRY_CAST({plain} AS DOUBLE)"
        return f"CASE WHEN isfinite({quick}) THEN {quick} WHEN {cell} <> '' THEN {careful} END"

    @property
    def _unit_is_word(self) -> bool:
        """Among values in ms, a bare 2 may be in another unit. Among dollars, it is dollars."""
        return bool(self.unit) and not re.fullmatch(SIGNS, self.unit)

    def _careful(self, cell: str, fault: str) -> str:
        text, unit = stripped(cell), re.escape(self.unit)
        cases = {is_missing(cell, self.missing): "NULL"}
        if self.unit:
            # Accountants write zero as a dash.
            cases[matches(text, f"0|{unit}{SPACE}*-|-{SPACE}*{unit}")] = "0"
        value = self._value(cell)
        cases[f"{self._is_valid(cell)} AND isfinite({value})"] = value
        if self.durations:
            cases[matches(text, DURATION)] = _seconds(text)
        whens = " ".join(f"WHEN {test} THEN {then}" for test, then in cases.items())
        return f"CASE {whens} ELSE {fault} END"

    def _is_valid(self, cell: str) -> str:
        decimal = self.decimal or "."
        digits = written_with(decimal) + f"({SPACE}?({'|'.join(MULTIPLES)}))?" * self.multiples
        tests = [matches(stripped(cell), signed(f"({digits})", re.escape(self.unit)))]
        if self._unit_is_word:
            tests.append(f"contains({cell}, {quote_text(self.unit)})")
        if self.decimal is None:
            tests.append(f"NOT (contains({cell}, ',') AND {matches(cell, TWO_WAYS)})")
        if self.huge:
            tests.append(f"NOT regexp_matches({cell}, '[{decimal}eE]')")
        return " AND ".join(tests)

    def _value(self, cell: str) -> str:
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
        other = "." if self.decimal == "," else ","
        if self.decimal is None and re.fullmatch(TWO_WAYS, value.strip()):
            return two_ways_advice(value)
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


def _seconds(text: str) -> str:
    minus, days, hours, minutes, seconds = (
        f"regexp_extract({text}, '{DURATION}', {group})" for group in (1, 3, 4, 5, 6)
    )
    sizes = {days: 86_400, hours: 3600, minutes: 60, seconds: 1}
    total = " + ".join(f"('0' || {part})::DOUBLE * {size}" for part, size in sizes.items())
    return f"if({minus} = '-', -1, 1) * ({total})"
