"""A localization in words and as rows: its causes, near misses and alternative answers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rca_shapley.arrays import Mask, total_by
from rca_shapley.cube import Cube
from rca_shapley.cube.segment import Segment
from rca_shapley.output import printable
from rca_shapley.reports.breakdown import Breakdown, has_rate_mix
from rca_shapley.reports.formatting import (
    OTHERS,
    Cell,
    Grid,
    Units,
    counted,
    effect_word,
    joined,
    segment_name,
    share_text,
    shortened,
    value_name,
)
from rca_shapley.reports.headline import (
    MAX_NAME_LENGTH,
    NamedEffect,
    change_clause,
    effect_list,
    rate_mix_details,
    rate_mix_sentence,
    share_clause,
)
from rca_shapley.results.localization import Cause, Localization, group_ranges, pooled_rate_mix

_MAX_ALTERNATIVES = 3
_MAX_NAMES = 3
_MIN_HISTORY = 10
_USUAL_SHARE = 0.1
"""The whole is as usual if this part of its history lay at least as far from its forecast."""
_SLIGHT = 0.03
"""It is also as usual if it is inside its band, and within this part of its forecast."""
_CLOSE_MISS = 1.5
"""In log odds."""
_STATUS_WORDS = {"changed": "", "new": "the new ", "vanished": "the vanished "}
_DIRECTION_WORDS = {"up": " upwards", "down": " downwards", "any": ""}
_FIGURES = {
    "reference": "reference_value",
    "target": "target_value",
    "effect": "contribution",
    "rate": "rate",
    "mix": "mix",
    "size": "size",
    "evidence": "evidence",
}


@dataclass(frozen=True)
class CauseRow:
    """What a report shows as one cause: a segment, or a range of them such as hours 14 to 17."""

    name: str
    segments: list[Segment]
    cause: Cause
    """The figures of the segments together."""

    @classmethod
    def alone(cls, cause: Cause) -> "CauseRow":
        """Return the row of a single cause."""
        return cls(segment_name(cause.segment), [cause.segment], cause)

    def leaves(self, cube: Cube) -> Mask:
        """Return a mask of the leaves inside any of its segments."""
        return np.logical_or.reduce([cube.mask(segment) for segment in self.segments])


def cause_rows(cube: Cube, causes: Sequence[Cause]) -> list[CauseRow]:
    """Return a row for each cause, or for each range of causes."""
    rows: list[CauseRow] = []
    for group in group_ranges(causes):
        rows.append(CauseRow.alone(group[0]) if len(group) == 1 else _range_row(cube, group, rows))
    return rows


def _range_row(cube: Cube, group: list[Cause], earlier: list[CauseRow]) -> CauseRow:
    """Pool the causes of one range. Leaves of `earlier` rows do not count in its rate and mix."""
    row = CauseRow(_range_name(group[0]), [cause.segment for cause in group], group[0])
    inside = own = row.leaves(cube)
    for each in earlier:
        own = own & ~each.leaves(cube)
    (before, after), (rate, mix) = cube.values(inside), pooled_rate_mix(cube, own)
    statuses = {cause.status for cause in group}
    cause = replace(
        group[0],
        contribution=sum(cause.contribution for cause in group),
        reference_value=before,
        target_value=after,
        size=sum(cause.size for cause in group),
        status=group[0].status if len(statuses) == 1 else "changed",
        rate=rate,
        mix=mix,
        equivalents=(),
    )
    return replace(row, cause=cause)


def _range_name(cause: Cause) -> str:
    """Name the range that a cause belongs to, such as "os=ios & hour 14 to 17"."""
    if cause.span is None:
        return segment_name(cause.segment)
    dimension, first, last = cause.span
    ranged = f"{printable(dimension)} {value_name(first)} to {value_name(last)}"
    terms = cause.segment.items()
    return " & ".join(ranged if name == dimension else segment_name({name: v}) for name, v in terms)


def near_misses(where: Localization, limit: int) -> list[CauseRow]:
    """Return up to `limit` distinct segments that the search ranked but did not accept."""
    found = (each for causes in where.alternatives for each in cause_rows(where.cube, causes))
    distinct: dict[str, CauseRow] = {}
    for row in found:
        if len(distinct) == limit:
            break
        distinct.setdefault(row.name, row)
    return list(distinct.values())


def localization_sentences(where: Localization) -> list[str]:
    """Return the sentences that summarise a localization."""
    why, rows = where.explanation, cause_rows(where.cube, where.causes)
    units = Units.of(why)
    if not rows:
        return [
            f"{change_clause(why, units)}; {_no_cause_clause(where)}.",
            *_best_guess(where, units),
        ]
    parts = [
        NamedEffect(_STATUS_WORDS[row.cause.status] + row.name, row.cause.contribution)
        for row in rows
    ]
    place = share_clause(parts, where.change, units, "in")
    marginal = [part for part, each in zip(parts, rows, strict=True) if each.cause.marginal]
    if len(marginal) == len(parts) and place.startswith(", "):
        place = ", perhaps" + place[1:]
    lines = [f"{change_clause(why, units)}{place}."]
    if where.everywhere:
        lines = [f"{change_clause(why, units)}.", _everywhere_sentence(where, rows, parts, units)]
    lines += _rate_or_mix(where, rows, units)
    lines += history_sentence(rows[0])
    if marginal:
        lines.append(
            f"The evidence for {effect_list(marginal)} is marginal: it may be noise, or part of a "
            "wider change."
        )
    return lines


def _no_cause_clause(where: Localization) -> str:
    """Return the words that give the verdict when no cause was found."""
    if where.search.lower() != "sift":  # The others know nothing of noise.
        return f"{printable(where.search)} found no cause"
    way = _DIRECTION_WORDS[where.cube.direction]
    if where.verdict == "everywhere":
        return f"everything moved together: no cause stands out{way} from the rest"
    if where._passed_over:
        return "nothing is named, as the notes explain"
    history = where.history()
    if history is None or len(history) <= _MIN_HISTORY:
        return f"no segment stands out{way} from the noise"
    errors = (
        ((history["actual"] - history["expected"]) / _band_widths(history)).fillna(0).to_numpy()
    )
    earlier, now = errors[:-1], errors[-1]
    is_common = np.mean(np.abs(earlier) >= abs(now) - 1e-9) >= _USUAL_SHARE
    is_slight = abs(where.change) < _SLIGHT * abs(where.reference_value) and abs(now) <= 0.5
    if is_common or is_slight:
        return f"that is as usual: no segment stands out{way} from the noise"
    as_far = int(np.sum(earlier * np.sign(now) >= abs(now)))
    assert where.cube.past is not None
    return (
        f"no segment stands out{way}, but the whole was this far {'above' if now > 0 else 'below'} "
        f"expected in {f'only {as_far}' if as_far else 'none'} of the last "
        f"{counted(len(earlier), where.cube.past.unit)}"
    )


def _band_widths(history: pd.DataFrame) -> pd.Series:
    """Return each period's usual error. A history with no noise gets a tiny one."""
    return (history["high"] - history["low"]) + 1e-6 * history["expected"].abs()


