"""Words for how a few parts relate to a change."""

from typing import NamedTuple

import numpy as np

from rca_shapley.arrays import Floats, Mask, divide
from rca_shapley.measures.formula import Ratio
from rca_shapley.output import printable
from rca_shapley.reports.names import joined, shortened
from rca_shapley.reports.units import Units, share_text
from rca_shapley.results.explanation import Explanation

MOST_NAMED = 3
LONGEST_NAME = 100
MOSTLY = 0.6
# Past this multiple of the change, a share says less than what offsets it.
OVERSHOOT = 1.2
# Rate or mix is worth naming if it makes this much of the effect.
_NOTABLE_PART = 0.25


class Part(NamedTuple):
    name: str
    effect: float


def account(
    parts: list[Part], change: float, units: Units, preposition: str, whole: str = "the change"
) -> str:
    """How some parts relate to the change: they make it, fall short, overshoot or cancel."""
    moved = units.moved(change)
    way = change if moved else parts[0].effect or 1.0
    along = [part for part in parts if part.effect * way > 0]
    against = [part for part in parts if part.effect * way < 0]
    if not along and not against:
        return f"; the search names {listed(parts)}, with no contribution"
    if not moved:
        rest = listed(against, units) if against else "the rest"
        return f": {listed(along, units)} and {rest} cancel out"
    if not along:
        return f"; {listed(against, units)} moved the other way, and the change lies elsewhere"
    share = sum(part.effect for part in along) / change
    partly = "largely" if share > 2 else "partly"
    offset = f", {partly} offset by {listed(against, units)}" if against else ""
    if share < 0.5:
        verb = "makes" if len(along) == 1 else "make"
        return (
            f"; {listed(along)} {verb} {share_text(share)} of {whole}{offset}, "
            "and most of it lies elsewhere"
        )
    if against or share > OVERSHOOT:
        return f", led by {listed(along, units)}" + (offset or f", {partly} offset elsewhere")
    if abs(share - 1) < 1e-9:
        return f", all {preposition} {listed(along)}"
    extent = "mostly" if share < 0.995 else "all"
    return f", {extent} {preposition} {listed(along)} ({share_text(share)} of {whole})"


def listed(parts: list[Part], units: Units | None = None) -> str:
    """Names, each with its effect if there are units."""
    named = [Part(shortened(name, LONGEST_NAME), value) for name, value in parts[:MOST_NAMED]]
    if more := parts[MOST_NAMED:]:
        named.append(Part(f"{len(more):,} more", sum(part.effect for part in more)))
    return joined(f"{name} ({units.amount(value)})" if units else name for name, value in named)


def rate_or_mix(
    rate: float, mix: float, units: Units, *, own: str = "", weight: str = ""
) -> list[str]:
    """A sentence on which of the two made an effect. `own` and `weight` say how each moved."""
    if not units.moved(rate + mix):
        return []
    if mix / (rate + mix) < _NOTABLE_PART:
        return [f"It is a rate effect: {own or 'the values inside the segments moved'}."]
    if rate / (rate + mix) < _NOTABLE_PART:
        return [f"It is a mix effect: {weight or 'the weights of the segments moved'}."]
    return [f"It is both rate ({units.amount(rate)}) and mix ({units.amount(mix)})."]


def one_segment_moves(why: Explanation, name: str, leaves: Mask, units: Units) -> dict[str, str]:
    """The words that `rate_or_mix` takes, for one segment of a ratio."""
    rows, ratio = why.grouping, why.grouping.cube.formula
    assert isinstance(ratio, Ratio)
    periods = np.concatenate([rows.leaf_references, rows.cube.target[None]])
    tops, bottoms = ratio.parts(periods)
    inside = bottoms[:, leaves].sum(axis=1)
    levels = _ends(divide(tops[:, leaves].sum(axis=1), inside, otherwise=np.nan))
    weights = _ends(inside / bottoms.sum(axis=1))
    (used, *more) = np.flatnonzero(ratio.denominator)
    whole = "the denominator" if more else printable(ratio.names[used])
    name, (before, after) = shortened(name, LONGEST_NAME), units.pair(*levels)
    shares = Units(percent=True, whole=False, magnitude=1.0).pair(*weights)
    return {
        "own": f"{name} went from {before} to {after}" * bool(np.isfinite(levels).all()),
        "weight": f"{name} went from {shares[0]} to {shares[1]} of {whole}",
    }


def _ends(series: Floats) -> tuple[float, float]:
    """The mean of the references that have a value, and the target."""
    known = series[:-1][np.isfinite(series[:-1])]
    return float(known.mean()) if known.size else np.nan, float(series[-1])
