"""The one sentence that leads every display: what changed, by how much, and mostly where."""

from typing import NamedTuple

import numpy as np

from rca_shapley.arrays import Ints
from rca_shapley.output import printable
from rca_shapley.reports.names import joined, segment_name, segments_at, shortened
from rca_shapley.reports.tables import (
    Folding,
    Result,
    explanation_of,
    has_residual,
    segment_totals,
)
from rca_shapley.reports.units import Units, counted, share_text
from rca_shapley.results.explanation import Explanation
from rca_shapley.results.localization import Localization

_MOST_NAMED = 3
_LONGEST_NAME = 100
_MOSTLY = 0.6
# Past this multiple of the change, a share says less than what offsets it.
_OVERSHOOT = 1.2
# A few rows stand out if their share exceeds their part of the whole by this much.
_STANDS_OUT = 0.2
_USUAL_DEVIATIONS = 2
_USUAL = ", which is within the usual variation of the references"


class _Part(NamedTuple):
    name: str
    contribution: float


def sentence(result: Result) -> str:
    why = explanation_of(result)
    units = Units.of(why)
    if isinstance(result, Localization):
        place = _causes(result, units)
    elif not why.by:
        place = _USUAL if _is_usual(why) else _submeasures(why, units)
    else:
        place = _segments(why, units)
    return f"{_movement(why, units)}{place}."


def _movement(why: Explanation, units: Units) -> str:
    measure, (before, after) = shortened(printable(why.measure), _LONGEST_NAME), units.ends(why)
    if not units.moved(why.change):
        return f"{measure} did not change, staying at {before}"
    size = units.amount(why.change, sign="")
    if not units.percent and why.reference_value > 0 and why.target_value >= 0:
        relative = abs(why.change) / why.reference_value
        size += f" ({relative:,.1%})" if 0.0005 <= relative < 100 else ""
    return f"{measure} {'rose' if why.change > 0 else 'fell'} by {size}, from {before} to {after}"


def _causes(where: Localization, units: Units) -> str:
    if not where.causes:
        way = {"up": " upwards", "down": " downwards", "any": ""}[where.cube.direction]
        if where.search == "sift":
            return f"; no cause was found, as no segment stands out{way} from the noise"
        return f"; {printable(where.search)} found no cause"
    marks = {"changed": "", "new": "the new ", "vanished": "the vanished "}
    parts = [
        _Part(marks[cause.status] + segment_name(cause.segment), cause.contribution)
        for cause in where.causes
    ]
    return _account(parts, where.change, units, "in")


def _submeasures(why: Explanation, units: Units) -> str:
    if why.contributions.shape[1] == 1:
        return ""
    totals = why.by_submeasure.items()
    parts = [_Part(printable(name), total) for name, total in totals if units.moved(total)]
    parts.sort(key=lambda part: -abs(part.contribution))
    if parts and units.moved(why.change) and _MOSTLY <= parts[0].contribution / why.change <= 1:
        parts = parts[:1]
    return _account(parts, why.change, units, "through") if parts else ""


def _segments(why: Explanation, units: Units) -> str:
    totals = segment_totals(why)
    if not units.moved(totals).any():
        return ", and no segment contributes to a change"
    if why.simpsons_paradox:
        return (
            f", although it {'fell' if why.change > 0 else 'rose'} in every segment present in "
            "both periods: the mix shifted (Simpson's paradox)"
        )
    if has_residual(why) and abs(why.residual) > abs(why.change) / 2:
        return f"; {printable(why.method)} leaves {units.amount(why.residual)} unattributed"
    if len(totals) == 1:
        return _USUAL if _is_usual(why) else f", all in {_listed(_parts(why, np.array([0])))}"
    if _is_usual(why):
        largest = _listed(_parts(why, Folding.of(why, 1).kept), units)
        return f"{_USUAL}; the largest contribution is from {largest}"
    source, rows = _standouts(why, units)
    if rows.size:
        place = _account(_parts(source, rows), why.change, units, "in")
        return place + ", in line with size" * _follows_size(source, rows)
    segments = counted(int(units.moved(totals).sum()), "segment")
    if not units.moved(why.change):
        return f": rises and falls in {segments} cancel out"
    if np.abs(totals).sum() > 3 * abs(why.change):
        return f", the net of rises and falls spread over {segments}"
    return f", spread over {segments}"


def _standouts(why: Explanation, units: Units) -> tuple[Explanation, Ints]:
    """A few rows that hold most of the change: of the explanation, or of a coarser roll-up."""
    best, rows = why, _leading(why, units)
    if len(why.by) == 1 or not units.moved(why.change):
        return best, rows
    merit = _excess(why, rows) - _wordiness(why, rows)
    shared = _shared_dimensions(why)
    for dimensions in [*why.by, *[shared] * (len(shared) > 1)]:
        coarse = why.rollup(dimensions)
        leading = _leading(coarse, units)
        excess = _excess(coarse, leading)
        if excess >= _STANDS_OUT and excess - _wordiness(coarse, leading) > merit:
            best, rows, merit = coarse, leading, excess - _wordiness(coarse, leading)
    return best, rows


