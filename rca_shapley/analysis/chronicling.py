"""From the episodes in a history to incidents with their figures."""

from dataclasses import replace

import numpy as np

from rca_shapley.arrays import Floats
from rca_shapley.cube import DIRECTION_SIGNS, Cube
from rca_shapley.cube.segment import Segment
from rca_shapley.forecast import choose_forecast
from rca_shapley.measures.formula import Ratio
from rca_shapley.results.decomposition import ratio_effects
from rca_shapley.results.explanation import Explanation
from rca_shapley.results.incidents import Incident, Incidents
from rca_shapley.results.localization import history_table
from rca_shapley.sift.boxes import Box, Candidates
from rca_shapley.sift.episodes import Chronicle, Episode
from rca_shapley.sift.signals import as_ratio

_STAND_IN = (
    "The measure does not follow from sums, so the figures are those of a stand-in: the mean of "
    "the leaves' own values, weighted by their rows. Ask localize about a period for exact ones."
)


def find_incidents(cube: Cube, explanation: Explanation) -> Incidents:
    """`cube` has a past, and `explanation` is of its target."""
    if cube.summaries is not None:
        cube = as_ratio(cube)
        explanation = replace(explanation, notes=(*explanation.notes, _STAND_IN))
    timeline = history_table(cube, np.ones(len(cube), bool), explanation.target_period)
    assert cube.past is not None and timeline is not None
    chronicle = Chronicle(cube)
    actual = np.concatenate([cube.past.values, cube.target[None]])
    expected = np.concatenate([choose_forecast(cube).fitted, cube.reference[None]])

    def incident(episode: Episode) -> Incident:
        periods = slice(episode.first, episode.last + 1)
        # (periods, the episode's leaves and the others, sub-measures)
        before, after = (_parted(table[periods], episode) for table in (expected, actual))
        effects = np.nan_to_num([_effect(cube, *pair) for pair in zip(before, after, strict=True)])
        with np.errstate(all="ignore"):
            usual, seen = (float(cube.formula(side[:, 0].sum(axis=0))) for side in (before, after))
        return Incident(
            segment=_segment(chronicle.candidates, episode.box),
            start=timeline.index[episode.first],
            end=timeline.index[episode.last],
            effect=float(effects.sum() if cube.kind == "linear" else effects.mean()),
            periods=len(effects),
            expected=usual if np.isfinite(usual) else None,
            actual=seen if np.isfinite(seen) else None,
            evidence=episode.evidence,
            ongoing=episode.last == len(actual) - 1,
        )

    episodes = sorted(chronicle.episodes(), key=lambda each: (each.first, -each.evidence))
    sign = DIRECTION_SIGNS[cube.direction]
    return Incidents(
        incidents=[each for each in map(incident, episodes) if sign * each.effect >= 0],
        timeline=timeline,
        unit=cube.past.unit,
        explanation=explanation,
    )


def _parted(table: Floats, episode: Episode) -> Floats:
    inside = table[:, episode.leaves].sum(axis=1)
    return np.stack([inside, table.sum(axis=1) - inside], axis=1)


def _effect(cube: Cube, before: Floats, after: Floats) -> float:
    """Of the first of two rows: as `explain` gives it for a sum or a ratio, else as one player."""
    formula = cube.formula
    with np.errstate(all="ignore"):
        if isinstance(formula, Ratio):
            return float(ratio_effects(formula, before, after)[0])
        steps = [
            formula(after[0] + rest) - formula(before[0] + rest) for rest in (before[1], after[1])
        ]
    return float(np.mean(steps))


def _segment(candidates: Candidates, box: Box | None) -> Segment:
    if box is None:
        return Segment()
    segment, span = candidates.lattice.segment(box.places[0]), candidates.span(box)
    if span is None:
        return segment
    return Segment({**segment, span.dimension: f"{span.first}..{span.last}"})
