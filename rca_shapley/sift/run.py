"""One run of the search: causes among the leaves' own values, and for a ratio in their mix."""

from functools import cached_property

import numpy as np

from rca_shapley.arrays import Floats, Ints, divide, is_negligible
from rca_shapley.attributors.effects import group_effect, split_rate_mix, two_player_shapley
from rca_shapley.cube import DIRECTION_SIGNS, Cube
from rca_shapley.games.base import Game
from rca_shapley.measures.formula import Ratio
from rca_shapley.sift import constants
from rca_shapley.sift.calibration import NullCalibration
from rca_shapley.sift.candidates import Candidate, Candidates
from rca_shapley.sift.forward_selection import Finding, Selection, select
from rca_shapley.sift.lattice import Lattice
from rca_shapley.sift.observations import Observations, Periods
from rca_shapley.sift.residual_model import ResidualModel


def ends(cube: Cube) -> tuple[float, float]:
    """Return the measure over all leaves, in the reference and in the target."""
    if cube.summaries is not None:
        return cube.values(np.ones(len(cube), bool))
    before, after = cube.formula(np.stack([cube.reference.sum(axis=0), cube.target.sum(axis=0)]))
    return float(before), float(after)


class SiftRun:
    """The search of one simplified cube.

    Attributes:
        candidates: What was scanned.
        causes: The findings that pass, largest first.
        near_misses: The best that do not, the best guess first.
        everywhere: Whether the leaves outside the causes moved together beyond their usual range.
    """

    def __init__(self, cube: Cube, max_depth: int, max_causes: int) -> None:
        self._cube, self._max_causes = cube, max_causes
        self._totals = cube.reference.sum(axis=0), cube.target.sum(axis=0)
        self._before, after = ends(cube)
        self._change = after - self._before
        periods = Periods(cube)
        values = periods.values()
        self.candidates = Candidates(Lattice(cube, max_depth, values.periods))
        selection = self._select(values)
        self.everywhere = selection.model.whole_evidence() > 0
        self.near_misses = selection.near_misses
        causes = selection.causes
        largest = max(map(abs, [self._change, *(self._effect(each.leaves) for each in causes)]))
        if cube.kind not in ("linear", "ratio"):
            # A leaf's own maximum, say, can move far and leave the measure where it was.
            least = constants.MATERIAL_VALUE * largest
            causes = [each for each in causes if abs(self._effect(each.leaves)) > least]
        causes = [each for each in causes if self.heeds_direction(each.candidate)]
        if values.is_rate:
            least = max(
                constants.MATERIAL_MIX * largest, self._usual_change(values, selection.model)
            )
            causes += self._mix_shifts(periods, selection.model, least)
        self.causes = sorted(causes, key=lambda each: self._precedence(each, causes))

    def heeds_direction(self, candidate: Candidate) -> bool:
        """Return True if a candidate moves the measure in the direction that was asked for."""
        sign = DIRECTION_SIGNS[self._cube.direction]
        if not sign:
            return True
        effect = self._effect(self.candidates.members(candidate))
        return sign * effect > 0 and not is_negligible(effect, self._before)

    def _select(self, observations: Observations) -> Selection:
        """Select causes in the target, calibrated on any earlier periods."""
        calibration = None
        if observations.periods > 1:
            calibration = NullCalibration(self.candidates, observations.part(np.s_[:, :-1]))
        model = ResidualModel(self.candidates, observations.part(np.s_[:, -1:]), calibration)
        return select(model, self._max_causes)

    def _mix_shifts(self, periods: Periods, model: ResidualModel, least: float) -> list[Finding]:
        """Return the segments whose denominators moved, and so moved the measure materially."""
        cube, unassigned = self._cube, model.unassigned
        if cube.kind == "ratio":
            sides = (side * unassigned[:, None] for side in (cube.reference, cube.target))
            if np.abs(self._mix(*map(self.candidates.totals, sides))).max(initial=0) <= least:
                return []
        found = self._select(periods.denominators()).causes
        mixes = [self._mix_effect(each.leaves[unassigned[each.leaves]]) for each in found]
        least = max(least, constants.MATERIAL_MIX * max(map(abs, mixes), default=0))
        sign = DIRECTION_SIGNS[cube.direction]
        pairs = zip(found, mixes, strict=True)
        return [each for each, mix in pairs if abs(mix) > least and sign * mix >= 0]

    def _usual_change(self, values: Observations, model: ResidualModel) -> float:
        """Return how far a ratio usually moves through the noise in its rates alone.

        Earlier periods show it. Without them, it is the leaf model's standard deviation.
        """
        if self._cube.kind != "ratio":
            return 0.0
        volumes = values.exposure.sum(axis=0)
        if model.calibration is None:
            residuals = model.residuals(slice(None))
            return float(divide(np.sqrt(np.sum(residuals.size / residuals.weight)), volumes[-1]))
        errors = divide(values.errors.sum(axis=0), volumes)[:-1]
        return float(np.quantile(np.abs(errors), 2 / 3))

    def _precedence(self, cause: Finding, causes: list[Finding]) -> tuple[int, float]:
        """Return a sort key. A leaf counts for the first cause that holds it, so inner go first."""
        around = sum(other.candidate.covers(cause.candidate) for other in causes)
        return -around, -abs(self._effect(self.candidates.members(cause.candidate)))

    def _effect(self, leaves: Ints) -> float:
        """Return the effect of some leaves, as one player against the rest."""
        cube = self._cube
        if cube.summaries is None:
            sums = cube.reference[leaves].sum(axis=0), cube.target[leaves].sum(axis=0)
            return float(group_effect(cube.formula, *sums, self._totals))
        inside = np.zeros(self._game.n_players, bool)
        inside[leaves] = True
        alone, others = self._game(np.stack([inside, ~inside]))
        before, after = self._game.ends()
        return float(two_player_shapley(before, alone, others, after))

    def _mix_effect(self, leaves: Ints) -> float:
        """Return the part of some leaves' effect that is due to their share of the volume."""
        cube = self._cube
        if cube.kind != "ratio":
            return self._effect(leaves)
        return float(self._mix(cube.reference[leaves].sum(axis=0), cube.target[leaves].sum(axis=0)))

    def _mix(self, reference: Floats, target: Floats) -> Floats:
        assert isinstance(self._cube.formula, Ratio)
        return split_rate_mix(self._cube.formula, reference, target, self._totals).mix

    @cached_property
    def _game(self) -> Game:
        return self._cube.game(players="segments")
