"""Recognize dates and times written as text, and derive their strptime patterns.

An *order* is that of day, month and year: "dmy", "mdy" or "ymd".
"""

import re
from collections.abc import Iterable
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from rca_shapley.io.calendar_names import MONTH_NUMBERS, ORDINAL_SUFFIX, WEEKDAY_PATTERN, full_year
from rca_shapley.io.numbers import PLACEHOLDERS
from rca_shapley.io.options import DATE_ORDERS
from rca_shapley.io.total_labels import TOTAL

_DAY = "[0-9]{4}-[0-9]{2}-[0-9]{2}"
_MINUTE = "[ T][0-9]{2}:[0-9]{2}"
_SECOND = ":[0-9]{2}([.][0-9]+)?"
ISO = {
    "date": _DAY,
    "timestamp": f"{_DAY}({_MINUTE}({_SECOND})?)?",
    "instant": _DAY + _MINUTE + _SECOND + "(Z|[-+][0-9]{2}(:?[0-9]{2})?)",
}
"""For each kind of period, the text that DuckDB's casts read safely. They accept much more."""
ISO_MONTH = re.compile("[0-9]{4}-[0-9]{2}")
"""A month such as 2024-03. It sorts correctly as text, so it is kept as a label."""
ISO_TO_SECONDS = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?")
"""An ISO date or time without a fraction of a second or a zone."""
PERIOD_HEADER = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2]|[-/ ]\d.*)?|\d+[-/]\d.*|\d\d?\.\d\d?\.\d+")
"""A column name that looks like a year, a month or a date."""

NO_PERIOD = re.compile(
    "|".join([TOTAL.pattern, *map(re.escape, sorted(PLACEHOLDERS - {"none", "nil"}))])
)
"""A word such as NA or Total, which among dates or numbered periods names no period."""

NORMALIZATIONS = (
    (rf"^{WEEKDAY_PATTERN}[.,]* +", ""),
    (rf"([0-9]){ORDINAL_SUFFIX}\b", r"\1"),
    (r"\bsept\b", "sep"),
    (r"([0-9]) ?(?:z|utc|gmt)$", r"\1+00"),
    (r"[ \x{a0}\x{202f}]+", " "),
)
"""Replacements, in order, that bring a lower-case spelling to one that strptime reads."""

_TIME = re.compile(
    r"(?P<gap>t|,? (?:at )?|_|(?<=/\d{4}):)\d{1,2}:\d\d(?P<seconds>:\d\d(?P<fraction>[.,]\d+)?)?"
    r"(?P<half> ?[ap]m)?(?P<zone> ?(?:utc|gmt)?[-+]\d\d(?::?\d\d)?)?$"
)
DATE_AND_TIME = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ t]\d\d?:\d\d")
"""The start of a date with a time, even one that cannot be read, such as one in the zone CST."""
_DAY_OF_MONTH = "0?[1-9]|[12][0-9]|3[01]"
_PARTS = re.compile(r"([0-9]+|[a-z]+)")
_SEPARATOR = re.compile(r"[-/., 年月日년월일]*")


class Reading(NamedTuple):
    """One way to read a text: its strptime pattern, its day, and its kind (a key of `ISO`)."""

    pattern: str
    day: date
    kind: str


def date_readings(text: str) -> dict[str, Reading]:
    """Return how a normalized text is read in each order in which it is a valid date.

    A spelling that shows its own order, such as 2024-03-01 or 1 mar 2024, has the same reading
    under every order.
    """
    clock = _TIME.search(text)
    pieces = _PARTS.split(text[: clock.start()] if clock else text)
    gaps, parts = pieces[::2], pieces[1::2]
    if gaps[0] or not all(map(_SEPARATOR.fullmatch, gaps)):
        return {}
    if len(parts) == 1 and re.fullmatch(r"(19|20)\d{6}", parts[0]):
        gaps, parts = ["", "", "", gaps[1]], [parts[0][:4], parts[0][4:6], parts[0][6:]]
    kind = "date" if not clock else "instant" if clock["zone"] else "timestamp"
    found = {}
    for order in DATE_ORDERS:
        if read := _read_date(parts, gaps, _evident_order(parts) or order):
            found[order] = Reading(read[0] + (_time_pattern(clock) if clock else ""), read[1], kind)
    return found


