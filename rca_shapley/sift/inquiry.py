"""One answer from both signals: leaves whose own value moved, and leaves whose weight did."""

import numpy as np

from rca_shapley.arrays import divide, is_negligible
from rca_shapley.cube import DIRECTION_SIGNS, Cube
from rca_shapley.sift import constants
from rca_shapley.sift.boxes import Box, Candidates
from rca_shapley.sift.effects import Effects
from rca_shapley.sift.history import History
from rca_shapley.sift.lattice import Lattice
from rca_shapley.sift.remainder import Remainder
from rca_shapley.sift.selection import Finding, Selection, select
from rca_shapley.sift.signals import Signal, Signals


class Inquiry:
    """The causes of a cube's change, largest first."""

    def __init__(self, cube: Cube, max_depth: int, max_causes: int) -> None:
        self._cube, self._most, self._effects = cube, max_causes, Effects(cube)
        signals = Signals(cube, constants.MOST_PERIODS)
        values = signals.of_values()
        self.candidates = Candidates(Lattice(cube, max_depth, values.periods))
        self.selection = self._select(values)
        self.everywhere = self.selection.remainder.drift_evidence() > 0
        causes = self.selection.causes
        if cube.kind not in ("linear", "ratio"):
            # A leaf's own maximum, say, can move far and leave the measure where it was.
            least = constants.MATERIAL_VALUE * self._largest(causes)
            causes = [each for each in causes if abs(self._effects.of(each.leaves)) > least]
        least = constants.MATERIAL_MIX * self._largest(causes)
        causes = [each for each in causes if self.heeds_direction(each.box)]
        if values.is_rate:
            causes += self._shifts_of_mix(signals, max(least, self._usual_change()))
        self.causes = sorted(causes, key=lambda each: self._precedence(each, causes))

    def heeds_direction(self, box: Box) -> bool:
        sign = DIRECTION_SIGNS[self._cube.direction]
        if not sign:
            return True
        effect = self._effects.of(self.candidates.members(box))
        return sign * effect > 0 and not is_negligible(effect, self._effects.before)

    def _select(self, signal: Signal) -> Selection:
        history = None
        if signal.periods > constants.LONG_HISTORY:
            history = History(self.candidates, signal.part(np.s_[:, :-1]))
        return select(Remainder(self.candidates, signal, history), self._most)

    def _shifts_of_mix(self, signals: Signals, least: float) -> list[Finding]:
        cube, total, quiet = self._cube, self.candidates.totals, self.selection.remainder.quiet
        if cube.kind == "ratio":
            sides = (total(side * quiet[:, None]) for side in (cube.reference, cube.target))
            if np.abs(self._effects.mixes(*sides)).max(initial=0) <= least:
                return []
        found = self._select(signals.of_weights()).causes
        mixes = [self._effects.of_mix(each.leaves[quiet[each.leaves]]) for each in found]
        least = max(least, constants.MATERIAL_MIX * max(map(abs, mixes), default=0))
        sign = DIRECTION_SIGNS[cube.direction]
        pairs = zip(found, mixes, strict=True)
        return [each for each, mix in pairs if abs(mix) > least and sign * mix >= 0]

    def _usual_change(self) -> float:
        """How far a ratio moves by the noise in its rates alone."""
        remainder = self.selection.remainder
        if self._cube.kind != "ratio":
            return 0.0
        signal, residuals = remainder.signal, remainder.residuals
        volumes = signal.exposure.sum(axis=0)
        usual = divide(np.sqrt(np.sum(residuals.size / residuals.weight)), volumes[-1])
        if remainder.history is None:
            return float(usual)
        errors = divide((signal.actual - signal.offset - signal.expected).sum(axis=0), volumes)
        return max(float(usual), float(np.quantile(np.abs(errors[:-1]), 2 / 3)))

    def _largest(self, causes: list[Finding]) -> float:
        effects = [self._effects.of(each.leaves) for each in causes]
        return max(map(abs, [self._effects.change, *effects]))

    def _precedence(self, cause: Finding, causes: list[Finding]) -> tuple[int, float]:
        """A leaf counts for the first cause that holds it, so one inside another goes first."""
        around = sum(other.box.covers(cause.box) for other in causes)
        return -around, -abs(self._effects.of(self.candidates.members(cause.box)))
