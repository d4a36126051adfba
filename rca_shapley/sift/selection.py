"""Choosing causes one at a time: the clearest seed, its best description, and then a test."""

from dataclasses import dataclass, replace

import numpy as np

from rca_shapley.arrays import Ints
from rca_shapley.sift import constants
from rca_shapley.sift.boxes import Box
from rca_shapley.sift.description import Ballot, cast_votes
from rca_shapley.sift.remainder import Remainder

_MOST_RIVALS = 6


@dataclass(frozen=True, eq=False, kw_only=True)
class Finding:
    box: Box
    """One segment, or one run."""
    leaves: Ints
    """Those that no earlier finding holds."""
    effect: float
    evidence: float
    rivals: dict[Box, float]
    """Other descriptions, with the part of the merit that each loses."""


@dataclass(frozen=True, eq=False)
class Selection:
    causes: list[Finding]
    misses: list[tuple[Box, float]]
    """What came nearest to being a cause, with its evidence."""
    remainder: Remainder


def select(remainder: Remainder, most: int) -> Selection:
    path: list[Finding] = []
    patience, seeds = constants.PATIENCE, remainder.seeds()
    while seeds and _hopeful(seeds[0][1], remainder):
        finding, remainder = _step(remainder, *seeds[0])
        path.append(finding)
        patience -= finding.evidence <= 0
        seeds = remainder.seeds() if patience and len(path) < most + constants.PATIENCE else []
    if remainder.history is None:
        # Each test used the noise of what was left, so together they are the odds of a whole list.
        found = path[: np.argmax(np.cumsum([0, *(each.evidence for each in path)]))]
    else:
        found = [each for each in path if each.evidence > 0]
    if len(found) < len(path):
        remainder = _beside(remainder, path, found)
    if remainder.history is None:
        found, remainder = _beside_shared_noise(found, remainder)
    found += _last_segment(found, remainder)
    least = constants.ECHO * remainder.noise.messy * max((f.evidence for f in found), default=0)
    causes = [each for each in _outermost(found) if each.evidence >= least][:most]
    named = {each.box for each in causes}
    misses = [(each.box, each.evidence) for each in path if each.box not in named] + seeds
    return Selection(causes, [(box, min(odds, 0)) for box, odds in misses], remainder)


def _hopeful(evidence: float, remainder: Remainder) -> bool:
    """Until it is held out, a fault can hide in the noise of a few leaves, or pass for a shock."""
    shock = remainder.history is None and remainder.residuals.model.drift[0] > constants.SHOCK
    return bool(
        shock or evidence > constants.HOPELESS - constants.FEW_LEAVES / len(remainder.quiet)
    )


def _step(remainder: Remainder, seed: Box, seed_evidence: float) -> tuple[Finding, Remainder]:
    seed_leaves = remainder.free(seed)
    beside = {seed: remainder.without(seed_leaves)}
    votes = cast_votes(beside[seed].residuals, remainder.quiet, seed_leaves)
    ballot = Ballot(remainder.candidates, votes)
    box = ballot.best(seed)
    # Siblings that were hit too are held out of the test, and then take their own turn.
    chosen = box if box.run is not None else max(map(Box.of, box.places), key=ballot.votes)
    if not len(leaves := remainder.free(chosen)):
        box, chosen, leaves = seed, seed, seed_leaves
    if seed not in (box, chosen):
        beside.clear()  # Its tables are as large as the cube.
    beside = {
        each: beside.get(each) or remainder.without(remainder.free(each)) for each in {box, chosen}
    }
    against = beside[box]
    evidence = against.evidence(chosen, leaves)
    if remainder.history is not None and ballot.votes(chosen) >= ballot.votes(seed):
        # The threshold is for scanned candidates, and a better wording of one loses nothing.
        evidence = max(evidence, seed_evidence, against.evidence(seed, seed_leaves))
    merits, best = ballot.merits, ballot.merits[box]
    rivals = [each for each in ballot.ranked() if each != chosen][:_MOST_RIVALS]
    finding = Finding(
        box=chosen,
        leaves=leaves,
        effect=float(against.residuals.effect(leaves)[0]),
        evidence=evidence,
        rivals={each: (best - merits[each]) / max(abs(best), 1) for each in rivals},
    )
    return finding, beside[chosen]


def _beside(remainder: Remainder, tried: list[Finding], kept: list[Finding]) -> Remainder:
    """The remainder with the leaves of the findings that were not kept put back."""
    quiet = remainder.quiet.copy()
    for each in tried:
        quiet[each.leaves] = each not in kept
    return remainder.among(quiet)


def _beside_shared_noise(
    found: list[Finding], remainder: Remainder
) -> tuple[list[Finding], Remainder]:
    """Test each finding again. Those that fail go back among the leaves that show the noise."""
    while found:
        remainder.learn_shared_noise()
        tested = [replace(f, evidence=remainder.evidence(f.box, f.leaves)) for f in found]
        found = [
            each for each in tested if each.evidence > 0 and not remainder.restless(each.leaves)
        ]
        if len(found) == len(tested):
            break
        remainder = _beside(remainder, tested, found)
    return found, remainder


def _last_segment(found: list[Finding], remainder: Remainder) -> list[Finding]:
    """One segment that is left has no others to differ from. It counts if it went the other way."""
    drift, cube = float(remainder.residuals.model.drift[0]), remainder.candidates.lattice.cube
    if not found or drift * found[0].effect > 0 or (odds := remainder.drift_evidence()) <= 0:
        return []
    leaves = np.flatnonzero(remainder.quiet)
    boxes = (Box.of(((axis, int(codes[leaves[0]])),)) for axis, codes in enumerate(cube.codes))
    exact = [box for box in boxes if np.array_equal(remainder.candidates.members(box), leaves)]
    return [
        Finding(box=b, leaves=leaves, effect=drift, evidence=odds, rivals={}) for b in exact[:1]
    ]


def _outermost(found: list[Finding]) -> list[Finding]:
    """The hardest hit part of a fault may be found first. It is no cause of its own."""

    def absorbs(wide: Finding, narrow: Finding) -> bool:
        alike = wide.effect * narrow.effect > constants.NESTED * narrow.effect**2
        return wide is narrow or (alike and wide.box.covers(narrow.box))

    return [
        replace(each, evidence=max(other.evidence for other in found if absorbs(each, other)))
        for each in found
        if not any(absorbs(other, each) for other in found if other is not each)
    ]
