"""Choose causes one at a time: take the clearest seed, describe it, test it, and set it aside."""

from dataclasses import dataclass, field, replace

import numpy as np

from rca_shapley.arrays import Floats, Ints, divide
from rca_shapley.sift import constants
from rca_shapley.sift.beam_search import BeamSearch
from rca_shapley.sift.candidates import Candidate
from rca_shapley.sift.residual_model import ResidualModel

_MAX_RUNNERS_UP = 6


@dataclass(frozen=True, eq=False, kw_only=True)
class Finding:
    """A candidate that was tested."""

    candidate: Candidate
    """One segment, or one run."""
    leaves: Ints
    """Those of its leaves that no earlier finding holds."""
    evidence: float
    effect: float = 0.0
    siblings: tuple[Candidate, ...] = ()
    """Segments that differ from it in one value, and seem to have been hit with it."""
    runners_up: dict[Candidate, float] = field(default_factory=dict)
    """Other descriptions, each with the part of the best score that it loses."""


@dataclass(frozen=True, eq=False)
class Selection:
    """The outcome of a forward selection."""

    causes: list[Finding]
    near_misses: list[Finding]
    """What came nearest to being a cause, the best guess first. None has evidence above 0."""
    model: ResidualModel
    """The model of the leaves outside the causes."""


def select(start: ResidualModel, max_causes: int) -> Selection:
    """Return the findings that pass, and those that came nearest."""
    path, seeds, model = _forward(start, max_causes)
    if start.calibration is None:
        path, model = _backward(path, model)
    elif path:
        path, model = _unmasked(_with_unusual_move(path, start), model)
    found = [each for each in path if each.evidence > 0]
    model = _keeping(found, path, model)
    causes = _without_echoes(found, model) + _last_segment(found, model)
    misses = [each for each in causes + path + seeds if each.evidence <= 0]
    return Selection([each for each in causes if each.evidence > 0][:max_causes], misses, model)


def _forward(
    model: ResidualModel, max_causes: int
) -> tuple[list[Finding], list[Finding], ResidualModel]:
    """Return the findings in order, the last seeds, and the model without the findings' leaves.

    Faults mask each other, so the search goes on past a few findings that fail.
    """
    path: list[Finding] = []
    seeds: list[tuple[Candidate, float]] = []
    patience = constants.PATIENCE + (len(model.unassigned) <= constants.FEW_LEAVES)
    if model.calibration is None and len(model.unassigned) > constants.MANY_LEAVES:
        patience = 1
    while patience and len(path) < max_causes + constants.PATIENCE:
        siblings = path[-1].siblings if path else ()
        seeds = [(each, model.evidence(each, model.free(each))) for each in siblings]
        seeds = sorted((each for each in seeds if each[1] > 0), key=lambda each: -each[1])
        if not (seeds := seeds or model.seeds()):
            break
        finding, model = _step(model, seeds[0][0])
        path.append(finding)
        patience -= finding.evidence <= 0
    others = [Finding(candidate=c, leaves=model.free(c), evidence=odds) for c, odds in seeds[1:]]
    return path, others, model


def _step(model: ResidualModel, seed: Candidate) -> tuple[Finding, ResidualModel]:
    """Describe a seed, and test the description with it and its siblings held out of the fit."""
    held_out = model.without(model.free(seed))
    # A calibrated threshold is for seeds, and a better description of one loses nothing.
    least = held_out.evidence(seed, model.free(seed)) if model.calibration else -np.inf
    beam = BeamSearch(model, held_out, seed)
    group = beam.climb()
    pieces = [group] if group.run is not None else [*map(Candidate.of, group.places)]
    best, *siblings = sorted(pieces, key=lambda each: -beam.support(each))
    if not len(model.free(best)):
        group, best, siblings = seed, seed, []
    if group != seed:
        held_out = model.without(model.free(group))
    scores, top = beam.scores, beam.scores[group]
    runners_up = [each for each in beam.ranked() if each != best][:_MAX_RUNNERS_UP]
    best = _shortest(_on_its_own(best, siblings, scores), model)
    leaves = model.free(best)
    evidence = max(held_out.evidence(best, leaves), least)
    most = model.target.share[leaves].sum() > constants.MOST_OF_VOLUME
    if most and held_out.drift * beam.effect > 0:
        # If the little that is left went the same way, it is everything that moved.
        evidence = min(evidence, -held_out.whole_evidence())
    finding = Finding(
        candidate=best,
        leaves=leaves,
        evidence=evidence,
        effect=beam.effect,
        siblings=tuple(siblings),
        runners_up={each: (top - scores[each]) / max(abs(top), 1) for each in runners_up},
    )
    return finding, held_out if best == group else model.without(leaves)


def _on_its_own(
    piece: Candidate, siblings: list[Candidate], scores: dict[Candidate, float]
) -> Candidate:
    """Return the best description of one piece of a group, which may need fewer of its terms."""
    wider = [each for each in scores if each.pieces == 1 and each.covers(piece)]
    apart = [each for each in wider if not any(map(each.covers, siblings))]
    return max(apart, key=scores.__getitem__, default=piece) if siblings else piece


def _shortest(candidate: Candidate, model: ResidualModel) -> Candidate:
    """Return the candidate without any term that excludes next to nothing.

    That must hold of the expected amount too, or a burst would make its siblings seem small.
    """

    def sizes(each: Candidate) -> Floats:
        leaves, target = model.candidates.members(each), model.target
        return np.abs([target.share[leaves, 0], target.expected[leaves, 0]]).sum(axis=1)

    most = sizes(candidate) / constants.SAME_ROWS
    for axis, _ in candidate.terms:
        wider = candidate.without(axis)
        if wider.terms and (sizes(wider) <= most).all():
            candidate = wider
    return candidate