def is_full_date(text: str) -> bool:
    """Return True if a text has a day, a month and a year of four digits, and at most a time more.

    Shorter forms, such as 1.2.10, may as well be versions or codes.
    """
    patterns = (reading.pattern for reading in date_readings(text.lower()).values())
    return bool(re.fullmatch(ISO["instant"], text)) or (
        not text.isdigit() and any("%Y" in pattern and "%d" in pattern for pattern in patterns)
    )


def possible_orders(texts: Iterable[dict[str, Reading]]) -> list[str]:
    """Return the orders that read the most texts.

    Of orders that give the same days for all texts, only the first is kept.
    """
    texts = list(texts)
    days = {order: [each[order].day for each in texts if order in each] for order in DATE_ORDERS}
    most = max(map(len, days.values()))
    distinct = {tuple(days[o]): o for o in reversed(DATE_ORDERS) if len(days[o]) == most}
    orders = [order for order in DATE_ORDERS if order in distinct.values()]
    # Nobody writes the month first with points, as in 03.01.2024.
    if "dmy" in orders and all("%d.%m." in each["dmy"].pattern for each in texts if "dmy" in each):
        return ["dmy"]
    return orders


def are_days_without_year(texts: Iterable[str]) -> bool:
    """Return True if texts such as jan 31 and feb 01 are days, not months of 2031 and 2001.

    They are days if they span fewer days than they would span months, or if as months they would be
    scattered over decades.
    """
    pairs = set()
    for text in texts:
        parts = sorted(_PARTS.findall(text))
        if (
            len(parts) != 2
            or parts[1] not in MONTH_NUMBERS
            or not re.fullmatch(_DAY_OF_MONTH, parts[0])
        ):
            return False
        pairs.add((MONTH_NUMBERS[parts[1]], int(parts[0])))
    months = sorted(12 * number + month for month, number in pairs)
    days = sorted(31 * month + number for month, number in pairs)
    widest = max(later - earlier for earlier, later in pairwise([*days, days[0] + 12 * 31]))
    as_days = 12 * 31 - widest
    as_months = months[-1] - months[0]
    return as_days < as_months or as_months > max(3 * len(pairs), 120) or len(pairs) > 180


def _evident_order(parts: list[str]) -> str | None:
    """Return the order that a date's parts show by a month's name or a long year, or None."""
    if len(parts) == 2:
        return "ym" if len(parts[0]) == 4 and parts[0].isdigit() else "my"
    if len(parts) != 3:
        return None
    if parts[0].isalpha():
        return "mdy"
    if len(parts[0]) == 4:
        return "ymd"
    return "dmy" if parts[1].isalpha() else None


def _read_date(parts: list[str], gaps: list[str], order: str) -> tuple[str, date] | None:
    """Return the strptime pattern and the day of a date's parts in one order, or None."""
    if len(parts) != len(order):
        return None
    fields = dict(zip(order, parts, strict=True))
    year, month, day = fields["y"], fields["m"], fields.get("d", "1")
    if len(year) not in (2, 4) or len(day) > 2 or (month.isdigit() and len(month) > 2):
        return None
    # 1.10, 2024.1 and 1.2.24 are more likely versions.
    if month.isdigit() and len(parts) == 2 and (len(year) == 2 or order + gaps[1] == "ym."):
        return None
    if month.isdigit() and gaps[1] == "." and len(year) == 2 and len(day + month) < 4:
        return None
    try:
        found = date(full_year(year), MONTH_NUMBERS.get(month) or int(month), int(day))
    except ValueError:
        return None
    codes = {
        "y": "%Y" if len(year) == 4 else "%y",
        "m": "%m" if month.isdigit() else "%b" if len(month) == 3 else "%B",
        "d": "%d",
    }
    return "".join(codes[field] + gap for field, gap in zip(order, gaps[1:], strict=True)), found


def _time_pattern(clock: re.Match[str]) -> str:
    """Return the strptime pattern for a match of `_TIME`."""
    pattern = clock["gap"] + ("%I:%M" if clock["half"] else "%H:%M")
    if clock["seconds"]:
        pattern += ":%S" + (clock["fraction"][0] + "%n" if clock["fraction"] else "")
    if clock["half"]:
        pattern += clock["half"][:-2] + "%p"
    return pattern + (re.split("[-+]", clock["zone"])[0] + "%z" if clock["zone"] else "")
