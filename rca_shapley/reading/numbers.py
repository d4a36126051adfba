"""Numbers and truth values written as text."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from rca_shapley.reading.options import how
from rca_shapley.reading.sql import matches, stripped, text_list

TRUE, FALSE = ("true", "t", "yes", "y"), ("false", "f", "no", "n")
MISSING = ("nan", "-nan", "nat", "null", "\\n")
CURRENCIES = "$€£¥₹"

_GAPS = " \u00a0\u202f\u2009'’"


def _written_with(decimal: str) -> str:
    """An unsigned number with this decimal mark, in a syntax that Python and DuckDB share."""
    mark, other = ("[.]", ",") if decimal == "." else (",", ".")
    grouped = f"[1-9][0-9]{{0,2}}([{other}{_GAPS}][0-9]{{3}})+"
    if decimal == ".":
        grouped += "|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}"
    return f"(([0-9]+|{grouped})({mark}[0-9]*)?|{mark}[0-9]+)([eE][-+]?[0-9]+)?"


def _signed(digits: str, unit: str) -> str:
    amount = f"({unit} ?)?{digits}([ \u00a0\u202f]?{unit})?" if unit else digits
    late_sign = f"|{unit} ?-{digits}" if unit else ""
    return rf"[-+−]?{amount}|\({amount}\)|{amount}-{late_sign}"


_ANY_UNIT = f"[{CURRENCIES}%]"
_READS = {mark: re.compile(_signed(_written_with(mark), _ANY_UNIT)) for mark in ".,"}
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
    """The currency or percent sign of the first value that has one."""
    found = (re.search(_ANY_UNIT, value) for value in values)
    return next((unit[0] for unit in found if unit and is_number(unit.string)), "")


@dataclass(frozen=True, kw_only=True)
class NumberStyle:
    decimal: str | None
    """None if nothing shows it: 1.234 is then read as programs write it, and 1,234 is refused."""
    unit: str = ""
    huge: bool = False
    """Whole numbers that a double would round."""
    missing: tuple[str, ...] = ()

    def sql(self, cell: str, fault: str) -> str:
        """A plain number costs one cast. Only the other cells meet the regular expressions."""
        careful = self._careful(cell, fault)
        if self.huge or any(map(is_number, self.missing)):
            return careful
        plain = f"replace(replace({cell}, '.', '!'), ',', '.')" if self.decimal == "," else cell
        quick = f"TRY_CAST({plain} AS DOUBLE)"
        return f"CASE WHEN isfinite({quick}) THEN {quick} WHEN {cell} <> '' THEN {careful} END"

    def _careful(self, cell: str, fault: str) -> str:
        text, decimal = stripped(cell), self.decimal or "."
        valid = matches(text, _signed(_written_with(decimal), self.unit and f"[{self.unit}]"))
        if self.decimal is None:
            valid += f" AND NOT (contains({cell}, ',') AND {matches(cell, TWO_WAYS)})"
        if self.huge:
            valid += f" AND NOT regexp_matches({cell}, '[{decimal}eE]')"
        bare = f"replace(regexp_replace({cell}, '[^0-9eE+{decimal}-]', '', 'g'), ',', '.')"
        digits = f"regexp_extract({bare}, '[0-9.]+([eE][-+]?[0-9]+)?')"
        sign = f"if(regexp_matches({cell}, '^[^0-9]*[-−(]|-[^0-9]*$'), -1, 1)"
        value = f"{sign} * TRY_CAST({digits} AS {'HUGEINT' if self.huge else 'DOUBLE'})"
        if self.unit == "%":
            value += f" / if(contains({cell}, '%'), 100, 1)"
        return (
            f"CASE WHEN {is_missing(cell, self.missing)} THEN NULL "
            f"WHEN {valid} AND isfinite({value}) THEN {value} ELSE {fault} END"
        )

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
        skip = how("missing", value.strip()[:80])
        return f"which is not a number. Correct it or, if it stands for no value, say {skip}."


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
