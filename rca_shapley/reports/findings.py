"""Causes as a reader sees them: neighbouring values of an ordered dimension become one range."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from rca_shapley.arrays import Mask, total_by
from rca_shapley.cube import Cube
from rca_shapley.cube.segments import Segment
from rca_shapley.output import printable
from rca_shapley.reports.names import OTHERS, segment_name, value_name
from rca_shapley.reports.tables import Breakdown, has_rate_mix
from rca_shapley.results.localization import Cause, Localization
from rca_shapley.results.rate_mix import pooled_rate_mix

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
