"""From a search's answers to a `Localization`.

Each segment becomes a `Cause`, with its effect, its other descriptions, and a comparison with its
own history.
"""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rca_shapley.arrays import Floats, Mask, divide, is_negligible
from rca_shapley.cube import DIRECTION_SIGNS, Cube, Past
from rca_shapley.cube.segment import Segment
from rca_shapley.forecast import Track
from rca_shapley.results.explanation import Explanation
from rca_shapley.results.localization import Cause, Localization, group_ranges, pooled_rate_mix
from rca_shapley.search import Alternative

_ONGOING_FRACTION = 0.4
"""An earlier period belongs to the same fault if its error exceeds this part of the target's."""
_MIN_PERIODS = 2
_MAX_EQUIVALENTS = 5
_MAX_DESCRIPTIONS_TRIED = 300


def build_localization(
    cube: Cube,
    explanation: Explanation,
    answers: list[Alternative],
    *,
    search: str,
    scorer: str,
) -> Localization:
    """Return the localization in which each segment of each answer has its figures.

    `explanation` has a row for each leaf. Answers that are empty, or name the same leaves as an
    earlier one, are left out of the alternatives.
    """
    builder = _CauseBuilder(cube, explanation)
    described = [builder.causes(answer) for answer in answers]
    alternatives: list[list[Cause]] = []
    seen: set[frozenset[bytes]] = set()
    for causes in described:
        leaves = frozenset(np.packbits(cube.mask(cause.segment)).tobytes() for cause in causes)
        if causes and leaves not in seen:
            seen.add(leaves)
            alternatives.append(causes)
    best = alternatives[0] if alternatives and answers[0] else []
    everywhere = bool(answers) and answers[0].everywhere
    return Localization(
        causes=best,
        alternatives=alternatives,
        search=search,
        scorer=scorer,
        explanation=explanation,
        verdict="local" if best else "everywhere" if everywhere else "usual",
        everywhere=everywhere,
        _cube=cube,
    )


class _CauseBuilder:
    """Computes the figures of causes from a cube and its leaves' effects."""

    def __init__(self, cube: Cube, explanation: Explanation) -> None:
        self._cube, self._target = cube, explanation.target_period
        self._effects = explanation.effect_estimate.values
        levels = explanation.reference_value, explanation.target_value
        self._change = None if is_negligible(explanation.change, *levels) else explanation.change

    def causes(self, answer: Alternative) -> list[Cause]:
        """Return an answer's causes. A leaf inside several segments counts for the first."""
        unclaimed = np.ones(len(self._cube), bool)
        causes = []
        for position, segment in enumerate(answer.segments):
            if segment in answer.segments[:position]:
                continue
            inside = self._cube.mask(segment)
            evidence = answer.evidence[position] if answer.evidence else None
            cause = self._cause(segment, inside, inside & unclaimed, evidence)
            # A search that models noise has heeded the direction itself.
            if answer.evidence or self._matches_direction(cause):
                causes.append(replace(cause, span=answer.spans[position] if answer.spans else None))
                unclaimed &= ~inside
        return [each for group in group_ranges(causes) for each in self._with_history(group)]

    def _with_history(self, group: list[Cause]) -> list[Cause]:
        """Fill in `since` and `unusual` for the causes of one range, judged together.

        If they are mostly a mix effect, the history of their volume is judged, not of their rate.
        """
        cube = self._cube
        if cube.past is None or cube.summaries is not None:
            return group
        inside = np.logical_or.reduce([cube.mask(cause.segment) for cause in group])
        rate, mix = (abs(sum(getattr(c, name) or 0 for c in group)) for name in ("rate", "mix"))
        since, unusual = _compare_with_history(
            Track.of(cube, inside, volume=mix > rate), cube.past, self._target
        )
        return [replace(cause, since=since, unusual=unusual) for cause in group]

    def _matches_direction(self, cause: Cause) -> bool:
        """Return True unless the cause moves the measure against the direction asked for."""
        sign = DIRECTION_SIGNS[self._cube.direction]
        return sign * cause.contribution >= 0

    def _cause(self, segment: Segment, inside: Mask, own: Mask, evidence: float | None) -> Cause:
        """Return one cause. `inside` marks its leaves, and `own` those in no earlier cause."""
        cube = self._cube
        rate, mix = pooled_rate_mix(cube, own)
        contribution = float(self._effects[own].sum())
        before, after = cube.values(inside)
        was, remains = _has_values(cube.reference[inside]), _has_values(cube.target[inside])
        return Cause(
            segment=segment,
            contribution=contribution,
            share=None if self._change is None else contribution / self._change,
            reference_value=before if np.isfinite(before) else None,
            target_value=after if np.isfinite(after) else None,
            size=float(divide(cube.exposure[inside].sum(), cube.exposure.sum())),
            leaves=int(inside.sum()),
            status="changed" if was == remains else "new" if remains else "vanished",
            evidence=None if evidence is None else float(evidence),
            rate=rate,
            mix=mix,
            equivalents=_equivalent_segments(cube, segment, inside),
        )