def _keeping(kept: list[Finding], tried: list[Finding], model: ResidualModel) -> ResidualModel:
    """Return the model in which, of the findings tried, only those kept hold their leaves."""
    unassigned = model.unassigned.copy()
    for each in tried:
        unassigned[each.leaves] = each not in kept
    return model if np.array_equal(unassigned, model.unassigned) else model.among(unassigned)


def _backward(path: list[Finding], model: ResidualModel) -> tuple[list[Finding], ResidualModel]:
    """Without a calibration, test the findings again, now with noise that segments share.

    Each forward test used the noise of what was left, so their sum is the evidence for a whole
    list. Of the best such list, those that fail go back among the leaves that show the noise.
    """
    kept = path[: np.argmax(np.cumsum([0, *(each.evidence for each in path)]))]
    model = _keeping(kept, path, model)
    while kept:
        model.fit_shared_noise()
        passed = [each for each in kept if model.evidence(each.candidate, each.leaves) > 0]
        if len(passed) == len(kept):
            break
        kept, model = passed, _keeping(passed, kept, model)
        if not kept:
            model.fit_shared_noise()
    tested = [(each, model.evidence(each.candidate, each.leaves)) for each in path]
    return [
        replace(f, evidence=e if f in kept else min(e, f.evidence, 0)) for f, e in tested
    ], model


def _unmasked(path: list[Finding], model: ResidualModel) -> tuple[list[Finding], ResidualModel]:
    """Test again the findings that failed, now in the light of the causes.

    A later cause may have masked them. And a cause's sibling costs less, since only its one value
    has to be named.
    """
    siblings = {sibling for each in path if each.evidence > 0 for sibling in each.siblings}
    last = max(
        (n for n, each in enumerate(path) if each.evidence > 0 or each.candidate in siblings),
        default=-1,
    )
    model = _keeping(path[: last + 1], path, model)

    def again(failed: Finding) -> Finding:
        evidence = model.evidence(failed.candidate, failed.leaves)
        if failed.candidate in siblings:
            evidence += model.candidates.lattice.cuboid_cost(len(failed.candidate.terms))
        return replace(failed, evidence=evidence)

    return [again(f) if n <= last and f.evidence <= 0 else f for n, f in enumerate(path)], model


def _with_unusual_move(path: list[Finding], start: ResidualModel) -> list[Finding]:
    """Give the whole's evidence to the segment that holds most of an unusual move.

    The first finding and its siblings must hold over half of the move, far beyond their size. They
    are then causes even if the past has seen worse. A move that is rare only by rank is marginal.
    """
    evidence, target, first = (
        max(start.whole_evidence(), start.rare_margin()),
        start.target,
        path[0],
    )
    group = [each for each in path if each is first or each.candidate in first.siblings]
    leaves = np.concatenate([each.leaves for each in group])
    volume = target.share if target.is_rate else np.abs(target.expected)
    part, size = (divide(table[leaves].sum(), table.sum()) for table in (target.errors, volume))
    if (
        evidence <= 0
        or part <= 1 / 2
        or part * (1 - size) <= constants.RISK_RATIO * size * (1 - part)
    ):
        return path
    return [replace(f, evidence=max(f.evidence, evidence)) if f in group else f for f in path]


def _last_segment(found: list[Finding], model: ResidualModel) -> list[Finding]:
    """Return the unassigned leaves as a finding, if they are one segment that went the other way.

    The last segment has no others to differ from, so it is compared with its forecast alone.
    """
    if not found or model.drift * found[0].effect > 0 or (evidence := model.whole_evidence()) <= 0:
        return []
    leaves = np.flatnonzero(model.unassigned)
    for axis, codes in enumerate(model.candidates.lattice.cube.codes):
        last = Candidate.of(((axis, int(codes[leaves[0]])),))
        if np.array_equal(model.candidates.members(last), leaves):
            return [Finding(candidate=last, leaves=leaves, evidence=evidence, effect=model.drift)]
    return []


def _without_echoes(found: list[Finding], model: ResidualModel) -> list[Finding]:
    """Fail the findings that are weak beside the lead, since in bursty data a fault spills over.

    The lead has the most evidence × excess. With intensity as excess over volume, another needs

        heavy-tail weight × the lead's evidence × min(1, ECHO × the lead's intensity / its own)²

    Each also needs a part of the evidence that everything moved. Siblings stand if one does.
    """
    if not found:
        return found
    excess = {f: abs(float(model.residuals(f.leaves).excess.sum())) for f in found}
    intensity = {f: divide(excess[f], model.target.share[f.leaves].sum()) for f in found}
    lead = max(found, key=lambda f: f.evidence * excess[f])
    # The lead's own evidence, without any that it took from an unusual move.
    strength = max(model.evidence(lead.candidate, lead.leaves), 0)
    whole = 0 if model.calibration is None else constants.ECHO_OF_WHOLE * model.whole_evidence()
    spill = {f: float(divide(constants.ECHO * intensity[lead], intensity[f])) for f in found}
    needed = {f: 0 if f is lead else strength * min(spill[f], 1) ** 2 for f in found}
    least = {f: model.noise.heavy_tail_weight * max(needed[f], whole) for f in found}

    def stands(one: Finding) -> bool:
        kin = (f for f in found if f.candidate in one.siblings or one.candidate in f.siblings)
        return any(each.evidence > least[each] for each in (one, *kin))

    return [f if stands(f) else replace(f, evidence=f.evidence - least[f]) for f in found]
