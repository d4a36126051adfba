"""How one column writes its numbers, and the SQL that reads them."""

import re
from dataclasses import dataclass

from rca_shapley.reading.numbers import (
    DURATION,
    MULTIPLES,
    PLACEHOLDERS,
    SIGNS,
    SPACE,
    TWO_WAYS,
    decimal_marks,
    is_missing,
    is_number,
    signed,
    two_ways_advice,
    written_with,
)
from rca_shapley.reading.options import how
from rca_shapley.reading.sql import matches, quote_text, stripped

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
