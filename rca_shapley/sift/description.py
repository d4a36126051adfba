"""Which box describes a fault best? Each leaf votes on whether it was hit."""

from math import log

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask, divide
from rca_shapley.sift import constants
from rca_shapley.sift.boxes import Box, Candidates
from rca_shapley.sift.families import MOST_EFFECT
from rca_shapley.sift.leaves import Residuals

_MOST_STEPS = 12


def cast_votes(residuals: Residuals, quiet: Mask, seed: Ints) -> Floats:
    """Each leaf's log likelihood ratio for part of a seed's effect, with large ones tamed.

    A real fault hits its leaves unevenly. Testing for part of the effect lets the weakly hit vote
    for it, and taming keeps the hardest hit from outvoting them.
    """
    signal, effect = residuals.signal, residuals.effect(seed)
    sign = np.sign(effect[0])
    rise = None
    if signal.is_rate and sign > 0:
        weight = residuals.weight[seed, 0]
        rise = divide(weight @ residuals.excess[seed, 0], weight @ signal.exposure[seed, 0])

    def effects(leaves: Ints | slice, times: Floats | int) -> Floats:
        if rise is None:
            return np.clip(effect * times, -MOST_EFFECT, MOST_EFFECT)
        # Failures are added to a rate, so a leaf that never fails can vote against them.
        exposure = signal.exposure[leaves]
        return signal.family.effect(rise * times * exposure, residuals.mean[leaves], exposure)

    # A seed that is too wide understates the effect on the leaves that were hit.
    some = seed[:: len(seed) // 1000 + 1]
    ratios = _tamed_ratios(residuals, some, effects(some, np.array(constants.BOLDER)))
    effect = effects(slice(None), constants.BOLDER[np.argmax(np.logaddexp(ratios, 0).sum(axis=0))])
    votes = _tamed_ratios(residuals, slice(None), constants.PART_OF_EFFECT * effect)[:, 0] * quiet
    if not signal.is_rate:
        return votes
    votes, moved = np.maximum(votes, -constants.SPARED_COST), sign * residuals.excess[:, 0] * quiet
    volume = constants.FOCUS_VOLUME * signal.share[:, 0] * quiet
    focus = divide(moved, moved @ (moved > 0)) - volume
    return votes + constants.FOCUS * max(votes[seed].sum(), 0) * focus


def _tamed_ratios(residuals: Residuals, leaves: Ints | slice, effect: Floats) -> Floats:
    signal = residuals.signal
    exposure = signal.exposure[leaves] if signal.is_rate else 1.0
    ratios = effect * residuals.excess[leaves]
    ratios -= signal.family.divergence(residuals.mean[leaves], exposure, effect)
    ratios *= residuals.weight[leaves] / constants.VOTE_SCALE
    return constants.VOTE_SCALE * np.arcsinh(ratios.astype(np.float32))


class Ballot:
    """A box's merit is its leaves' votes, less the cost of naming it."""

    def __init__(self, candidates: Candidates, votes: Floats) -> None:
        self._candidates, self._lattice, self._votes = candidates, candidates.lattice, votes
        self._splits: dict[tuple[Box, int], Floats] = {}
        self.merits: dict[Box, float] = {}
        """Every box that was weighed."""

    def best(self, seed: Box) -> Box:
        """Climb from a box, changing one dimension at a time."""
        self.merits[seed] = self._merit(seed, self.votes(seed))
        varied: set[Box] = set()
        while len(varied) < _MOST_STEPS:
            fresh = [each for each in self.ranked()[: constants.BEAM] if each not in varied]
            if not fresh:
                break
            varied.add(box := fresh[0])
            for axis in self._lattice.axes:
                self._vary(box, axis)
                if box.run is not None and box.run != axis:
                    # Two segments that fail at the same hours are easily taken for those hours.
                    self._vary(box.without(box.run), axis)
        return self.ranked()[0]

    def ranked(self) -> list[Box]:
        return sorted(self.merits, key=lambda box: -round(self.merits[box], 4))

    def votes(self, box: Box) -> float:
        return float(self._votes[self._candidates.members(box)].sum(dtype=float))

    def _vary(self, box: Box, axis: int) -> None:
        wider, held = box.without(axis), dict(box.terms).get(axis)
        if len(wider.terms) >= self._lattice.depth:
            return
        votes = self._split(wider, axis)
        if held and wider.terms:
            self.merits[wider] = self._merit(wider, float(votes.sum()))
        order = np.argsort(-votes.round(4), kind="stable")[: constants.MOST_SIBLINGS + 1].tolist()
        # The best of the present values stays, so that the climb does not leave for another fault.
        first = max(held, key=votes.__getitem__) if held else order[0]
        choices = [([first], False)]
        if wider.pieces == 1:
            least = constants.SPLIT_COST * votes[first]
            others = [code for code in order if code != first and votes[code] > max(least, 0)]
            choices += [([first, *others[: count + 1]], False) for count in range(len(others))]
            if axis in self._candidates.ordered:
                run = _best_run(votes[: self._candidates.valued(axis)], first)
                choices += [(run, True)] * (constants.LEAST_RUN <= len(run) < len(votes))
        for codes, is_run in choices:
            each = wider.within(axis, codes, run=is_run)
            if each not in self.merits:
                self.merits[each] = self._merit(each, float(votes[codes].sum()))

    def _split(self, box: Box, axis: int) -> Floats:
        if (box, axis) not in self._splits:
            leaves = self._candidates.members(box) if box.terms else slice(None)
            self._splits[box, axis] = self._lattice.split(leaves, axis, self._votes[leaves])
        return self._splits[box, axis]

    def _merit(self, box: Box, votes: float) -> float:
        """Faults spare some of their leaves, so an answer in pieces must be clearly the better."""
        cost, split = self._candidates.cost(box), constants.SPLIT_COST * abs(votes)
        if box.run is not None:
            return votes - cost - (split if len(box.terms) == 1 else constants.NARROWING_COST)
        # A sibling differs in one value, and only that has to be named.
        values = max(self._lattice.size(axis) if codes[1:] else 1 for axis, codes in box.terms)
        return votes - cost - (box.pieces - 1) * (split + log(values))


def _best_run(votes: Floats, through: int) -> list[int]:
    if through >= len(votes):
        return [through]
    before, after = (np.argmax(np.cumsum(side)) for side in (votes[through::-1], votes[through:]))
    return list(range(through - before, through + after + 1))
