"""Find the candidate that describes a fault best, starting from a seed that overlaps it.

Each leaf has a *support*: its log likelihood ratio for having been hit as the seed was. A
candidate's score is its leaves' support, discounted for its volume and its terms, less the cost of
naming it (Rissanen's minimum description length, 1978). Support is tabled for a few multiples of
the seed's effect, and the best one counts.
"""

from math import log

import numpy as np

from rca_shapley.arrays import Floats, Ints, divide
from rca_shapley.sift import constants
from rca_shapley.sift.candidates import Candidate
from rca_shapley.sift.leaf_model import Residuals
from rca_shapley.sift.residual_model import ResidualModel
from rca_shapley.sift.robust_fits import spread, thinned

_MAX_STEPS = 12
_MAX_LEAVES = 50_000
"""The support of a larger set of leaves is estimated from this many."""
_SUPPORTS, _VOLUME = slice(-1), -1
"""The columns of a table of support: one for each multiple, and then the share of the volume."""


class LeafSupport:
    """Each leaf's support for a seed's effect. `held_out` is the model without the seed."""

    def __init__(self, held_out: ResidualModel, seed: Ints) -> None:
        self._model = held_out
        residuals = held_out.residuals(thinned(seed, _MAX_LEAVES))
        self.effect = float(residuals.effect()[0])
        self._added_rate = _added_rate(residuals) if self.effect > 0 else None
        sign = np.sign(self.effect)
        inside = np.maximum(sign * residuals.excess, 0).mean() * len(seed)
        self._excess = sign * (held_out.one_sided_excess(sign) + inside)
        gain = self._log_likelihood_ratios(residuals).mean(axis=0).max() * len(seed)
        self._focus = constants.FOCUS * max(gain, 0)

    def of(self, leaves: Ints) -> Floats:
        """Return a table of support, with a row for each leaf.

        Beside its log likelihood ratio, a leaf gains by its share of the excess beyond its share of
        the volume, in units of the seed's own support.
        """
        residuals = self._model.residuals(leaves)
        volume = residuals.observations.share
        focus = self._focus * (divide(residuals.excess, self._excess) - volume)
        return np.hstack([self._log_likelihood_ratios(residuals) + focus, volume])

    def _log_likelihood_ratios(self, residuals: Residuals) -> Floats:
        """Return the ratios, compressed since a real fault hits its leaves unevenly."""
        family, exposure = residuals.observations.family, residuals.observations.exposure
        multiples = np.array(constants.EFFECT_MULTIPLES)
        effect = self.effect * multiples
        if self._added_rate is not None:
            effect = family.effect(
                self._added_rate * multiples * exposure, residuals.mean, exposure
            )
        ratios = effect * residuals.excess - family.divergence(residuals.mean, exposure, effect)
        ratios *= residuals.weight
        ratios = constants.SUPPORT_SCALE * np.arcsinh(ratios / constants.SUPPORT_SCALE)
        is_rate = residuals.observations.is_rate
        return np.maximum(ratios, -constants.SPARED_COST) if is_rate else ratios


