"""Put period labels in time order, and say why the order is in doubt where it is."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import pandas as pd

from rca_shapley.io.calendar_names import MONTHS, ORDINAL_SUFFIX, WEEKDAYS, full_year, position_in

NO_ORDER = "show no time order, so alphabetical order was assumed"

_EARLIER = "before pre reference ref baseline base control old previous prev prior last yesterday"
_EARLIER += " normal forecast predict predicted expected budget plan false"
_LATER = "after post target treatment test new current curr cur this today now incident anomaly"
_LATER += " actual real true"
_STAGES = dict.fromkeys(_EARLIER.split(), 0) | dict.fromkeys(_LATER.split(), 1)
_YEAR_MARKS = ("fy", "cy", "y", "yr", "year", "'", "’")
_PARTS_OF_YEAR = {"h": 2, "q": 4, "quarter": 4, "m": 12, "month": 12, "p": 12}
_PARTS_OF_YEAR |= dict.fromkeys(("w", "wk", "week", "cw", "kw"), 52)
_MAX_DAYS_IN_MONTH = 31
_SIGNED = re.compile(r"(\D*?)([-+]?\d+)(\D*)")
_MONTH_AND_YEAR = re.compile(r"(0?[1-9]|1[0-2])[-/](\d\d)")
_COUNTDOWN = re.compile(
    r"[^\W\d]+ ?[-−–] ?[1-9]\d?|(lag|last|minus|past|prev\w*|prior)\W*\d{1,3}\D*"
    r"|\D*\d{1,3}\D*\b(back|before|earlier|left|out|prior|to|until)\b\D*"
)
_CYCLE_ENDS = (7, 12, 23, 24, 28, 29, 30, 31, 52, 53)
_YEAR_LAST_FORMS = {"%d%m%Y": 8, "%m%d%Y": 8, "%m%Y": 6, "%d%m%y": 6, "%m%d%y": 6, "%m%y": 4}
_MAX_NUMBERS_READ = 10_000


class Order(NamedTuple):
    """An order of labels, and any doubt about it."""

    positions: list[int]
    """The labels' positions, from the earliest to the latest."""
    doubt: str | None = None
    """Completes "The labels…", if another order is as plausible."""


class _Fields(NamedTuple):
    """The parts of a label, from the most to the least significant."""

    year: int | None
    place: int | None
    """From 0, in a cycle of `cycle` places: a month, weekday, quarter or week."""
    cycle: int
    named: bool
    """Whether the place is a name, so that the cycle may begin anywhere."""
    numbers: tuple[int, ...]
    words: tuple[str, ...]

    @property
    def shape(self) -> tuple[Any, ...]:
        """What labels must have in common to be compared part by part."""
        return self.year is None, self.cycle, len(self.numbers), self.words


def order_labels(
    labels: Sequence[Any], *, week_start: int | None = None, fiscal_start: int | None = None
) -> Order:
    """Order labels by their years, months, weekdays and numbers, or by words such as "before".

    Labels that do not share one form are ordered alphabetically, with a doubt.
    """
    texts = [str(label).casefold() for label in labels]
    if (keys := _plain_keys(texts)) and len(set(keys)) == len(keys):
        return Order(sorted(range(len(keys)), key=keys.__getitem__))
    for stages in (False, True):
        fields = [_parse_fields(text, stages) for text in texts]
        if len({each.shape for each in fields}) == 1 and len(set(fields)) == len(fields):
            return _sort_by_fields(texts, fields, week_start, fiscal_start)
    alphabetical = sorted(range(len(labels)), key=lambda position: str(labels[position]))
    return Order(alphabetical, NO_ORDER if len(labels) > 1 else None)


def wraps_around(column: str, numbers: Sequence[Any]) -> Order | None:
    """Return the order of sorted month, week or quarter numbers that seem to pass a year's end.

    For example, months 1, 11 and 12 become 11, 12, 1. Return None for any other numbers.
    """
    words = re.findall("[a-z]{2,}", re.sub("(?<=[a-z])(?=[A-Z])", " ", column).casefold())
    part = next((word for word in words if word in _PARTS_OF_YEAR), None)
    order = order_labels([f"{part} {number}" for number in numbers[:54]])
    wraps = order.doubt not in (None, NO_ORDER) and order.positions[:1] != [0]
    return order if part and wraps else None


def doubt_in_numbers(numbers: Sequence[Any]) -> str | None:
    """Return why sorted numbers may not be in time order, or None if nothing suggests it."""
    whole = len(numbers) <= _MAX_NUMBERS_READ and all(isinstance(n, int) for n in numbers)
    if not whole or max((b - a for a, b in pairwise(numbers)), default=0) <= 2:
        return None
    if numbers[0] in (0, 1) and numbers[-1] in _CYCLE_ENDS:
        return f"may start again after {numbers[-1]}, and were taken to count up"
    for form, digits in _YEAR_LAST_FORMS.items():
        if all(digits - 1 <= len(str(number)) <= digits for number in numbers):
            times = pd.to_datetime(
                [f"{n:0{digits}}" for n in numbers], format=form, errors="coerce"
            )
            if all((times.year > 1900) & (times.year < 2100)) and not times.is_monotonic_increasing:
                return "may be dates that end in the year (see --date-format), but count as numbers"
    return None


