"""How a cause stands against its own past: since when, and how unusual.

From a search's segments to causes with their figures.
"""

from dataclasses import replace
from itertools import combinations, groupby
from typing import NamedTuple

import numpy as np

from rca_shapley.arrays import Floats, Mask, divide, is_negligible
from rca_shapley.cube import DIRECTION_SIGNS, Cube, Past
from rca_shapley.cube.segment import Segment
from rca_shapley.forecast import Track
from rca_shapley.results.explanation import Explanation
from rca_shapley.results.localization import Cause, Localization, pooled_rate_mix
from rca_shapley.search import Alternative

_ONGOING = 0.4
"""An earlier period belongs to the same fault if its error is this part of the target's."""
_LEAST_PERIODS = 2


class Standing(NamedTuple):
    since: str | None = None
    unusual: str | None = None


def standing(track: Track, past: Past, target: str) -> Standing:
    errors = track.errors
    if len(past) < _LEAST_PERIODS or not errors[-1]:
        return Standing()
    earlier, now = errors[:-1] * np.sign(errors[-1]), abs(errors[-1])
    ongoing = earlier[::-1] > max(_ONGOING * now, track.usual_error)
    before = len(past) - int(np.argmin(ongoing))
    labels = past.labels or tuple(f"{age} {past.unit}(s) earlier" for age in past.ages)
    since = target if before == len(past) else labels[before]
    span = f"the last {before} {past.unit}s"
    if before < len(past):
        span = f"the {before} {past.unit}s before it began"
    as_far = int(np.sum(earlier[:before] >= now))
    if not as_far:
        return Standing(since, f"beyond any of {span}")
    return Standing(since, f"matched in {as_far} of {span}")


_MOST_EQUIVALENTS = 5
_MOST_DESCRIPTIONS_TRIED = 300


def describe(
    cube: Cube,
    explanation: Explanation,
    answers: list[Alternative],
    *,
    search: str,
    scorer: str,
) -> Localization:
    """Give each segment of each answer its figures. `explanation` has a row for each leaf."""
    describer = _Describer(cube, explanation)
    described = [describer.causes(answer) for answer in answers]
    alternatives: list[list[Cause]] = []
    for causes in described:
        seen = [[cause.segment for cause in earlier] for earlier in alternatives]
        if causes and [cause.segment for cause in causes] not in seen:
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
        _cube=cube,
    )


class _Describer:
    def __init__(self, cube: Cube, explanation: Explanation) -> None:
        self._cube, self._target = cube, explanation.target_period
        self._effects = explanation.effect_estimate.values
        levels = explanation.reference_value, explanation.target_value
        self._change = None if is_negligible(explanation.change, *levels) else explanation.change

    def causes(self, answer: Alternative) -> list[Cause]:
        unclaimed = np.ones(len(self._cube), bool)
        causes = []
        for position, segment in enumerate(answer.segments):
            if segment in answer.segments[:position]:
                continue
            inside = self._cube.mask(segment)
            evidence = answer.evidence[position] if answer.evidence else None
            cause = self._cause(segment, inside, inside & unclaimed, evidence)
            # A search that models noise has heeded the direction itself.
            if answer.evidence or self._points_the_asked_way(cause):
                causes.append(replace(cause, span=answer.spans[position] if answer.spans else None))
                unclaimed &= ~inside
        return [each for _, run in groupby(causes, _run) for each in self._with_standing([*run])]

    def _with_standing(self, run: list[Cause]) -> list[Cause]:
        """The causes of one range have one history."""
        cube = self._cube
        if cube.past is None or cube.summaries is not None:
            return run
        inside = np.logical_or.reduce([cube.mask(cause.segment) for cause in run])
        rate, mix = (abs(sum(getattr(c, name) or 0 for c in run)) for name in ("rate", "mix"))
        since, unusual = standing(
            Track.of(cube, inside, volume=mix > rate), cube.past, self._target
        )
        return [replace(cause, since=since, unusual=unusual) for cause in run]

    def _points_the_asked_way(self, cause: Cause) -> bool:
        sign = DIRECTION_SIGNS[self._cube.direction]
        return sign * cause.contribution >= 0

    def _cause(self, segment: Segment, inside: Mask, own: Mask, evidence: float | None) -> Cause:
        cube = self._cube
        rate, mix = pooled_rate_mix(cube, own)
        contribution = float(self._effects[own].sum())
        before, after = cube.values(inside)
        was, remains = _present(cube.reference[inside]), _present(cube.target[inside])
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
            equivalents=equivalents(cube, segment, inside),
        )


def _run(cause: Cause) -> object:
    if cause.span is None:
        return cause.segment
    return cause.span, {k: v for k, v in cause.segment.items() if k != cause.span.dimension}


def _present(values: Floats) -> bool:
    return bool(np.nan_to_num(values).any())


def equivalents(cube: Cube, segment: Segment, inside: Mask) -> tuple[Segment, ...]:
    """The other irreducible descriptions of the same leaves, shortest first."""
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
    for _, names in zip(range(_MOST_DESCRIPTIONS_TRIED), subsets, strict=False):
        if any(set(shorter) <= set(names) for shorter in found):
            continue
        if np.count_nonzero(np.logical_and.reduce([masks[n] for n in names])) == leaves.size:
            found.append(names)
    described = [Segment({name: shared[name] for name in names}) for names in found]
    return tuple(other for other in described if other != segment)[:_MOST_EQUIVALENTS]
