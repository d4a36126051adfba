"""Words for how a few parts relate to a change.

Which few segments, in which dimensions, hold most of a change.

The words that lead an explanation: what changed, by how much, mostly where, and how.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask, divide
from rca_shapley.measures.formula import Ratio
from rca_shapley.output import printable
from rca_shapley.reports.breakdown import (
    Step,
    effects_of,
    has_bridge,
    has_rate_mix,
    has_residual,
    steps_of,
)
from rca_shapley.reports.formatting import (
    Folding,
    Units,
    counted,
    joined,
    measure_name,
    segment_name,
    segments_at,
    share_text,
    shortened,
)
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


# A few rows stand out if their share exceeds their part of the whole by this much.
_STANDS_OUT = 0.2


@dataclass(frozen=True)
class Standouts:
    source: Explanation
    """The explanation, or the roll-up of it that tells the change in the fewest words."""
    rows: Ints
    """Its leading rows; none if the change is spread out."""
    singles: list[Explanation]
    """The roll-up to each dimension."""

    @classmethod
    def of(cls, why: Explanation, units: Units) -> "Standouts":
        singles = [why.rollup(dimension) for dimension in why.by]
        best, rows = why, leading(effects_of(why), why.change, units)
        if len(why.by) == 1 or not units.moved(why.change):
            return cls(best, rows, singles)
        merit = _excess(why, rows) - _wordiness(why, rows)
        shared = _shared_dimensions(why)
        for coarse in [*singles, *([why.rollup(shared)] if len(shared) > 1 else [])]:
            found = leading(effects_of(coarse), why.change, units)
            excess = _excess(coarse, found)
            # A dimension that adds nothing to the story must not hide a large segment.
            telling = excess >= _STANDS_OUT or (found.size and excess >= _excess(why, rows) + 0.05)
            if telling and excess - _wordiness(coarse, found) > merit:
                best, rows, merit = coarse, found, excess - _wordiness(coarse, found)
        return cls(best, rows, singles)

    @property
    def levels(self) -> list[Explanation]:
        """Each dimension by itself, the most telling first."""
        return sorted(self.singles, key=lambda each: (each is not self.source, -_unevenness(each)))

    @property
    def follows_size(self) -> bool:
        """Whether each of the rows leads only because it is large."""
        why = self.source
        if why.kind not in ("linear", "ratio") or not Units.of(why).moved(why.change):
            return False
        sizes, shares = why.grouping.sizes[self.rows], effects_of(why)[self.rows] / why.change
        sizes, shares = np.append(sizes, sizes.sum()), np.append(shares, shares.sum())
        room = np.minimum(0.05, np.minimum(sizes, 1 - sizes) / 4)
        return bool(np.all(np.abs(shares - sizes) <= room))


def leading(effects: Floats, change: float, units: Units) -> Ints:
    """The rows that make most of the change, and the one that offsets them; none if spread out."""
    ranked = Folding.of(effects, 20).kept
    ranked = ranked[units.moved(effects[ranked])]
    if not ranked.size:
        return ranked
    along = effects * np.sign(change if units.moved(change) else effects[ranked[0]])
    forward, backward = ranked[along[ranked] > 0][:MOST_NAMED], ranked[along[ranked] < 0][:1]
    reached, gross = np.cumsum(along[forward]), along[along > 0].sum()
    evenly = np.arange(1, len(forward) + 1) / len(effects) + _STANDS_OUT
    enough = (reached >= np.maximum(MOSTLY, evenly) * abs(change)) & (reached >= gross / 3)
    if not enough.any():
        return ranked[:0]
    count = int(enough.argmax()) + 1
    # Naming one of two equals would suggest a difference that is not there.
    while count < len(forward) and along[forward[count]] >= 0.7 * along[forward[count - 1]]:
        count += 1
    if count == len(effects):
        return ranked[:0]
    overshoot = reached[count - 1] - abs(change)
    offsets = overshoot > (OVERSHOOT - 1) * abs(change)
    offsets &= -along[backward].sum() >= overshoot / 3
    return np.concatenate([forward[:count], backward[: int(offsets)]])


def _unevenness(why: Explanation) -> float:
    """How far the largest effect is from what its segment's size would give it."""
    return float(np.abs(effects_of(why) - why.change * why.grouping.sizes).max())


