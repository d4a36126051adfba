"""The words that lead an explanation: what changed, by how much, mostly where, and how."""

import numpy as np

from rca_shapley.arrays import Floats, Ints
from rca_shapley.output import printable
from rca_shapley.reports.account import (
    LONGEST_NAME,
    MOSTLY,
    Part,
    account,
    listed,
    one_segment_moves,
    rate_or_mix,
)
from rca_shapley.reports.folding import Folding
from rca_shapley.reports.names import measure_name, segment_name, segments_at, shortened
from rca_shapley.reports.standouts import Standouts, leading
from rca_shapley.reports.steps import Step, has_bridge, steps_of
from rca_shapley.reports.tables import effects_of, has_rate_mix, has_residual
from rca_shapley.reports.units import Units, counted
from rca_shapley.results.explanation import Explanation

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