def _shared_dimensions(why: Explanation) -> list[str]:
    """The dimensions in which the largest few rows have the same value."""
    largest = Folding.of(why, _MOST_NAMED).kept
    sizes = np.abs(segment_totals(why)[largest])
    segments = segments_at(why, largest[sizes >= sizes[0] / 10])
    return [name for name in why.by if len({segment[name] for segment in segments}) == 1]


def _excess(why: Explanation, rows: Ints) -> float:
    """How much more of the change the rows hold than their size would give them."""
    return min(_share(why, rows), 1) - _size(why, rows)


def _wordiness(why: Explanation, rows: Ints) -> float:
    """What naming the rows costs, as a share of the change that it must gain."""
    return len(rows) * (0.07 + 0.03 * len(why.by))


def _leading(why: Explanation, units: Units) -> Ints:
    """The rows that make most of the change, and the one that offsets them; none if spread out."""
    totals = segment_totals(why)
    ranked = Folding.of(why, 20).kept
    moved = units.moved(why.change)
    along = totals * np.sign(why.change if moved else totals[ranked[0]])
    forward, backward = ranked[along[ranked] > 0][:_MOST_NAMED], ranked[along[ranked] < 0][:1]
    reached, gross = np.cumsum(along[forward]), along[along > 0].sum()
    evenly = np.arange(1, len(forward) + 1) / len(totals) + _STANDS_OUT
    enough = (reached >= np.maximum(_MOSTLY, evenly) * abs(why.change)) & (reached >= gross / 3)
    if not enough.any():
        return ranked[:0]
    count = int(enough.argmax()) + 1
    # Naming one of two equals would suggest a difference that is not there.
    while count < len(forward) and along[forward[count]] >= 0.7 * along[forward[count - 1]]:
        count += 1
    if count == len(totals):
        return ranked[:0]
    overshoot = reached[count - 1] - abs(why.change)
    offsets = overshoot > (_OVERSHOOT - 1) * abs(why.change)
    offsets &= -along[backward].sum() >= overshoot / 3
    return np.concatenate([forward[:count], backward[: int(offsets)]])


def _share(why: Explanation, rows: Ints) -> float:
    return float(segment_totals(why)[rows].sum() / why.change)


def _size(why: Explanation, rows: Ints) -> float:
    return float(why.grouping.sizes[rows].sum())


def _follows_size(why: Explanation, rows: Ints) -> bool:
    """Whether the rows lead only because they are large."""
    if why.kind not in ("linear", "ratio") or why.change == 0:
        return False
    size = _size(why, rows)
    return abs(_share(why, rows) - size) <= min(0.05, (1 - size) / 4)


def _is_usual(why: Explanation) -> bool:
    """Whether the change is small beside the differences among three or more references."""
    if why.estimate.per_reference is None or len(why.estimate.per_reference) < 3:
        return False
    changes = why.estimate.per_reference.sum(axis=(1, 2))
    return bool(abs(changes.mean()) < _USUAL_DEVIATIONS * changes.std(ddof=1))


def _parts(why: Explanation, rows: Ints) -> list[_Part]:
    names = map(segment_name, segments_at(why, rows))
    return [_Part(*named) for named in zip(names, segment_totals(why)[rows], strict=True)]


def _account(parts: list[_Part], change: float, units: Units, preposition: str) -> str:
    """How some parts relate to the change: they make it, fall short, overshoot or cancel."""
    moved = units.moved(change)
    way = change if moved else parts[0].contribution or 1.0
    along = [part for part in parts if part.contribution * way > 0]
    against = [part for part in parts if part.contribution * way < 0]
    if not along and not against:
        return f"; the search names {_listed(parts)}, with no contribution"
    if not moved:
        rest = _listed(against, units) if against else "the rest"
        return f": {_listed(along, units)} and {rest} cancel out"
    if not along:
        return f"; {_listed(against, units)} moved the other way, and the change lies elsewhere"
    share = sum(part.contribution for part in along) / change
    partly = "largely" if share > 2 else "partly"
    offset = f", {partly} offset by {_listed(against, units)}" if against else ""
    if share < 0.5:
        verb = "makes" if len(along) == 1 else "make"
        return (
            f"; {_listed(along)} {verb} {share_text(share)} of the change{offset}, "
            "and most of it lies elsewhere"
        )
    if against or share > _OVERSHOOT:
        return f", led by {_listed(along, units)}" + (offset or f", {partly} offset elsewhere")
    if abs(share - 1) < 1e-9:
        return f", all {preposition} {_listed(along)}"
    extent = "mostly" if share < 1 else "all"
    return f", {extent} {preposition} {_listed(along)} ({share_text(share)} of the change)"


def _listed(parts: list[_Part], units: Units | None = None) -> str:
    """Names, each with its contribution if there are units."""
    named = [_Part(shortened(name, _LONGEST_NAME), value) for name, value in parts[:_MOST_NAMED]]
    if more := parts[_MOST_NAMED:]:
        named.append(_Part(f"{len(more):,} more", sum(part.contribution for part in more)))
    return joined(f"{name} ({units.amount(value)})" if units else name for name, value in named)