def _shared_dimensions(why: Explanation) -> list[str]:
    """The dimensions in which the largest few rows have the same value."""
    largest = Folding.of(effects_of(why), MOST_NAMED).kept
    sizes = np.abs(effects_of(why)[largest])
    segments = segments_at(why, largest[sizes >= sizes[0] / 10])
    return [name for name in why.by if len({segment[name] for segment in segments}) == 1]


def _excess(why: Explanation, rows: Ints) -> float:
    """How much more of the change the rows hold than their size would give them."""
    share = effects_of(why)[rows].sum() / why.change
    return float(min(share, 1) - why.grouping.sizes[rows].sum())


def _wordiness(why: Explanation, rows: Ints) -> float:
    """What naming the rows costs, as a share of the change that it must gain."""
    return len(rows) * (0.07 + 0.03 * len(why.by))


_USUAL_DEVIATIONS = 2
_USUAL = ", which is within the usual variation of the references"
# A product's largest steps are each told in a sentence, if they are this large beside the first.
_MOST_STEPS_TOLD = 2
_NOTABLE_STEP = 0.25
_SPOKEN = {"new": "new segments", "gone": "segments that are gone"}


def explanation_sentences(why: Explanation) -> list[str]:
    units = Units.of(why)
    if why.factors:
        place, *more = _product(why, units)
    elif why.by:
        place, *more = _segments(why, units)
    else:
        place, more = _USUAL if _is_usual(why) else _submeasures(why, units), []
    return [f"{movement(why, units)}{place}.", *more]


def subject(why: Explanation) -> str:
    """The measure, and the rows that it was taken over."""
    where = f" where {shortened(printable(why.where), LONGEST_NAME)}" if why.where else ""
    return shortened(measure_name(why), LONGEST_NAME) + where


def movement(why: Explanation, units: Units) -> str:
    before, after = units.ends(why)
    if not units.moved(why.change):
        return f"{subject(why)} did not change, staying at {before}"
    size = units.amount(why.change, sign="")
    if not units.percent and why.reference_value > 0 and why.target_value >= 0:
        relative = abs(why.change) / why.reference_value
        size += f" ({relative:,.1%})" if 0.0005 <= relative < 100 else ""
    way = "rose" if why.change > 0 else "fell"
    return f"{subject(why)} {way} by {size}, from {before} to {after}"


def _submeasures(why: Explanation, units: Units) -> str:
    if why.contributions.shape[1] == 1:
        return ""
    totals = why.by_submeasure.items()
    parts = [Part(printable(name), total) for name, total in totals if units.moved(total)]
    parts.sort(key=lambda part: -abs(part.effect))
    if parts and units.moved(why.change) and MOSTLY <= parts[0].effect / why.change <= 1:
        parts = parts[:1]
    return account(parts, why.change, units, "through") if parts else ""


def _product(why: Explanation, units: Units) -> list[str]:
    """The end of the first sentence, then whole sentences."""
    steps = [step for step in steps_of(why) if units.moved(step.effect)]
    if not steps:
        return _segments(why, units) if why.by else [""]
    steps.sort(key=lambda step: -abs(step.effect))
    parts = [Part(_SPOKEN.get(step.name, step.name), step.effect) for step in steps]
    if len(parts) > 1 and all(part.effect * why.change > 0 for part in parts):
        place = f", through {listed(parts, units)}"
    else:
        place = account(parts, why.change, units, "through")
    if len(steps) == 1 and not why.by and (factor := steps[0].factor):
        place += ", which went from {} to {}".format(*Units.of(factor).ends(factor))
    notable = [step for step in steps if abs(step.effect) >= _NOTABLE_STEP * abs(steps[0].effect)]
    told = [
        line
        for step in notable[: _MOST_STEPS_TOLD * bool(why.by)]
        for line in _step(why, step, units)
    ]
    return [f"{_USUAL}{place}" if _is_usual(why) else place, *told]


