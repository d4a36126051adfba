"""Causes as a reader sees them: neighbouring values of an ordered dimension become one range.

The words that lead a localization: its verdict, its causes, since when, and how unusual.

A search's other answers, each told by how it differs from the best.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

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
    effect_word,
    joined,
    segment_name,
    share_text,
    shortened,
    value_name,
)
from rca_shapley.reports.headline import (
    LONGEST_NAME,
    Part,
    account,
    listed,
    movement,
    one_segment_moves,
    rate_or_mix,
)
from rca_shapley.results.localization import Cause, Localization, pooled_rate_mix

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
class Finding:
    name: str
    segments: list[Segment]
    cause: Cause
    """The figures of the segments together."""

    @classmethod
    def alone(cls, cause: Cause) -> "Finding":
        return cls(segment_name(cause.segment), [cause.segment], cause)

    def leaves(self, cube: Cube) -> Mask:
        return np.logical_or.reduce([cube.mask(segment) for segment in self.segments])


def findings_of(cube: Cube, causes: Sequence[Cause]) -> list[Finding]:
    findings: list[Finding] = []
    for name, members in groupby(causes, _range_name):
        run = list(members)
        if name is None or len(run) == 1:
            findings += map(Finding.alone, run)
        else:
            findings.append(_pooled(cube, name, run, findings))
    return findings


def near_misses(where: Localization, most: int) -> list[Finding]:
    """What the search considered and took for no cause."""
    found = (each for causes in where.alternatives for each in findings_of(where.cube, causes))
    distinct: dict[str, Finding] = {}
    for finding in found:
        if len(distinct) == most:
            break
        distinct.setdefault(finding.name, finding)
    return list(distinct.values())


def cause_breakdown(where: Localization, findings: Sequence[Finding]) -> Breakdown:
    """A row for each finding, then one for the leaves outside them."""
    why, cube = where.explanation, where.cube
    owner = np.full(len(cube), len(findings))
    for position in reversed(range(len(findings))):
        owner[findings[position].leaves(cube)] = position
    rest = owner == len(findings)
    rows = len(findings) + bool(rest.any())
    effects = why.effect_estimate.summed(lambda values: total_by(owner, values, rows))
    names, figures = _own_figures(where, findings)
    if rest.any():
        before, after = cube.values(rest)
        rate, mix = pooled_rate_mix(cube, rest)
        others = {"reference": before, "target": after, "rate": rate, "mix": mix}
        others["size"] = why.grouping.sizes[rest].sum()
        figures = {name: np.array([*figures[name], others.get(name)], float) for name in figures}
        names.append(OTHERS if findings else "all")
    figures["effect"] = effects.values
    if effects.stderr is not None:
        figures["effect_stderr"] = effects.stderr
    return Breakdown.of(why, "cause", names, len(findings), figures)


def near_miss_breakdown(where: Localization, findings: Sequence[Finding]) -> Breakdown:
    """Its rows may overlap, so they do not add up to the change."""
    names, figures = _own_figures(where, findings)
    return Breakdown.of(where.explanation, "near miss", names, len(names), figures)


def _own_figures(where: Localization, findings: Sequence[Finding]) -> tuple[list[str], dict]:
    figures = {
        column: np.array([getattr(each.cause, field) for each in findings], float)
        for column, field in _FIGURES.items()
        if has_rate_mix(where.explanation) or column not in ("rate", "mix")
    }
    names = []
    for each in findings:
        marks: list[str] = [each.cause.status] * (each.cause.status != "changed")
        marks += ["marginal"] * (each.cause.marginal and bool(where.causes))
        names.append(f"{each.name} ({', '.join(marks)})" if marks else each.name)
    return names, figures


def _range_name(cause: Cause) -> str | None:
    if cause.span is None:
        return None
    dimension, first, last = cause.span
    ranged = f"{printable(dimension)} {value_name(first)} to {value_name(last)}"
    terms = cause.segment.items()
    return " & ".join(ranged if name == dimension else segment_name({name: v}) for name, v in terms)


def _pooled(cube: Cube, name: str, run: list[Cause], earlier: list[Finding]) -> Finding:
    finding = Finding(name, [cause.segment for cause in run], run[0])
    inside = own = finding.leaves(cube)
    for each in earlier:
        own = own & ~each.leaves(cube)
    (before, after), (rate, mix) = cube.values(inside), pooled_rate_mix(cube, own)
    statuses = {cause.status for cause in run}
    cause = replace(
        run[0],
        contribution=sum(cause.contribution for cause in run),
        reference_value=before,
        target_value=after,
        size=sum(cause.size for cause in run),
        status=run[0].status if len(statuses) == 1 else "changed",
        rate=rate,
        mix=mix,
        equivalents=(),
    )
    return replace(finding, cause=cause)


_MARKS = {"changed": "", "new": "the new ", "vanished": "the vanished "}
_WAYS = {"up": " upwards", "down": " downwards", "any": ""}


def localization_sentences(where: Localization) -> list[str]:
    why, findings = where.explanation, findings_of(where.cube, where.causes)
    units = Units.of(why)
    if not findings:
        return [f"{movement(why, units)}; {_verdict(where)}."]
    parts = [Part(_MARKS[f.cause.status] + f.name, f.cause.contribution) for f in findings]
    place = account(parts, where.change, units, "in")
    doubtful = [part for part, each in zip(parts, findings, strict=True) if each.cause.marginal]
    if len(doubtful) == len(parts) and place.startswith(", "):
        place = ", perhaps" + place[1:]
    lines = [f"{movement(why, units)}{place}.", *_how(where, findings, units)]
    lines += history_sentence(findings[0])
    if doubtful:
        lines.append(
            f"The evidence for {listed(doubtful)} is marginal: it may be noise, or part of a wider "
            "change."
        )
    return lines


def history_sentence(finding: Finding) -> list[str]:
    """How unusual a cause is, and since when; nothing without a history."""
    cause, name = finding.cause, shortened(finding.name, LONGEST_NAME)
    if not cause.since:
        return [f"{name} is {printable(cause.unusual)}."] if cause.unusual else []
    how_far = f" ({printable(cause.unusual)})" if cause.unusual else ""
    return [f"{name} has been out of its usual range since {printable(cause.since)}{how_far}."]


def _verdict(where: Localization) -> str:
    if where.search.lower() != "sift":  # The others know nothing of noise.
        return f"{printable(where.search)} found no cause"
    way = _WAYS[where.cube.direction]
    if where.verdict == "everywhere":
        return f"everything moved together: no cause stands out{way} from the rest"
    return f"that is as usual: no cause stands out{way} from the noise"


def _how(where: Localization, findings: list[Finding], units: Units) -> list[str]:
    """Rate or mix, for the causes that push the way of the first."""
    first = findings[0]
    if first.cause.rate is None:
        return []
    alike = [f.cause for f in findings if f.cause.contribution * first.cause.contribution > 0]
    rate, mix = sum(each.rate or 0.0 for each in alike), sum(each.mix or 0.0 for each in alike)
    if len(alike) != 1:
        return rate_or_mix(rate, mix, units)
    moves = one_segment_moves(where.explanation, first.name, first.leaves(where.cube), units)
    return rate_or_mix(rate, mix, units, **moves)


_MOST_LINES = 3
_MOST_NAMES = 3


def alternative_lines(where: Localization) -> list[str]:
    """A line each for the next best few. Without causes they are near misses, and have a table."""
    count, units = (1 + _MOST_LINES) * bool(where.causes), Units.of(where.explanation)
    texts = _texts(where, count, _MOST_NAMES)
    if len(set(texts)) < len(texts):
        texts = _texts(where, count, None)
    totals = map(units.amount, _totals(where))
    return [f"Alternative: {text} ({total})" for text, total in zip(texts, totals, strict=False)][
        1:
    ]


def alternative_grid(where: Localization) -> Grid:
    units, totals = Units.of(where.explanation), _totals(where)
    decimals, largest = units.decimals(totals), max(map(abs, totals)) or 1.0
    rows = []
    for rank, (text, total) in enumerate(zip(_texts(where, None, None), totals, strict=True), 1):
        share = total / where.change if units.moved(where.change) else None
        rows.append(
            [
                Cell(f"{rank}. {text}", -rank),
                Cell(units.effect(total, decimals), total, total / largest),
                Cell("" if share is None else share_text(share), share),
            ]
        )
    return Grid(["answer", effect_word(where.explanation), "share"], rows)


def _totals(where: Localization) -> list[float]:
    return [sum(cause.contribution for cause in causes) for causes in where.alternatives]


def _texts(where: Localization, count: int | None, most: int | None) -> list[str]:
    def some(names: list[str]) -> str:
        left = len(names) - len(names[:most])
        return joined([*names[:most], *[f"{left:,} more"] * bool(left)])

    answers = [[f.name for f in findings_of(where.cube, a)] for a in where.alternatives[:count]]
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
