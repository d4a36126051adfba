"""Putting period labels in time order, where their words show one."""

import re
from collections.abc import Sequence
from typing import Any

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_EARLIER = "before pre reference ref baseline base control old previous prev prior last yesterday"
_EARLIER += " normal forecast predict predicted expected budget plan false"
_LATER = "after post target treatment test new current curr cur this today now incident anomaly"
_LATER += " actual real true"


def order_labels(labels: Sequence[Any]) -> tuple[list[Any], bool]:
    """The labels from first to last, and whether that is more than alphabetical order."""
    words = [re.findall(r"\d+|[^\W\d_]+", str(label).casefold()) for label in labels]
    for ranks in (_ranks(_MONTHS), _ranks(_WEEKDAYS), _stage_ranks(), {}):
        keys = [_key(each, ranks) for each in words]
        alike = len({(len(numbers), rest) for numbers, rest in keys}) == 1
        if alike and len(set(keys)) == len(labels):
            return [labels[i] for i in sorted(range(len(labels)), key=keys.__getitem__)], True
    return sorted(labels, key=str), False


def _key(words: list[str], ranks: dict[str, int]) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """A label's numbers, with the year first, and its other words."""
    years = [int(word) for word in words if word.isdecimal() and len(word) == 4]
    named = [ranks[word] for word in words if word in ranks]
    numbers = [int(word) for word in words if word.isdecimal()]
    rest = tuple(word for word in words if not word.isdecimal() and word not in ranks)
    return (*years[:1], *named, *numbers), rest


def _ranks(names: str) -> dict[str, int]:
    return {word: rank for rank, name in enumerate(names.split()) for word in (name, name[:3])}


def _stage_ranks() -> dict[str, int]:
    return dict.fromkeys(_EARLIER.split(), 0) | dict.fromkeys(_LATER.split(), 1)
