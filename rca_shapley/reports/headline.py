"""The sentences that lead an explanation: what changed, by how much, where, and how.

The first sentence is `change_clause` followed by a clause that begins with its own punctuation. The
summaries of causes and of incidents are built from the same clauses.
"""

from typing import NamedTuple

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask, divide
from rca_shapley.measures.formula import Ratio
from rca_shapley.output import printable
from rca_shapley.reports.breakdown import (
    Step,
    TopRows,
    effects_of,
    has_bridge,
    has_rate_mix,
    has_residual,
    steps_of,
)
from rca_shapley.reports.formatting import (
    Units,
    counted,
    joined,
    measure_name,
    segment_name,
    segments_at,
    share_text,
    shortened,
)
from rca_shapley.reports.ranking import MAX_NAMED, MOSTLY, OVERSHOOT, LeadingSegments, leading_rows
from rca_shapley.results.explanation import Explanation

MAX_NAME_LENGTH = 100
# Rate or mix is worth naming if it makes this much of the effect.
_NOTABLE_PART = 0.25
# A product's largest steps are each told in a sentence, if they are this large beside the first.
_MAX_STEPS_TOLD = 2
_NOTABLE_STEP = 0.25
_STEP_WORDS = {"new": "new segments", "gone": "segments that are gone"}
_USUAL_DEVIATIONS = 2
_USUAL_CLAUSE = ", which is within the usual variation of the references"


class NamedEffect(NamedTuple):
    """A segment, sub-measure or factor as a sentence names it."""

    name: str
    effect: float


def explanation_sentences(why: Explanation) -> list[str]:
    """Return the sentences that summarise an explanation."""
    units = Units.of(why)
    if why.factors:
        place, *more = _product_summary(why, units)
    elif why.by:
        place, *more = _segment_summary(why, units)
    else:
        place, more = _USUAL_CLAUSE if _is_usual(why) else _submeasure_clause(why, units), []
    return [f"{change_clause(why, units)}{place}.", *more]


def _segment_summary(why: Explanation, units: Units) -> list[str]:
    """Return a clause on the segments in which the change lies, then any further sentences."""
    effects = effects_of(why)
    if not units.moved(effects).any():
        return [", and no segment contributes to a change"]
    missed = why.change - effects.sum()
    if has_residual(why) and abs(missed) > abs(why.change) / 2 and units.moved(missed):
        return [f"; {printable(why.method)} leaves {units.amount(missed)} unattributed"]
    largest = _named_effects(why, effects, TopRows.of(effects, 1).kept)
    if len(effects) == 1:
        return [_USUAL_CLAUSE if _is_usual(why) else f", all in {effect_list(largest)}"]
    found = LeadingSegments.of(why, units)
    if paradox := next((each for each in [*found.singles, why] if each.simpsons_paradox), None):
        every = "segment" if paradox is why else printable(paradox.by[0])
        return [
            f", although it {'fell' if why.change > 0 else 'rose'} in every {every} present in "
            "both periods: the mix shifted (Simpson's paradox)"
        ]
    if _is_usual(why):
        return [f"{_USUAL_CLAUSE}; the largest part is from {effect_list(largest, units)}"]
    return [
        _location_clause(why, found, units),
        *(_rate_or_mix(found, units) if has_rate_mix(why) else []),
    ]


def _location_clause(why: Explanation, found: LeadingSegments, units: Units) -> str:
    """Return a clause that names the leading segments, or says that the change is spread out."""
    if found.rows.size:
        parts = _named_effects(found.source, effects_of(found.source), found.rows)
        clause = share_clause(parts, why.change, units, "in")
        return f"{clause}, in line with size" if found.follows_size else clause
    effects = effects_of(why)
    segments = counted(int(units.moved(effects).sum()), "segment")
    if not units.moved(why.change):
        return f": rises and falls in {segments} cancel out"
    if np.abs(effects).sum() > 3 * abs(why.change):
        return f", the net of rises and falls spread over {segments}"
    return f", spread over {segments}"


def _rate_or_mix(found: LeadingSegments, units: Units) -> list[str]:
    """Return the sentence on rate and mix, judged on the named segments and not on finer ones."""
    why = found.source
    if not units.moved(why.change):
        return []
    if not found.rows.size:
        # It is mix if the weights of any one dimension explain it.
        totals = [each.rate_mix().to_numpy().sum(axis=0) for each in found.singles]
        rate, mix = max(totals, key=lambda total: total[1] / why.change)
        return rate_mix_sentence(rate, mix, units)
    rows = found.rows[effects_of(why)[found.rows] * why.change > 0]
    rate, mix = why.rate_mix().to_numpy()[rows].sum(axis=0)
    if len(rows) != 1:
        return rate_mix_sentence(rate, mix, units)
    name, leaves = segment_name(segments_at(why, rows)[0]), why.grouping.cuboid.index == rows[0]
    return rate_mix_sentence(rate, mix, units, **rate_mix_details(why, name, leaves, units))


