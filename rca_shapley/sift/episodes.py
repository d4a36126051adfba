"""Faults over a whole history: each is found in its clearest period, and followed both ways."""

from dataclasses import dataclass, replace

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask
from rca_shapley.cube import Cube
from rca_shapley.sift import constants
from rca_shapley.sift.boxes import Box, Candidates
from rca_shapley.sift.history import History, threshold_over
from rca_shapley.sift.lattice import Lattice
from rca_shapley.sift.remainder import Remainder
from rca_shapley.sift.search import Sift
from rca_shapley.sift.selection import select
from rca_shapley.sift.signals import Signal, Signals

_MOST_CAUSES = 20


@dataclass(frozen=True, eq=False, kw_only=True)
class Episode:
    box: Box | None
    """None if everything moved together."""
    leaves: Ints
    first: int
    last: int
    evidence: float


class Chronicle:
    """Periods are numbered through the cube's past, and then its target."""

    def __init__(self, cube: Cube) -> None:
        assert cube.past is not None
        self._signal: Signal = Signals(cube, len(cube.past)).of_values()
        self.candidates = Candidates(Lattice(cube, Sift.max_depth, self._signal.periods))
        self._history = History(self.candidates, self._signal)
        longer = max(self._signal.periods / constants.MOST_PERIODS, 1)
        self._margin = constants.INCIDENT_MARGIN * (1 + float(np.log(longer)))
        best, leaders = self._history.best, self._history.leaders
        # An incident that lasts counts once against the others.
        again = np.append(False, leaders[1:] == leaders[:-1]) & (best > np.median(best))
        self._history.threshold = threshold_over(best[~again]) + self._margin

    def episodes(self) -> list[Episode]:
        history, found = self._history, list[Episode]()
        odds = history.drift_evidence(history.whole)
        scores = history.best - history.threshold
        # A cause gains a little evidence when it is described and held out of the drift.
        for period in np.argsort(-scores)[: np.count_nonzero(scores > -self._margin)]:
            odds[period] = self._search(int(period), found)
        return _joined(found + self._common(odds - constants.INCIDENT_MARGIN, found))

    def _search(self, period: int, found: list[Episode]) -> float:
        """Add a period's new episodes, and give the evidence that the rest drifted."""
        signal, quiet = self._signal.part(np.s_[:, period : period + 1]), self._quiet(period, found)
        selection = select(Remainder(self.candidates, signal, self._history, quiet), _MOST_CAUSES)
        for cause in selection.causes:
            leaves = self.candidates.members(cause.box)
            deviations = self._history.deviations(cause.leaves)[0] * np.sign(cause.effect)
            # A fault goes on while it stays out of the noise, and near its own size.
            least = max(constants.ONGOING_SCALES, constants.ONGOING_PART * deviations[period])
            first, last = _stretch(deviations > least, period)
            found.append(
                Episode(
                    box=cause.box, leaves=leaves, first=first, last=last, evidence=cause.evidence
                )
            )
        return selection.remainder.drift_evidence()

    def _quiet(self, period: int, found: list[Episode]) -> Mask:
        quiet = np.ones(len(self._signal.actual), bool)
        for each in found:
            quiet[each.leaves] &= not each.first <= period <= each.last
        return quiet

    def _common(self, odds: Floats, found: list[Episode]) -> list[Episode]:
        """Stretches in which the leaves outside every fault moved together."""
        moves, episodes = self._history.whole.move, list[Episode]()
        for period in np.argsort(-odds)[: np.count_nonzero(odds > 0)]:
            quiet = self._quiet(int(period), found)
            mostly = self._signal.share[~quiet, period].sum() < constants.MOSTLY
            if mostly and not any(each.first <= period <= each.last for each in episodes):
                first, last = _stretch(moves / moves[period] > constants.MOSTLY, int(period))
                leaves, evidence = np.flatnonzero(quiet), float(odds[period])
                episodes.append(
                    Episode(box=None, leaves=leaves, first=first, last=last, evidence=evidence)
                )
        return episodes


def _stretch(inside: Mask, period: int) -> tuple[int, int]:
    """The first and last of the periods in a row, around one, that are inside."""
    sides = inside[:period][::-1], inside[period + 1 :]
    before, after = (int(np.argmin(np.append(side, False))) for side in sides)
    return period - before, period + after


def _joined(episodes: list[Episode]) -> list[Episode]:
    """Episodes of one box that touch are one."""
    joined: dict[Box | None, list[Episode]] = {}
    for each in sorted(episodes, key=lambda episode: episode.first):
        earlier = joined.setdefault(each.box, [])
        if earlier and each.first <= earlier[-1].last + 1:
            last, evidence = (
                max(each.last, earlier[-1].last),
                max(each.evidence, earlier[-1].evidence),
            )
            earlier[-1] = replace(earlier[-1], last=last, evidence=evidence)
        else:
            earlier.append(each)
    return [each for same in joined.values() for each in same]