class BeamSearch:
    """A climb through candidates, among the leaves that `model` leaves unassigned."""

    def __init__(self, model: ResidualModel, held_out: ResidualModel, seed: Candidate) -> None:
        self._candidates, self._lattice = model.candidates, model.candidates.lattice
        self._unassigned, self._support = model.unassigned, LeafSupport(held_out, model.free(seed))
        self._tables: dict[Candidate, tuple[Ints, Floats]] = {}
        self.effect = self._support.effect
        totals = self._leaf_support(seed)[1].sum(axis=0)
        self._seed_volume = totals[_VOLUME]
        self.scores = {seed: self._score(seed, totals)}
        """Every candidate that was scored."""

    def climb(self) -> Candidate:
        """Return the best candidate that changing one dimension at a time leads to."""
        expanded: set[Candidate] = set()
        while len(expanded) < _MAX_STEPS:
            fresh = [each for each in self.ranked()[: constants.BEAM_WIDTH] if each not in expanded]
            if not fresh:
                break
            expanded.add(candidate := fresh[0])
            for axis in self._lattice.axes:
                self._vary(candidate, axis)
                if candidate.run is not None and candidate.run != axis:
                    # Two segments that fail at the same hours are easily taken for those hours.
                    self._vary(candidate.without(candidate.run), axis)
        return self.ranked()[0]

    def ranked(self) -> list[Candidate]:
        """Return the candidates that were scored, best first."""
        return sorted(self.scores, key=lambda each: (-round(self.scores[each], 4), len(each.terms)))

    def support(self, candidate: Candidate) -> float:
        """Return the total support of a candidate's leaves."""
        return float(self._leaf_support(candidate)[1][:, _SUPPORTS].sum(axis=0).max())

    def _leaf_support(self, candidate: Candidate) -> tuple[Ints, Floats]:
        """Return a candidate's leaves, or a sample of them, and the support of each."""
        if candidate not in self._tables:
            count, everything = len(self._unassigned), Candidate(())
            if candidate == everything:
                leaves = spread(count, _MAX_LEAVES)
            else:
                members = self._candidates.members(candidate)
                leaves, count = thinned(members, _MAX_LEAVES), len(members)
            if candidate != everything and len(self._unassigned) <= _MAX_LEAVES:
                table = self._leaf_support(everything)[1][leaves]
            else:
                weights = self._unassigned[leaves, None] * count / max(len(leaves), 1)
                table = self._support.of(leaves) * weights
            self._tables[candidate] = leaves, table
        return self._tables[candidate]

    def _vary(self, candidate: Candidate, axis: int) -> None:
        """Score the candidate with one axis freed, or fixed at its best value, values or run."""
        wider, held = candidate.without(axis), dict(candidate.terms).get(axis)
        if len(wider.terms) >= self._lattice.depth:
            return
        leaves, support = self._leaf_support(wider)
        table = np.stack([self._lattice.split(leaves, axis, column) for column in support.T], 1)
        support = table[:, _SUPPORTS].max(axis=1)
        if held and wider.terms:
            self.scores[wider] = self._score(wider, table.sum(axis=0))
        order = np.argsort(-support.round(4), kind="stable")[: constants.MAX_SIBLINGS + 1].tolist()
        # The best of the present values stays, so that the climb does not leave for another fault.
        first = max(held, key=support.__getitem__) if held else order[0]
        choices = [([first], False)]
        if wider.pieces == 1:
            least = max(constants.SPLIT_COST * support[first], 0)
            others = [code for code in order if code != first and support[code] > least]
            choices += [([first, *others[: count + 1]], False) for count in range(len(others))]
            if axis in self._candidates.ordered:
                multiple = table[first, _SUPPORTS].argmax()
                run = _best_run(table[: self._candidates.valued(axis), multiple], first)
                choices += [(run, True)] * (constants.MIN_RUN <= len(run) < len(support))
        for codes, is_run in choices:
            each = wider.within(axis, codes, run=is_run)
            if each not in self.scores:
                self.scores[each] = self._score(each, table[codes].sum(axis=0))

    def _score(self, candidate: Candidate, totals: Floats) -> float:
        """Return the discounted support less the costs, from the totals of a table of support.

        A fault spills over, so a wider segment gains support that it has not earned. It also spares
        some leaves, so a further term or piece does. Both gains grow with the fault.
        """
        width = max(float(divide(totals[_VOLUME], self._seed_volume, 1.0)), constants.MIN_WIDTH)
        support = float(totals[_SUPPORTS].max()) / width**constants.WIDTH_POWER
        support *= (1 - constants.TERM_COST) ** len(candidate.terms)
        cost, split = self._candidates.cost(candidate), constants.SPLIT_COST * abs(support)
        if candidate.run is not None:
            return (
                support - cost - (split if len(candidate.terms) == 1 else constants.NARROWING_COST)
            )
        # A sibling differs in one value, and only that has to be named.
        values = max(
            self._lattice.size(axis) if codes[1:] else 1 for axis, codes in candidate.terms
        )
        return support - cost - (candidate.pieces - 1) * (split + log(values))


def _added_rate(residuals: Residuals) -> Floats | None:
    """Return what some leaves' rate gained, or None for a sum.

    Failures are added to a rate, so a leaf that never fails can speak against them.
    """
    if not residuals.observations.is_rate:
        return None
    weight, exposure = residuals.weight, residuals.observations.exposure
    return divide(np.sum(weight * residuals.excess), np.sum(weight * exposure))


def _best_run(support: Floats, through: int) -> list[int]:
    """Return the run of codes around one code that has the most support."""
    if through >= len(support):
        return [through]
    sides = support[through::-1], support[through:]
    before, after = (np.argmax(np.cumsum(side)) for side in sides)
    return list(range(through - before, through + after + 1))