def _product_summary(why: Explanation, units: Units) -> list[str]:
    """Return a clause that names a product's steps, then sentences on the largest of them."""
    steps = [step for step in steps_of(why) if units.moved(step.effect)]
    if not steps:
        return _segment_summary(why, units) if why.by else [""]
    steps.sort(key=lambda step: -abs(step.effect))
    parts = [NamedEffect(_STEP_WORDS.get(step.name, step.name), step.effect) for step in steps]
    if len(parts) > 1 and all(part.effect * why.change > 0 for part in parts):
        place = f", through {effect_list(parts, units)}"
    else:
        place = share_clause(parts, why.change, units, "through")
    if len(steps) == 1 and not why.by and (factor := steps[0].factor):
        place += ", which went from {} to {}".format(*Units.of(factor).ends(factor))
    notable = [step for step in steps if abs(step.effect) >= _NOTABLE_STEP * abs(steps[0].effect)]
    lines = [f"{_USUAL_CLAUSE}{place}" if _is_usual(why) else place]
    if why.by:
        for step in notable[:_MAX_STEPS_TOLD]:
            lines += _step_sentences(why, step, units)
    return lines


def _step_sentences(why: Explanation, step: Step, units: Units) -> list[str]:
    """Say where a step lies: a factor is summarised as a measure, a bridge's step by item."""
    if step.factor and not has_bridge(why):
        return explanation_sentences(step.factor)
    rows = leading_rows(step.parts.values, step.effect, units)
    place = ", spread over the segments"
    if rows.size:
        parts = _named_effects(why, step.parts.values, rows)
        place = share_clause(parts, step.effect, units, "in", "it")
    name = _STEP_WORDS.get(step.name, step.name)
    return [f"The effect of {name} is {units.amount(step.effect)}{place}."]


def _submeasure_clause(why: Explanation, units: Units) -> str:
    """Return a clause that names the sub-measures through which the measure changed."""
    if why.contributions.shape[1] == 1:
        return ""
    totals = why.by_submeasure.items()
    parts = [NamedEffect(printable(name), total) for name, total in totals if units.moved(total)]
    parts.sort(key=lambda part: -abs(part.effect))
    if parts and units.moved(why.change) and MOSTLY <= parts[0].effect / why.change <= 1:
        parts = parts[:1]
    return share_clause(parts, why.change, units, "through") if parts else ""


def _is_usual(why: Explanation) -> bool:
    """Return True if the change is within two standard deviations of three or more references."""
    each = why.estimate.per_reference
    if each is None or len(each) < 3:
        return False
    changes = each.sum(axis=(1, 2))
    return bool(abs(changes.mean()) < _USUAL_DEVIATIONS * changes.std(ddof=1))


def _named_effects(why: Explanation, effects: Floats, rows: Ints) -> list[NamedEffect]:
    return list(map(NamedEffect, map(segment_name, segments_at(why, rows)), effects[rows]))


def subject(why: Explanation) -> str:
    """Return the measure's name, with the condition that selected its rows."""
    where = f" where {shortened(printable(why.where), MAX_NAME_LENGTH)}" if why.where else ""
    return shortened(measure_name(why), MAX_NAME_LENGTH) + where


def change_clause(why: Explanation, units: Units) -> str:
    """Return words such as "sum(x) rose by 5 (10.0%), from 50 to 55".

    Against a forecast they are "sum(x) was 55, 10.0% above the expected 50".
    """
    before, after = units.ends(why)
    is_forecast = bool(why.comparison and why.comparison.forecast)
    is_forecast |= why.reference_periods[0].startswith("predict")
    if not units.moved(why.change):
        if is_forecast:
            return f"{subject(why)} was {after}, as expected"
        return f"{subject(why)} did not change, staying at {before}"
    size, percentage = units.amount(why.change, sign=""), ""
    if not units.percent and why.reference_value > 0 and why.target_value >= 0:
        relative = abs(why.change) / why.reference_value
        percentage = f"{relative:,.1%}" if 0.0005 <= relative < 100 else ""
    if is_forecast:
        side = "above" if why.change > 0 else "below"
        return f"{subject(why)} was {after}, {percentage or size} {side} the expected {before}"
    way, size = "rose" if why.change > 0 else "fell", size + (percentage and f" ({percentage})")
    return f"{subject(why)} {way} by {size}, from {before} to {after}"