def _has_values(values: Floats) -> bool:
    """Return True if any value is neither zero nor NaN."""
    return bool(np.nan_to_num(values).any())


class HistoryComparison(NamedTuple):
    """The fields `since` and `unusual` of a `Cause`."""

    since: str | None = None
    unusual: str | None = None


def _compare_with_history(track: Track, past: Past, target: str) -> HistoryComparison:
    """Return when the target's deviation began, and how often one as large came before that.

    The deviation reaches back over the unbroken run of periods whose forecast error has the
    target's sign, lies outside the usual band, and exceeds `_ONGOING_FRACTION` of the target's.
    """
    errors = track.errors
    if len(past) < _MIN_PERIODS or not errors[-1]:
        return HistoryComparison()
    earlier, now = errors[:-1] * np.sign(errors[-1]), abs(errors[-1])
    ongoing = earlier[::-1] > max(_ONGOING_FRACTION * now, track.usual_error)
    before = len(past) - int(np.argmin(np.append(ongoing, False)))
    labels = past.labels or tuple(f"{age} {past.unit}(s) earlier" for age in past.ages)
    since = target if before == len(past) else labels[before]
    span = f"the last {before} {past.unit}s"
    if before < len(past):
        span = f"the {before} {past.unit}s before it began"
    as_extreme = int(np.sum(earlier[:before] >= now))
    if not as_extreme:
        return HistoryComparison(since, f"beyond any of {span}")
    return HistoryComparison(since, f"matched in {as_extreme} of {span}")


def _equivalent_segments(cube: Cube, segment: Segment, inside: Mask) -> tuple[Segment, ...]:
    """Return other segments that select exactly the same leaves, shortest first.

    Only minimal ones count: no term can be dropped from them.
    """
    leaves = np.flatnonzero(inside)
    if not leaves.size:
        return ()
    shared = {
        name: levels[codes[leaves[0]]]
        for name, levels, codes in zip(cube.dimensions, cube.levels, cube.codes, strict=True)
        if np.ptp(codes[leaves]) == 0
    }
    if len(shared) == len(segment) == 1:
        return ()
    masks = {name: cube.mask({name: value}) for name, value in shared.items()}
    subsets = (names for size in range(len(shared)) for names in combinations(shared, size + 1))
    found: list[tuple[str, ...]] = []
    for _, names in zip(range(_MAX_DESCRIPTIONS_TRIED), subsets, strict=False):
        if any(set(shorter) <= set(names) for shorter in found):
            continue
        if np.count_nonzero(np.logical_and.reduce([masks[n] for n in names])) == leaves.size:
            found.append(names)
    described = [Segment({name: shared[name] for name in names}) for names in found]
    return tuple(other for other in described if other != segment)[:_MAX_EQUIVALENTS]
