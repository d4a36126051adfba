"""Bringing the findings of every signal together as one answer."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rca_shapley.arrays import Ints
from rca_shapley.cube import DIRECTION_SIGNS
from rca_shapley.sift.channels import Channels
from rca_shapley.sift.lattice import Lattice, covers
from rca_shapley.sift.noise import NoiseModel
from rca_shapley.sift.selection import select
from rca_shapley.sift.shares import Shares
from rca_shapley.sift.sieve import Finding, Sieve
from rca_shapley.sift.vetting import vetted

_MATERIAL_MIX = 0.25
"""A shift of the mix must contribute this part of the change, or of the largest cause."""
_MATERIAL_VALUE = 0.02
"""The same for a change in leaves' own values, where the measure is not a sum or a ratio."""


class Suspect(NamedTuple):
    finding: Finding
    sieve: Sieve


class Inquiry:
    """The causes of a cube's change, largest first, and the sieves that were run to find them."""

    def __init__(self, lattice: Lattice, max_causes: int) -> None:
        self.lattice, self._most = lattice, max_causes
        self.sieves: list[Sieve] = []
        self.causes: list[Suspect] = []
        self.dismissed: list[Suspect] = []
        """Findings of the first sieve that did not pass vetting."""
        cube = lattice.cube
        self._sign = DIRECTION_SIGNS[cube.direction]
        self._shares = Shares(cube)
        self._usual_change = 0.0
        self._claimed = np.zeros(len(cube), bool)
        if np.isfinite(self._shares.change):
            channels = Channels.of(cube)
            self._add_values(channels.of_values())
            if cube.kind == "ratio":
                self._usual_change = max((each.usual_change() for each in self.sieves), default=0)
            if channels.volumes is not None and self._mix_may_matter():
                self._add_mix(channels.of_mix())
        self.causes = sorted(self.causes, key=self._precedence)[:max_causes]

    def heeds_direction(self, suspect: Suspect) -> bool:
        return not self._sign or self._sign * self._contribution(suspect) > self._shares.rounding

    def _precedence(self, cause: Suspect) -> tuple[int, float]:
        """A leaf counts for the first cause that holds it, so one inside another goes first."""
        place = cause.finding.place
        around = sum(covers(other.finding.place, place) for other in self.causes)
        return -around, -abs(self._contribution(cause))

    def _add_values(self, models: list[NoiseModel]) -> None:
        suspects = list(self._suspects(models, self._sign))
        if self.lattice.cube.kind not in ("linear", "ratio"):
            # A leaf's own maximum, say, can move far and leave the measure where it was.
            least = _MATERIAL_VALUE * self._largest([self._contribution(s) for s in suspects])
            suspects = [each for each in suspects if abs(self._contribution(each)) > least]
        if len(models) > 1:
            suspects.sort(key=lambda each: -each.finding.odds)
        for each in suspects:
            own, leaves = self._unclaimed(each), self._leaves(each)
            rival = any(cause.sieve is not each.sieve for cause in self.causes)
            if not rival or abs(self._shares.of(own)) > abs(self._shares.of(leaves)) / 2:
                self._accept(each)

    def _add_mix(self, models: list[NoiseModel]) -> None:
        suspects = list(self._suspects(models, 0))
        sizes = [self._shares.of_mix(self._unclaimed(each)) for each in suspects]
        least = self._least_mix(sizes)
        for each in suspects:
            own = self._unclaimed(each)
            mix = self._shares.of_mix(own)
            if abs(mix) > least and self._sign * mix >= 0:
                self._accept(each)

    def _suspects(self, models: list[NoiseModel], sign: int) -> Iterator[Suspect]:
        for model in models:
            sieve = Sieve(self.lattice, model)
            self.sieves.append(sieve)
            found = [
                each
                for each in select(sieve, self._most)
                if sign * each.effect >= 0 and self.heeds_direction(Suspect(each, sieve))
            ]
            kept = vetted(sieve, found)
            if sieve is self.sieves[0]:
                self.dismissed = [Suspect(each, sieve) for each in found if each not in kept]
            yield from (Suspect(each, sieve) for each in kept)

    def _mix_may_matter(self) -> bool:
        mix = self._shares.mix
        if mix is None or self.lattice.depth > self.lattice.scanned_depth:
            return True
        totals = self.lattice.totals(mix * ~self._claimed)
        return max(np.abs(sums).max() for _, (sums,) in totals) > self._least_mix([])

    def _least_mix(self, sizes: list[float]) -> float:
        largest = self._largest([*sizes, *map(self._contribution, self.causes)])
        return max(_MATERIAL_MIX * largest, self._usual_change, self._shares.rounding)

    def _largest(self, contributions: list[float]) -> float:
        return max(map(abs, [self._shares.change, *contributions]))

    def _accept(self, suspect: Suspect) -> None:
        self.causes.append(suspect)
        self._claimed[self._leaves(suspect)] = True

    def _contribution(self, suspect: Suspect) -> float:
        return self._shares.of(self._leaves(suspect))

    def _leaves(self, suspect: Suspect) -> Ints:
        return self.lattice.members(suspect.finding.place)

    def _unclaimed(self, suspect: Suspect) -> Ints:
        leaves = self._leaves(suspect)
        return leaves[~self._claimed[leaves]]