def share_clause(
    parts: list[NamedEffect],
    change: float,
    units: Units,
    preposition: str,
    whole: str = "the change",
) -> str:
    """Return a clause on how much of the change some parts make, such as ", mostly in os=ios".

    The words differ when the parts fall short of the change, overshoot it, oppose it or cancel.
    """
    moved = units.moved(change)
    way = change if moved else parts[0].effect or 1.0
    along = [part for part in parts if part.effect * way > 0]
    against = [part for part in parts if part.effect * way < 0]
    if not along and not against:
        return f"; the search names {effect_list(parts)}, with no contribution"
    if not moved:
        rest = effect_list(against, units) if against else "the rest"
        return f": {effect_list(along, units)} and {rest} cancel out"
    if not along:
        return f"; {effect_list(against, units)} moved the other way, and the change lies elsewhere"
    share = sum(part.effect for part in along) / change
    partly = "largely" if share > 2 else "partly"
    offset = f", {partly} offset by {effect_list(against, units)}" if against else ""
    if share < 0.5:
        verb = "makes" if len(along) == 1 else "make"
        return (
            f"; {effect_list(along)} {verb} {share_text(share)} of {whole}{offset}, "
            "and most of it lies elsewhere"
        )
    if against or share > OVERSHOOT:
        return f", led by {effect_list(along, units)}" + (offset or f", {partly} offset elsewhere")
    if share >= 0.995:
        return f", all {preposition} {effect_list(along)}"
    return f", mostly {preposition} {effect_list(along)} ({share_text(share)} of {whole})"


def effect_list(parts: list[NamedEffect], units: Units | None = None) -> str:
    """Join the first few names and count the rest. With `units`, each shows its effect."""
    named = [
        NamedEffect(shortened(name, MAX_NAME_LENGTH), value) for name, value in parts[:MAX_NAMED]
    ]
    if more := parts[MAX_NAMED:]:
        named.append(NamedEffect(f"{len(more):,} more", sum(part.effect for part in more)))
    return joined(f"{name} ({units.amount(value)})" if units else name for name, value in named)


def rate_mix_sentence(
    rate: float, mix: float, units: Units, *, own: str = "", weight: str = ""
) -> list[str]:
    """Return a sentence on whether rate, mix or both made an effect; none if it is zero.

    `own` and `weight` say how the rate and the weight moved; `rate_mix_details` gives them.
    """
    if not units.moved(rate + mix):
        return []
    if mix / (rate + mix) < _NOTABLE_PART:
        return [f"It is a rate effect: {own or 'the values inside the segments moved'}."]
    if rate / (rate + mix) < _NOTABLE_PART:
        return [f"It is a mix effect: {weight or 'the weights of the segments moved'}."]
    return [f"It is both rate ({units.amount(rate)}) and mix ({units.amount(mix)})."]


def rate_mix_details(why: Explanation, name: str, leaves: Mask, units: Units) -> dict[str, str]:
    """Return the arguments `own` and `weight` of `rate_mix_sentence` for one segment."""
    rows, ratio = why.grouping, why.grouping.cube.formula
    assert isinstance(ratio, Ratio)
    periods = np.concatenate([rows.leaf_references, rows.cube.target[None]])
    tops, bottoms = ratio.parts(periods)
    inside = bottoms[:, leaves].sum(axis=1)
    levels = _reference_and_target(divide(tops[:, leaves].sum(axis=1), inside, otherwise=np.nan))
    weights = _reference_and_target(inside / bottoms.sum(axis=1))
    (used, *more) = np.flatnonzero(ratio.denominator)
    whole = "the denominator" if more else printable(ratio.names[used])
    name, (before, after) = shortened(name, MAX_NAME_LENGTH), units.pair(*levels)
    shares = Units(percent=True, whole=False, magnitude=1.0).pair(*weights)
    return {
        "own": f"{name} went from {before} to {after}" if np.isfinite(levels).all() else "",
        "weight": f"{name} went from {shares[0]} to {shares[1]} of {whole}",
    }


def _reference_and_target(series: Floats) -> tuple[float, float]:
    """Return the mean of a series' defined reference values, and its target value."""
    known = series[:-1][np.isfinite(series[:-1])]
    return float(known.mean()) if known.size else np.nan, float(series[-1])