def _step(why: Explanation, step: Step, units: Units) -> list[str]:
    """Where a step lies. A factor is told like any measure, and a bridge's step by its items."""
    if step.factor and not has_bridge(why):
        return explanation_sentences(step.factor)
    rows = leading(step.parts.values, step.effect, units)
    place = ", spread over the segments"
    if rows.size:
        place = account(_parts(why, step.parts.values, rows), step.effect, units, "in", "it")
    return [
        f"The effect of {_SPOKEN.get(step.name, step.name)} is {units.amount(step.effect)}{place}."
    ]


def _segments(why: Explanation, units: Units) -> list[str]:
    """The end of the first sentence, then whole sentences."""
    effects = effects_of(why)
    if not units.moved(effects).any():
        return [", and no segment contributes to a change"]
    missed = why.change - effects.sum()
    if has_residual(why) and abs(missed) > abs(why.change) / 2 and units.moved(missed):
        return [f"; {printable(why.method)} leaves {units.amount(missed)} unattributed"]
    largest = _parts(why, effects, Folding.of(effects, 1).kept)
    if len(effects) == 1:
        return [_USUAL if _is_usual(why) else f", all in {listed(largest)}"]
    found = Standouts.of(why, units)
    if paradox := next((each for each in [*found.singles, why] if each.simpsons_paradox), None):
        every = "segment" if paradox is why else printable(paradox.by[0])
        return [
            f", although it {'fell' if why.change > 0 else 'rose'} in every {every} present in "
            "both periods: the mix shifted (Simpson's paradox)"
        ]
    if _is_usual(why):
        return [f"{_USUAL}; the largest part is from {listed(largest, units)}"]
    return [_place(why, found, units), *(_how(found, units) if has_rate_mix(why) else [])]


def _place(why: Explanation, found: Standouts, units: Units) -> str:
    if found.rows.size:
        parts = _parts(found.source, effects_of(found.source), found.rows)
        return account(parts, why.change, units, "in") + ", in line with size" * found.follows_size
    effects = effects_of(why)
    segments = counted(int(units.moved(effects).sum()), "segment")
    if not units.moved(why.change):
        return f": rises and falls in {segments} cancel out"
    if np.abs(effects).sum() > 3 * abs(why.change):
        return f", the net of rises and falls spread over {segments}"
    return f", spread over {segments}"


def _how(found: Standouts, units: Units) -> list[str]:
    """Rate or mix, judged on the segments that were named and never on thinner ones."""
    why = found.source
    if not units.moved(why.change):
        return []
    if not found.rows.size:
        # It is mix if the weights of any one dimension explain it.
        totals = [each.rate_mix().to_numpy().sum(axis=0) for each in found.singles]
        rate, mix = max(totals, key=lambda total: total[1] / why.change)
        return rate_or_mix(rate, mix, units)
    rows = found.rows[effects_of(why)[found.rows] * why.change > 0]
    rate, mix = why.rate_mix().to_numpy()[rows].sum(axis=0)
    if len(rows) != 1:
        return rate_or_mix(rate, mix, units)
    name, leaves = segment_name(segments_at(why, rows)[0]), why.grouping.cuboid.index == rows[0]
    return rate_or_mix(rate, mix, units, **one_segment_moves(why, name, leaves, units))


def _is_usual(why: Explanation) -> bool:
    """Whether the change is small beside the differences among three or more references."""
    each = why.estimate.per_reference
    if each is None or len(each) < 3:
        return False
    changes = each.sum(axis=(1, 2))
    return bool(abs(changes.mean()) < _USUAL_DEVIATIONS * changes.std(ddof=1))


def _parts(why: Explanation, effects: Floats, rows: Ints) -> list[Part]:
    return list(map(Part, map(segment_name, segments_at(why, rows)), effects[rows]))