def _plain_keys(texts: list[str]) -> list[int] | None:
    """Return sort keys for signed numbers such as "week -3", or for a run of months such as 12/23.

    Return None for any other labels.
    """
    signed = [found for text in texts if (found := _SIGNED.fullmatch(text.replace("−", "-")))]
    if len(signed) == len(texts) and len({(each[1], each[3]) for each in signed}) == 1:
        # A hyphen that touches a word is a minus only beside a plus.
        has_signs = any(re.search(r"(^|[ (])-\d|\+\d", each.string) for each in signed)
        return [int(each[2]) for each in signed] if has_signs else None
    dated = [found for text in texts if (found := _MONTH_AND_YEAR.fullmatch(text))]
    months = [12 * full_year(each[2]) + int(each[1]) for each in dated]
    # Most of a year's days, written as 12/23, would also pass for a run of months.
    is_run = len(months) <= 180 and all(b - a <= 3 for a, b in pairwise(sorted(months)))
    return months if len(dated) == len(texts) and is_run else None


def _parse_fields(text: str, stages: bool) -> _Fields:
    """Split a label into its parts. If `stages`, "before" counts as 0 and "after" as 1."""
    tokens = re.findall(r"\d+|[^\W\d_]+|['’]", re.sub(rf"(?<=\d){ORDINAL_SUFFIX}\b", "", text))
    # 1Q25 puts the mark after its number.
    if len(tokens) > 1 and re.fullmatch("[1-4]", tokens[0]) and tokens[1] in ("q", "h"):
        tokens[:2] = tokens[1], tokens[0]
    year, place, cycle, named = None, None, 0, False
    numbers, words = [], []
    for mark, token in pairwise(["", *tokens]):
        if not token.isdecimal():
            names = next((n for n in (MONTHS, WEEKDAYS) if position_in(n, token) is not None), None)
            if names and place is None and token not in _PARTS_OF_YEAR:
                place, cycle, named = position_in(names, token), len(names.split()), True
            elif stages and token in _STAGES:
                numbers.append(_STAGES[token])
            else:
                words.append(token.removesuffix("s"))
        elif year is None and (mark in _YEAR_MARKS or re.fullmatch(r"(19|20)\d\d", token)):
            year = full_year(token)
        elif place is None and 0 <= int(token) <= _PARTS_OF_YEAR.get(mark, -2) + 1:
            place, cycle = int(token) - 1, _PARTS_OF_YEAR[mark]
        elif year is None and cycle in (2, 4) and len(token) == 2:
            year = full_year(token)
        else:
            numbers.append(int(token))
    return _Fields(year, place, cycle, named, tuple(numbers), tuple(words))


def _sort_by_fields(
    texts: list[str], fields: list[_Fields], week_start: int | None, fiscal_start: int | None
) -> Order:
    """Sort labels of one form by their parts, and name any assumption that this needs."""
    first, doubt = fields[0], None
    # Beside a week or a period, as in W52-24, a number of two digits is the year.
    counted = first.cycle and not first.named and first.year is None and len(first.numbers) == 1
    if counted and all(10 <= each.numbers[0] <= 99 for each in fields):
        fields = [each._replace(year=each.numbers[0], numbers=()) for each in fields]
        first = fields[0]
    fiscal = "fy" in first.words
    given = {7: week_start, 12: fiscal_start and fiscal_start - 1}.get(first.cycle * first.named)
    start = 0
    if given is not None and (first.year is None or fiscal):
        start = given
    elif first.named and fiscal:
        doubt = "name fiscal years, which were taken to begin in January (see --fiscal-start)"
    elif first.cycle and first.year is None:
        start, doubt = _cycle_start(fields)
    varying = sum(len(set(each)) > 1 for each in zip(*(f.numbers for f in fields), strict=True))
    leads = first.year is not None and re.match(r"\D*\d{4}|fy", texts[0])
    if varying > 1 and not leads and not re.fullmatch(r"v\w* ?[\d.]+|.*\d:\d\d", texts[0]):
        doubt = "hold several numbers, of which the first was taken to count most"
    if not first.named and any(map(_COUNTDOWN.fullmatch, texts)):
        doubt = "may count backwards, and were taken to count forwards"
    if {"am", "pm"} & set(first.words):
        doubt = "are on a 12-hour clock, and were ordered by their numbers"
    sign = -1 if "ago" in first.words else 1

    def key(position: int) -> tuple[int, ...]:
        each = fields[position]
        place = each.place or 0
        return each.year or 0, place < start and start > 0, place, *each.numbers

    return Order(sorted(range(len(fields)), key=key)[::sign], doubt)


def _cycle_start(fields: list[_Fields]) -> tuple[int, str | None]:
    """Return the place at which labels without a year begin their cycle, and any doubt.

    The labels are taken to lie as close together as they can, so Dec comes before Jan.
    """
    first = fields[0]
    dated = first.named and first.cycle == 12 and len(first.numbers) == 1
    scale = _MAX_DAYS_IN_MONTH if dated else 1
    spots = sorted({(f.place or 0) * scale + (f.numbers[0] if dated else 0) for f in fields})
    if len(spots) < 2:
        return 0, None
    widest, after = max((later - earlier, later) for earlier, later in pairwise(spots))
    around = spots[0] + first.cycle * scale - spots[-1]
    whole = "week" if first.cycle == 7 else "year"
    if around < widest and around <= max(scale, first.cycle // 13, 2 * (first.cycle == 7)):
        return (after - dated) // scale, f"name no {whole}, and were taken to run into the next"
    if around < widest or (around == widest and first.named):
        option = " (see --week-start)" if first.cycle == 7 else " (see --fiscal-start)"
        return 0, f"name no {whole}, and were taken to lie within one{option * first.named}"
    return 0, None