def _best_guess(where: Localization, units: Units) -> list[str]:
    """Return a sentence on the nearest miss, and on how sure it is."""
    misses = near_misses(where, 1)
    if (
        not misses
        or misses[0].cause.evidence is None
        or not units.moved(misses[0].cause.contribution)
    ):
        return []
    row = misses[0]
    close = (row.cause.evidence or 0) > -_CLOSE_MISS
    guess = effect_list([NamedEffect(row.name, row.cause.contribution)], units)
    sure = "falls just short of being a cause" if close else "is well within the noise"
    return [f"The best guess is {guess}, which {sure}."]


def _everywhere_sentence(
    where: Localization, rows: list[CauseRow], parts: list[NamedEffect], units: Units
) -> str:
    """Return a sentence on the move that all leaves share, and on the causes beside it."""
    rest = ~np.logical_or.reduce([row.leaves(where.cube) for row in rows])
    before, after = where.cube.values(rest)
    size = units.amount(after - before, sign="")
    if not units.percent and before > 0 <= after:
        size = f"{abs(after / before - 1):,.0%}"
    moved, names = "rose" if after > before else "fell", effect_list(parts, units)
    if all(part.effect * (after - before) > 0 for part in parts):
        return f"Everything {moved} by about {size}, and {names} by more."
    return f"Everything {moved} by about {size}; {names} moved apart from the rest."


def _rate_or_mix(where: Localization, rows: list[CauseRow], units: Units) -> list[str]:
    """Return the sentence on rate and mix, for the causes that push the same way as the first."""
    first = rows[0]
    if first.cause.rate is None:
        return []
    alike = [row.cause for row in rows if row.cause.contribution * first.cause.contribution > 0]
    rate, mix = sum(each.rate or 0.0 for each in alike), sum(each.mix or 0.0 for each in alike)
    if len(alike) != 1:
        return rate_mix_sentence(rate, mix, units)
    moves = rate_mix_details(where.explanation, first.name, first.leaves(where.cube), units)
    return rate_mix_sentence(rate, mix, units, **moves)


def history_sentence(row: CauseRow) -> list[str]:
    """Return a sentence on how unusual a cause is and since when, or none without a history."""
    cause, name = row.cause, shortened(row.name, MAX_NAME_LENGTH)
    if not cause.since:
        return [f"{name} is {printable(cause.unusual)}."] if cause.unusual else []
    how_far = f" ({printable(cause.unusual)})" if cause.unusual else ""
    return [f"{name} has been out of its usual range since {printable(cause.since)}{how_far}."]


