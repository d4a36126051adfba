"""Put period labels in time order, and say why the order is in doubt where it is."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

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
    order = order_labels([f"{column} {number}" for number in numbers[:54]])
    wraps = order.doubt is not None and order.positions[:1] != [0] and order.doubt != NO_ORDER
    return order if wraps and column.casefold() in _PARTS_OF_YEAR.keys() - set("hmpqw") else None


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
    if any(re.fullmatch(r"[td] ?[-−] ?\d+", text) for text in texts):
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
