"""The options that decide what is worth an alert: `min_effect`, `since` and `holidays`."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rca_shapley.analysis.yearly import Holidays, parse_holidays
from rca_shapley.cube import Past
from rca_shapley.errors import RcaError
from rca_shapley.periods.grain import Grain
from rca_shapley.periods.parse import Offset, read_time


@dataclass(frozen=True, kw_only=True)
class AlertOptions:
    """The options as checked, before any data is read."""

    min_effect: float = 0.0
    is_relative: bool = False
    """Whether `min_effect` is a part of the expected total."""
    holidays: Holidays | None = None
    since: Any = None

    @classmethod
    def parse(cls, *, min_effect: Any, holidays: Any, since: Any = None) -> "AlertOptions":
        """Check the options as the user gave them."""
        Offset.parse(since)
        text = "0" if min_effect is None else str(min_effect).strip()
        try:
            size = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        except ValueError:
            size = math.nan
        if not 0 <= size < math.inf or not isinstance(min_effect, Real | str | None):
            raise RcaError(
                "min_effect is a number of 0 or more in the measure's units, or a part of the "
                f"expected total such as '5%'; got {min_effect!r}."
            )
        return cls(
            min_effect=size,
            is_relative=text.endswith("%"),
            holidays=parse_holidays(holidays),
            since=since,
        )

    def is_large(self, effect: float, expected_total: float) -> bool:
        """Return whether an effect reaches `min_effect`."""
        return abs(effect) >= self.min_effect * (abs(expected_total) if self.is_relative else 1)


def first_period_since(since: Any, labels: pd.Index, past: Past) -> int:
    """Return the position of the period that holds `since`, among the past's and the target."""
    if since is None:
        return 0
    if str(since) in labels:
        return int(np.argmax(labels == str(since)))
    if offset := Offset.parse(since):
        if past.starts is None:
            raise RcaError(f"The offset {since!r} needs dates or times. Name a period for since.")
        step = offset.length
        back = pd.DateOffset(months=step.count * step.months)
        start = past.starts[-1] - (back if step.months else pd.Timedelta(step.width, "us"))
        return int(np.argmax(past.starts >= start))
    key = _as_time if past.starts is not None else _as_number
    try:
        wanted, last = key(since), key(labels[-1])
    except ValueError:
        raise RcaError(
            f"since is a period such as {labels[-1]!r} or an offset such as '-7d'; got {since!r}."
        ) from None
    position = bisect_right(labels, wanted, key=key) - 1
    if wanted - last >= last - key(labels[-2]):
        raise RcaError(f"since is {since}, after the last period, {labels[-1]}. Is data missing?")
    return max(position, 0)


def _as_time(value: Any) -> Any:
    """Return the time on the wall clock at which a named period begins."""
    if (read := read_time(value, Grain("day"))) is None:
        raise ValueError(value)
    return read[0].tz_localize(None)


def _as_number(value: Any) -> Any:
    return float(str(value))
