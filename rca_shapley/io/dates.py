"""Dates and times written as text: from their spellings to strptime patterns."""

import re
from collections.abc import Iterable
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from rca_shapley.io.options import DATE_ORDERS

_DAY = "[0-9]{4}-[0-9]{2}-[0-9]{2}"
_MINUTE = "[ T][0-9]{2}:[0-9]{2}"
_SECOND = ":[0-9]{2}([.][0-9]+)?"
ISO = {
    "date": _DAY,
    "timestamp": f"{_DAY}({_MINUTE}({_SECOND})?)?",
    "instant": _DAY + _MINUTE + _SECOND + "(Z|[-+][0-9]{2}(:?[0-9]{2})?)",
}
"""For each kind of period, the text that DuckDB's casts read safely. They accept much more."""

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:size]: n for n, name in enumerate(_MONTHS.split(), 1) for size in (3, 9)}
_WEEKDAY = r"(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?"
NOISE = (
    (rf"^{_WEEKDAY}[.,]* +", ""),
    (r"([0-9])(?:st|nd|rd|th)\b", r"\1"),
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
"""How a time starts, even one that cannot be read, such as one in the zone CST."""
_A_DAY = "0?[1-9]|[12][0-9]|3[01]"
_PARTS = re.compile(r"([0-9]+|[a-z]+)")
_GAP = re.compile(r"[-/., 年月日년월일]*")


class Reading(NamedTuple):
    pattern: str
    day: date
    kind: str


def readings(text: str) -> dict[str, Reading]:
    """For each order of day, month and year in which the text is a date, how it is read.

    A spelling that shows its own order, such as 2024-03-01 or 1 mar 2024, is read so in all.
    """
    clock = _TIME.search(text)
    pieces = _PARTS.split(text[: clock.start()] if clock else text)
    gaps, parts = pieces[::2], pieces[1::2]
    if gaps[0] or not all(map(_GAP.fullmatch, gaps)):
        return {}
    if len(parts) == 1 and re.fullmatch(r"(19|20)\d{6}", parts[0]):
        gaps, parts = ["", "", "", gaps[1]], [parts[0][:4], parts[0][4:6], parts[0][6:]]
    kind = "date" if not clock else "instant" if clock["zone"] else "timestamp"
    found = {}
    for order in DATE_ORDERS:
        if read := _read(parts, gaps, _own_order(parts) or order):
            found[order] = Reading(read[0] + (_time_pattern(clock) if clock else ""), read[1], kind)
    return found


def possible_orders(texts: Iterable[dict[str, Reading]]) -> list[str]:
    """The orders that read the most texts, without those that read them all as an earlier does."""
    texts = list(texts)
    days = {order: [each[order].day for each in texts if order in each] for order in DATE_ORDERS}
    most = max(map(len, days.values()))
    distinct = {tuple(days[o]): o for o in reversed(DATE_ORDERS) if len(days[o]) == most}
    orders = [order for order in DATE_ORDERS if order in distinct.values()]
    # Nobody writes the month first with points, as in 03.01.2024.
    if "dmy" in orders and all("%d.%m." in each["dmy"].pattern for each in texts if "dmy" in each):
        return ["dmy"]
    return orders


def lack_a_year(texts: Iterable[str]) -> bool:
    """Whether texts such as jan 31 and feb 01 are days, rather than months of 2031 and 2001.

    They are days if they then lie fewer periods apart, or would as months be strewn over decades.
    """
    pairs = set()
    for text in texts:
        parts = sorted(_PARTS.findall(text))
        if len(parts) != 2 or parts[1] not in _MONTH_NUMBERS or not re.fullmatch(_A_DAY, parts[0]):
            return False
        pairs.add((_MONTH_NUMBERS[parts[1]], int(parts[0])))
    months = sorted(12 * number + month for month, number in pairs)
    days = sorted(31 * month + number for month, number in pairs)
    widest = max(later - earlier for earlier, later in pairwise([*days, days[0] + 12 * 31]))
    as_days = 12 * 31 - widest
    as_months = months[-1] - months[0]
    return as_days < as_months or as_months > max(3 * len(pairs), 120) or len(pairs) > 180


def _own_order(parts: list[str]) -> str | None:
    if len(parts) == 2:
        return "ym" if len(parts[0]) == 4 and parts[0].isdigit() else "my"
    if len(parts) != 3:
        return None
    if parts[0].isalpha():
        return "mdy"
    if len(parts[0]) == 4:
        return "ymd"
    return "dmy" if parts[1].isalpha() else None


def _read(parts: list[str], gaps: list[str], order: str) -> tuple[str, date] | None:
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
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
        found = date(century + int(year), _MONTH_NUMBERS.get(month) or int(month), int(day))
    except ValueError:
        return None
    codes = {
        "y": "%Y" if len(year) == 4 else "%y",
        "m": "%m" if month.isdigit() else "%b" if len(month) == 3 else "%B",
        "d": "%d",
    }
    return "".join(codes[field] + gap for field, gap in zip(order, gaps[1:], strict=True)), found


def _time_pattern(clock: re.Match[str]) -> str:
    pattern = clock["gap"] + ("%I:%M" if clock["half"] else "%H:%M")
    if clock["seconds"]:
        pattern += ":%S" + (clock["fraction"][0] + "%n" if clock["fraction"] else "")
    if clock["half"]:
        pattern += clock["half"][:-2] + "%p"
    return pattern + (re.split("[-+]", clock["zone"])[0] + "%z" if clock["zone"] else "")