def cause_breakdown(where: Localization, rows: Sequence[CauseRow]) -> Breakdown:
    """Return the figures of some causes, and of the leaves outside them, which make the change."""
    why, cube = where.explanation, where.cube
    owner = np.full(len(cube), len(rows))
    for position in reversed(range(len(rows))):
        owner[rows[position].leaves(cube)] = position
    rest = owner == len(rows)
    count = len(rows) + bool(rest.any())
    effects = why.effect_estimate.summed(lambda values: total_by(owner, values, count))
    names, figures = _names_and_figures(where, rows)
    if rest.any():
        before, after = cube.values(rest)
        rate, mix = pooled_rate_mix(cube, rest)
        others = {"reference": before, "target": after, "rate": rate, "mix": mix}
        others["size"] = why.grouping.sizes[rest].sum()
        figures = {name: np.array([*figures[name], others.get(name)], float) for name in figures}
        names.append(OTHERS if rows else "all")
    figures["effect"] = effects.values
    if effects.stderr is not None:
        figures["effect_stderr"] = effects.stderr
    return Breakdown.of(why, "cause", names, len(rows), figures)


def near_miss_breakdown(where: Localization, rows: Sequence[CauseRow]) -> Breakdown:
    """Return the figures of near misses. They may overlap, so they do not add up to the change."""
    names, figures = _names_and_figures(where, rows)
    return Breakdown.of(where.explanation, "near miss", names, len(names), figures)


def _names_and_figures(where: Localization, rows: Sequence[CauseRow]) -> tuple[list[str], dict]:
    """Return the rows' names, with marks such as "(new)", and their figures as columns."""
    figures = {
        column: np.array([getattr(each.cause, field) for each in rows], float)
        for column, field in _FIGURES.items()
        if has_rate_mix(where.explanation) or column not in ("rate", "mix")
    }
    names = []
    for each in rows:
        marks: list[str] = [each.cause.status] if each.cause.status != "changed" else []
        if each.cause.marginal and where.causes:
            marks.append("marginal")
        names.append(f"{each.name} ({', '.join(marks)})" if marks else each.name)
    return names, figures


def alternative_lines(where: Localization) -> list[str]:
    """Return a line for each of the next best answers.

    There are none without causes, since the other answers are then shown as near misses.
    """
    if not where.causes:
        return []
    count, units = 1 + _MAX_ALTERNATIVES, Units.of(where.explanation)
    texts = _alternative_texts(where, count, _MAX_NAMES)
    if len(set(texts)) < len(texts):
        texts = _alternative_texts(where, count, None)
    totals = map(units.amount, _alternative_effects(where))
    others = list(zip(texts, totals, strict=False))[1:]
    return [f"Alternative: {text} ({total})" for text, total in others]


def alternative_grid(where: Localization) -> Grid:
    """Return a table of every answer in rank order, with its effect and its share of the change."""
    units, totals = Units.of(where.explanation), _alternative_effects(where)
    decimals, largest = units.decimals(totals), max(map(abs, totals)) or 1.0
    texts, lines = _alternative_texts(where, None, None), []
    for rank, (text, total) in enumerate(zip(texts, totals, strict=True), 1):
        share = total / where.change if units.moved(where.change) else None
        lines.append(
            [
                Cell(f"{rank}. {text}", -rank),
                Cell(units.effect(total, decimals), total, total / largest),
                Cell("" if share is None else share_text(share), share),
            ]
        )
    return Grid(["answer", effect_word(where.explanation), "share"], lines)


def _alternative_effects(where: Localization) -> list[float]:
    """Return the total effect of each answer."""
    return [sum(cause.contribution for cause in causes) for causes in where.alternatives]


def _alternative_texts(where: Localization, count: int | None, limit: int | None) -> list[str]:
    """Describe the first `count` answers, each by how it differs from the best.

    A list names at most `limit` causes, and counts the rest.
    """

    def some(names: list[str]) -> str:
        left = len(names) - len(names[:limit])
        return joined([*names[:limit], *([f"{left:,} more"] if left else [])])

    answers = [[row.name for row in cause_rows(where.cube, a)] for a in where.alternatives[:count]]
    texts: list[str] = []
    for names in answers:
        added = [name for name in names if name not in answers[0]]
        dropped = [name for name in answers[0] if name not in names]
        if not texts or len(added) == len(names):
            texts.append(some(names))
        elif added and dropped:
            texts.append(f"the best answer, with {some(added)} in place of {some(dropped)}")
        elif added or dropped:
            texts.append(f"the best answer, {'plus' if added else 'less'} {some(added or dropped)}")
        else:
            texts.append(f"the best answer, in the order {some(names)}")
    return texts
