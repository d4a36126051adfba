"""One signal's candidate segments, weighed against the current estimate of its noise."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from rca_shapley.arrays import Ints
from rca_shapley.sift.candidates import children, parents, shortlist
from rca_shapley.sift.evidence import Evidence
from rca_shapley.sift.lattice import Lattice, Place, axes_of, covers
from rca_shapley.sift.noise import Noise, NoiseModel

_CHILDREN = 4
_MANY_LEAVES = 500
_DOUBT_COST = 2.5
"""The nats that a cause must gain on top, when the noise is known from very few leaves."""
_FOCUS = 15.0
"""How much a segment's share of the contributions counts beside the root of its log odds."""
_MOST_RIVALS = 12
_UNMOVED = 0.1


class Finding(NamedTuple):
    place: Place
    odds: float
    """The log odds of a fault here against chance, after the cost of naming the segment."""
    effect: float
    """The typical deviation of its leaves, with its sign."""
    patchy: bool
    """Whether the fault spares some of its leaves."""


class Sieve:
    def __init__(self, lattice: Lattice, model: NoiseModel) -> None:
        self.lattice, self.model, self.signal = lattice, model, model.signal
        self.costs: dict[Place, float] = {}
        """The candidates so far, with the cost of naming each."""
        self._opened: set[Place] = set()
        self._surrounded: set[Place] = set()
        self.doubt = _MANY_LEAVES / (_MANY_LEAVES + int(self.signal.eventful.sum()))
        """Near 1 if the leaves are too few to know their noise well, and near 0 if many."""
        self.use(model.first_guess())

    def use(self, noise: Noise) -> None:
        self.noise = noise
        self.evidence = Evidence(noise, self.signal.informative)

    def rows_without(self, findings: Iterable[Finding]) -> Ints:
        """Each leaf's row of the evidence, with the silent row 0 for the findings' leaves."""
        rows = self.evidence.rows.copy()
        for each in findings:
            rows[self.lattice.members(each.place)] = 0
        return rows

    def rows_within(self, place: Place, rows: Ints) -> Ints:
        leaves, inside = self.lattice.members(place), np.zeros_like(rows)
        inside[leaves] = rows[leaves]
        return inside

    def widen(self, found: Sequence[Finding]) -> None:
        """Add what stands out beside the findings, and their parents and best children."""
        self._add(shortlist(self.lattice, *self.evidence.columns(self.rows_without(found))))
        fresh = [each.place for each in found if each.place not in self._surrounded]
        if fresh:
            columns = self.evidence.columns(self.evidence.rows)
            for place in fresh:
                self._add(parents(place) + children(self.lattice, [place], *columns, _CHILDREN))
            self._surrounded.update(fresh)

    def narrower(self, whole: Place, rows: Ints) -> list[Place]:
        """The candidates that narrow a segment. `rows` leaves out every leaf beyond it."""
        if whole not in self._opened:
            self._opened.add(whole)
            found = shortlist(self.lattice, *self.evidence.columns(rows))
            self._add(tuple(sorted({*place, *whole})) for place in found)
        return [place for place in self.costs if len(place) > len(whole) and covers(whole, place)]

    def rank(self, places: Sequence[Place], rows: Ints) -> list[Finding]:
        verdicts = self.evidence.weigh(rows, [self.lattice.members(place) for place in places])
        columns = zip(places, *(column.tolist() for column in verdicts), strict=True)
        findings = [
            Finding(place, gain - self.costs[place], *rest) for place, gain, *rest in columns
        ]
        return sorted(findings, key=lambda each: (-round(each.odds, 6), _brevity(each.place)))

    def merits(self, ranked: Sequence[Finding], rows: Ints) -> list[tuple[float, Finding]]:
        """Rival descriptions of one fault, the best first.

        A real fault fits no segment exactly, and the odds then overstate small differences. So a
        rival also gains by its share of the contributions beyond its share of the exposure.
        """
        first, signal = ranked[0], self.signal
        rivals = [each for each in ranked if each.effect * first.effect > 0][:_MOST_RIVALS]
        free = rows > 0
        moved = self.noise.residual * signal.stake * free * np.sign(first.effect)
        focus = moved / (moved @ (moved > 0) or 1) - signal.exposure * free / signal.exposure.sum()
        weight = _FOCUS * np.sqrt(max(first.odds, 0))
        merits = [
            (each.odds + weight * focus.take(self.lattice.members(each.place)).sum(), each)
            for each in rivals
        ]
        return sorted(merits, key=lambda pair: -round(pair[0], 6))

    def excess(self, finding: Finding) -> float:
        """What a segment contributes beyond drift."""
        leaves = self.lattice.members(finding.place)
        return float(self.noise.residual[leaves] @ self.signal.stake[leaves])

    def usual_change(self) -> float:
        """The standard deviation of the whole change, if there were only noise."""
        spreads = self.signal.stake * self.noise.scale
        return float(np.linalg.norm(spreads[self.signal.informative]))

    def moved(self, finding: Finding) -> bool:
        """A segment that stood still while the rest drifted stands out, but caused nothing."""
        if self.noise.residual is self.signal.deviation:
            return True
        leaves = self.lattice.members(finding.place)
        own = self.signal.deviation[leaves] @ self.signal.stake[leaves]
        return bool(abs(own) > _UNMOVED * abs(self.excess(finding)))

    def _add(self, places: Iterable[Place]) -> None:
        for place in places:
            if place not in self.costs and len(place) <= self.lattice.depth:
                self.costs[place] = self.lattice.cost(axes_of(place)) + _DOUBT_COST * self.doubt


def _brevity(place: Place) -> tuple[int, tuple[int, ...]]:
    return len(place), axes_of(place)
