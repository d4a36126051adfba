"""The English names of months and weekdays, and other conventions for writing a date's parts."""

from typing import Any

MONTHS = "january february march april may june july august september october november december"
WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"

MONTH_NUMBERS = {name[:size]: n for n, name in enumerate(MONTHS.split(), 1) for size in (3, 9)}
"""Each month's number, by its full name and by its first three letters."""
WEEKDAY_PATTERN = r"(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?"
ORDINAL_SUFFIX = "(?:st|nd|rd|th)"


def full_year(digits: str) -> int:
    """Return a year, reading two digits as strptime's %y does: as 1969 to 2068."""
    if len(digits) != 2:
        return int(digits)
    return int(digits) + (2000 if int(digits) < 69 else 1900)


def position_in(names: str, word: Any) -> int | None:
    """Return the position from 0 of a month or weekday in `names`, given 3 letters or more."""
    text = str(word).strip().casefold()
    found = (n for n, name in enumerate(names.split()) if len(text) > 2 and name.startswith(text))
    return next(found, None)
