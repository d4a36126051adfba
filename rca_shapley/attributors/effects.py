"""Effects: each segment's part of a change, with growth in overall volume taken out.

A segment's Shapley value is no fair blame for a ratio. If all traffic grows alike, it credits every
segment above the overall rate and blames every segment below it. So the target is first scaled to
the reference's volume, which leaves the measure as it is. A segment's value in that game is its
*effect*. Effects add up to the change, roll up, and ignore uniform growth.

- For a weighted sum, nothing is scaled: the effect is the segment's own change.
- For a ratio, the Aumann–Shapley value of the scaled game has a closed form. With the segment's
  rate r, its share w of the denominator, the overall value y, and a bar for the mean of the two
  periods:

      rate = Δr · w̄        mix = Δw · (r̄ − ȳ)        effect = rate + mix

  This is the decomposition of Kitagawa, "Components of a Difference Between Two Rates" (1955),
  with the mix centred on ȳ.
- For any other measure, `scaled_game` and `scaled_summaries` give the game for an attributor to
  play. A search, which cannot afford that for each candidate, takes `group_effect`.

Sub-measures lie along the last axis of every array. The closed forms and `group_effect` take any
leading axes, such as periods or candidates. docs/methods.md has examples.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rca_shapley.arrays import Floats, Mask, divide
from rca_shapley.games.additive import AdditiveGame
from rca_shapley.games.cells import Cells
from rca_shapley.games.non_additive import CellSummaries
from rca_shapley.measures.formula import Formula, Linear, Ratio

# At this multiple of any real volume, the 1 in a sample variance's n − 1 no longer counts.
_HUGE_SCALE = 2.0**40
# Groups that scale by themselves are looked for among all subsets of up to this many sums.
_MAX_GROUPED_SUMS = 8

Totals = tuple[Floats, Floats]
"""The sub-measures' totals over all leaves, in the reference and in the target."""


class RateMixEffects(NamedTuple):
    """The two parts of an effect on a ratio."""

    rate: Floats
    mix: Floats


def group_effect(formula: Formula, reference: Floats, target: Floats, totals: Totals) -> Floats:
    """Return the effect of a group of leaves against the rest, for any formula of sums.

    `reference` and `target` are the group's sums. They and the `totals` are (..., sub-measures) and
    broadcast together; the result is (...), and 0 where the measure is undefined.

    For a weighted sum or a ratio, this is exactly the sum of the leaves' effects. For any other
    formula it is the group's Shapley value in a game of two players, the group and the rest, whose
    volume is not scaled.
    """
    if isinstance(formula, Linear):
        return (target - reference) @ formula.weights
    before, after = totals
    with np.errstate(all="ignore"):
        if isinstance(formula, Ratio):
            effect = ratio_effects(formula, reference, target, totals)
            return np.where(np.isfinite(effect), effect, 0.0)
        group_moved, rest_moved = target + (before - reference), reference + (after - target)
        return two_player_shapley(*map(formula, (before, group_moved, rest_moved, after)))


def two_player_shapley(
    neither: ArrayLike, first: ArrayLike, second: ArrayLike, both: ArrayLike
) -> Floats:
    """Return the first player's Shapley value, from the values of the four coalitions.

        φ = ((first − neither) + (both − second)) / 2

    If one of the two differences is undefined, the other is used alone; if both are, φ is 0.
    """
    gains = np.stack(np.broadcast_arrays(np.subtract(first, neither), np.subtract(both, second)))
    defined = np.isfinite(gains)
    return divide(np.sum(gains, axis=0, where=defined), defined.sum(axis=0))


def ratio_effects(
    formula: Ratio, reference: Floats, target: Floats, totals: Totals | None = None
) -> Floats:
    """Return each segment's effect on a ratio: its rate plus its mix.

    With the segment's numerator a and denominator b, and the total denominator B:

        effect = Δ(a / B) − Δ(b / B) · ȳ

    This form never divides by b, so a tiny segment cannot spoil it. The tables are
    (..., segments, sub-measures). Without `totals`, the segments must make up the whole.
    """
    (a0, b0, total0), (a1, b1, total1), overall = _ratio_terms(formula, reference, target, totals)
    return a1 / total1 - a0 / total0 - (b1 / total1 - b0 / total0) * overall


def split_rate_mix(
    formula: Ratio, reference: Floats, target: Floats, totals: Totals | None = None
) -> RateMixEffects:
    """Return each segment's rate effect, Δr · w̄, and its mix effect, Δw · (r̄ − ȳ).

    The arguments are those of `ratio_effects`. Unlike their sum, the two do not roll up: traffic
    that moves inside a segment is part of its rate.
    """
    (a0, b0, total0), (a1, b1, total1), overall = _ratio_terms(formula, reference, target, totals)
    w0, w1 = b0 / total0, b1 / total1
    r0, r1 = divide(a0, b0), divide(a1, b1)
    # A segment present in one period only keeps its one rate, so it is all mix.
    r0, r1 = np.where(b0 == 0, r1, r0), np.where(b1 == 0, r0, r1)
    # A numerator with no denominator has no rate, yet it moves the total without moving traffic.
    unweighted = np.where(b1 == 0, a1, 0) / total1 - np.where(b0 == 0, a0, 0) / total0
    rate = (r1 - r0) * (w0 + w1) / 2 + unweighted
    return RateMixEffects(rate, (w1 - w0) * ((r0 + r1) / 2 - overall))


