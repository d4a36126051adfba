"""What was compared, in words, in JSON and in CSV."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from rca_shapley.output import printable
from rca_shapley.reports.names import joined
from rca_shapley.reports.units import Units
from rca_shapley.results.comparison import Comparison, LikeForLike

_MOST_LISTED = 3
# Under this, a relative change would be shown as 0.0%.
_FLAT = 0.0005


def reference_name(comparison: Comparison | None, periods: Sequence[str]) -> str:
    """The reference for a sentence, which says whether periods were averaged or pooled."""
    if comparison and comparison.forecast:
        return f"what was expected ({comparison.forecast})"
    names = [printable(period) for period in periods]
    if len(names) == 1:
        return names[0]
    listed = joined(names) if len(names) <= _MOST_LISTED else f"{names[0]} to {names[-1]}"
    if comparison and comparison.combination == "pooled":
        return f"{len(names)} references, pooled ({listed})"
    return f"the mean of {len(names)} references ({listed})"


def comparison_sentences(comparison: Comparison | None, units: Units) -> list[str]:
    """Whole sentences to follow the leading one. Mostly there are none."""
    return list(_sentences(comparison, units)) if comparison else []


def comparison_record(comparison: Comparison | None) -> dict[str, Any] | None:
    """The value of "comparison" in JSON."""
    if comparison is None:
        return None
    return asdict(comparison) | {"partial": list(comparison.partial)}


def comparison_columns(
    comparison: Comparison | None, periods: Sequence[str], target: str
) -> dict[str, str]:
    """Columns that have the same value in every row of a CSV."""
    how: str = comparison.combination if comparison else "single"
    if comparison and (alike := comparison.like_for_like) and alike.applied:
        how += ", like for like"
    forecast = comparison and comparison.forecast
    return {
        "reference_period": forecast or "; ".join(periods),
        "target_period": target,
        "comparison": how,
    }


def _sentences(comparison: Comparison, units: Units) -> Iterator[str]:
    if alike := comparison.like_for_like:
        yield _like_for_like(alike, comparison.partial, units)
    elif comparison.partial:
        yield f"{_are_partial(comparison.partial)}."
    if usual := comparison.usual:
        yield (
            f"That is usual for {usual.occasion}, when the typical change is "
            f"{units.amount(usual.change)}."
        )


def _like_for_like(alike: LikeForLike, partial: Sequence[str], units: Units) -> str:
    before, after = alike.reference_value, alike.target_value
    decimals = max(units.decimals([before, after]), units.decimals([after - before], digits=2))
    low, high = units.level(before, decimals), units.level(after, decimals)
    if abs(after - before) <= _FLAT * abs(before):
        movement = f"is flat, at {units.level(after, units.decimals([after]))}"
    else:
        share = f" {abs(after / before - 1):,.1%}" if before > 0 <= after else ""
        movement = f"{'rose' if after > before else 'fell'}{share}, from {low} to {high}"
    reason = _are_partial(partial) if partial else "The periods differ in length"
    applied = ", so equal lengths were compared" * alike.applied
    return f"{reason}{applied}; {alike.basis} it {movement}."


def _are_partial(periods: Sequence[str]) -> str:
    return f"{joined(map(printable, periods))} {'is' if len(periods) == 1 else 'are'} partial"