def _ratio_terms(
    formula: Ratio, reference: Floats, target: Floats, totals: Totals | None
) -> tuple[tuple[Floats, ...], tuple[Floats, ...], Floats]:
    """Return (a, b, B) for the reference, the same for the target, and ȳ."""
    parts = [formula.parts(table) for table in (reference, target)]
    if totals is None:
        wholes = [(a.sum(-1, keepdims=True), b.sum(-1, keepdims=True)) for a, b in parts]
    else:
        wholes = [formula.parts(total) for total in totals]
    (top0, total0), (top1, total1) = wholes
    return (*parts[0], total0), (*parts[1], total1), (top0 / total0 + top1 / total1) / 2


def scaled_game(game: AdditiveGame) -> AdditiveGame | None:
    """Return the game with its target at the reference's volume.

    The game is returned itself if the volume did not move, and None if the measure depends on it.
    """
    ends = np.stack([game.reference_totals, game.target_totals])
    weights = _volume_weights(game.formula, ends, np.ones(ends.shape[1], bool))
    if weights is None:
        return None
    if (weights == 1).all():
        return game
    target = game.target * weights
    # A segment that only grew with the rest must be a dummy, not off by a rounding error.
    np.copyto(target, game.reference, where=np.isclose(target, game.reference, 1e-14, 0))
    scaled = AdditiveGame(game.reference, target, game.formula, players=game.players)
    return scaled if np.isfinite(scaled.ends()).all() else None


def scaled_summaries(summaries: CellSummaries) -> CellSummaries | None:
    """Return a non-additive measure's summaries with the target at each reference's volume.

    They are returned themselves if the volume did not move, and None if the measure depends on it.
    """
    cells = [_scaled_cells(parts, summaries.formula) for parts in summaries.cells]
    if None in cells:
        return None
    if cells == [list(parts) for parts in summaries.cells]:
        return summaries
    return CellSummaries([parts for parts in cells if parts], summaries.formula)


def spread_remainder(values: Floats, remainder: float, sizes: Floats) -> Floats:
    """Add to the values the part of the change that scaling removed, so that they add up again.

    A sample variance loses a little through its n / (n − 1). The remainder is split in proportion
    to the values' magnitudes or, if it outweighs them, to `sizes`.
    """
    moves = np.abs(values)
    weights = moves if moves.sum() > abs(remainder) else sizes if sizes.any() else moves + 1
    return values + remainder * weights / weights.sum()


def cell_totals(parts: Sequence[Cells]) -> Floats:
    """Return each sub-measure's value over all rows: (reference and target, sub-measures)."""
    return np.stack([part.ends() for part in parts], axis=1)


def _scaled_cells(parts: Sequence[Cells], formula: Formula) -> list[Cells] | None:
    """Return the sub-measures' cells with the target reweighted, or None if one cannot be."""
    if any(part.degree is None for part in parts):
        return None
    weights = _volume_weights(
        formula, cell_totals(parts), np.array([part.degree == 1 for part in parts])
    )
    if weights is None:
        return None
    for position, part in enumerate(parts):
        if part.rows is not None and part.rows.all():
            weights[position] = part.rows[0] / part.rows[1]
    return [part if w == 1 else part.rescaled(w) for part, w in zip(parts, weights, strict=True)]


def _volume_weights(formula: Formula, ends: Floats, sums: Mask) -> Floats | None:
    """Return the factor that brings each of the target's totals to the reference's volume.

    `ends` holds the reference's and the target's totals, and `sums` marks those that grow with
    traffic. In `a / b - c / d`, each ratio is brought to its own reference denominator. The result
    is None if the measure depends on volume.
    """
    weights = np.ones(len(sums))
    if not sums.any():
        return weights
    if not _is_scale_invariant(formula, ends, sums):
        return None
    for group in _scale_invariant_groups(formula, ends, sums):
        before, after = _group_volume(formula, ends, group)
        weights[group] = before / after
    return weights


def _is_scale_invariant(formula: Formula, ends: Floats, group: Mask) -> bool:
    """Return True if multiplying a group of sums by one factor leaves the measure unchanged."""
    if isinstance(formula, Ratio) and group.all():
        return True
    # Without a divisor, a formula that is flat at a huge volume has merely reached a cap.
    scales = (
        (_HUGE_SCALE, _HUGE_SCALE / 4)
        if formula.denominators(ends)
        else (_HUGE_SCALE, 1 / _HUGE_SCALE)
    )
    first, second = (formula(ends * np.where(group, scale, 1.0)) for scale in scales)
    return bool(np.allclose(first, second, rtol=1e-9, atol=0))


def _scale_invariant_groups(formula: Formula, ends: Floats, sums: Mask) -> list[Mask]:
    """Partition the sums into the smallest groups that can each be scaled by themselves."""
    columns = np.flatnonzero(sums)
    if not isinstance(formula, Ratio) and len(columns) <= _MAX_GROUPED_SUMS:
        for size in range(1, len(columns) - 2):
            for others in combinations(columns[1:], size):
                group = np.isin(np.arange(len(sums)), [columns[0], *others])
                if _is_scale_invariant(formula, ends, group):
                    return [group, *_scale_invariant_groups(formula, ends, sums & ~group)]
    return [sums]


def _group_volume(formula: Formula, ends: Floats, group: Mask) -> Floats:
    """Return a group's volume in both periods.

    That is the first divisor that grows in proportion to the group, or else its last sum.
    """
    grown = formula.denominators(ends * np.where(group, 2.0, 1.0))
    divisors = zip(formula.denominators(ends), grown, strict=True)
    candidates = [plain for plain, twice in divisors if np.allclose(twice, 2 * plain, atol=0)]
    candidates += list(ends.T[group][::-1])
    return next((each for each in candidates if each[0] * each[1] > 0), np.ones(2))
