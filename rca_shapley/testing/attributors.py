"""The checks of an attributor.

An attributor may refuse a kind of game by raising `RcaError`, but not every game of a check. One
that samples is allowed a few of its own standard errors.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from rca_shapley.arrays import Floats
from rca_shapley.attributors.base import Attribution, Attributor
from rca_shapley.errors import RcaError
from rca_shapley.games.additive import AdditiveGame
from rca_shapley.measures.formula import Formula, Linear, Ratio
from rca_shapley.testing.probes import expect, expect_no_global_rng

_NAMES = ("a", "b", "c")
_SEGMENTS = 4
_STANDARD_ERRORS = 6
_TOLERANCE = 1e-9

_Family = Callable[[float, float], Formula]
_FAMILIES: dict[str, _Family] = {
    "a sum": lambda a, b: Linear(_NAMES, weights=(a, b, a + b)),
    "a ratio": lambda a, b: Ratio(_NAMES, numerator=(a, b, 0), denominator=(0, 0, 1)),
}


def completeness(attributor: Attributor) -> None:
    """Check the efficiency axiom: contributions add up to the change."""
    for name, family in _accepted_families(attributor):
        game = AdditiveGame(*_tables(), family(1, 2))
        before, after = game.ends()
        total = _attribute(attributor, game).values.sum()
        expect(
            abs(total - (after - before)) <= _TOLERANCE * abs(after - before),
            f"On {name}, contributions add up to {total:.12g}, not {after - before:.12g}.",
        )


def dummy(attributor: Attributor) -> None:
    """Check the dummy axiom: a player that does not change gets nothing."""
    for name, family in _accepted_families(attributor):
        reference, target = _tables()
        target[1] = reference[1]
        if getattr(attributor, "fixed_volume", False):
            # There a segment is unchanged only if its share of the volume is, too.
            target[-1, -1] += reference[:, -1].sum() - target[:, -1].sum()
        result = _attribute(attributor, AdditiveGame(reference, target, family(1, 2)))
        values, errors = _by_segment(result)
        _expect_zero(values[1], errors[1], values, f"On {name}, an unchanged player has a part")


def symmetry(attributor: Attributor) -> None:
    """Check the symmetry axiom: two equal players get equal contributions."""
    for name, family in _accepted_families(attributor):
        reference, target = _tables()
        reference[-1], target[-1] = reference[0], target[0]
        result = _attribute(attributor, AdditiveGame(reference, target, family(1, 2)))
        values, errors = _by_segment(result)
        message = f"On {name}, two equal players get different parts"
        _expect_zero(values[0] - values[-1], errors[0] + errors[-1], values, message)


def linearity(attributor: Attributor) -> None:
    """Check the linearity axiom: φ(2f + 3g) = 2φ(f) + 3φ(g)."""
    for name, family in _accepted_families(attributor):
        formulas = family(1, 2), family(4, -1), family(2 * 1 + 3 * 4, 2 * 2 - 3 * 1)
        results = [_attribute(attributor, AdditiveGame(*_tables(), each)) for each in formulas]
        (f, f_error), (g, g_error), (both, error) = map(_by_segment, results)
        message = f"On {name}, the parts of 2f + 3g are not twice f's plus three times g's"
        _expect_zero(both - 2 * f - 3 * g, error + 2 * f_error + 3 * g_error, both, message)


def row_order(attributor: Attributor) -> None:
    """Check that reordering the segments only reorders their contributions."""
    order = np.roll(np.arange(_SEGMENTS), 1)[::-1]
    for name, family in _accepted_families(attributor):
        reference, target = _tables()
        (values, errors), (moved, moved_errors) = (
            _by_segment(_attribute(attributor, AdditiveGame(*tables, family(1, 2))))
            for tables in ((reference, target), (reference[order], target[order]))
        )
        message = f"On {name}, the parts depend on the order of the segments"
        _expect_zero(moved - values[order], moved_errors + errors[order], values, message)


def determinism(attributor: Attributor) -> None:
    """Check that two runs agree, and use no global random generator."""
    for name, family in _accepted_families(attributor):
        run = partial(_attribute, attributor, AdditiveGame(*_tables(), family(1, 2)))
        first, second = run(), expect_no_global_rng(run)
        expect(np.array_equal(first.values, second.values), f"On {name}, two runs differ.")


def untouched_input(attributor: Attributor) -> None:
    """Check that the game's arrays are left as they were."""
    for name, family in _accepted_families(attributor):
        game, copy = (AdditiveGame(*_tables(), family(1, 2)) for _ in range(2))
        _attribute(attributor, game)
        for part in ("reference", "target", "moves", "reference_totals", "target_totals"):
            same = np.array_equal(getattr(game, part), getattr(copy, part))
            expect(same, f"On {name}, it altered the game's {part}.")


def degenerate(attributor: Attributor) -> None:
    """Check for finite results with one player, no change, changes that cancel, and zeros."""
    for name, family in _accepted_families(attributor):
        reference, target = _tables()
        zeros = reference * [0, 0, name == "a ratio"]
        games = {
            "one player": (reference[:1], target[:1]),
            "no change": (reference, reference),
            "changes that cancel": (reference, reference[::-1]),
            "all zeros": (zeros, zeros),
        }
        for variant, tables in games.items():
            try:
                _attribute(attributor, AdditiveGame(*tables, family(1, 2), players="segments"))
            except Exception as error:
                raise AssertionError(f"On {name} with {variant}: {error!r}") from error


CHECKS: dict[str, Callable[[Attributor], None]] = {
    "completeness": completeness,
    "dummy": dummy,
    "symmetry": symmetry,
    "linearity": linearity,
    "row-order": row_order,
    "determinism": determinism,
    "untouched-input": untouched_input,
    "degenerate-games": degenerate,
}


def _tables() -> tuple[Floats, Floats]:
    """Return a reference and a target table, which are the same on every call."""
    generator = np.random.default_rng(0)
    shape = _SEGMENTS, len(_NAMES)
    return generator.uniform(50, 150, shape), generator.uniform(50, 250, shape)


def _accepted_families(attributor: Attributor) -> Iterator[tuple[str, _Family]]:
    """Yield each family of formulas that the attributor accepts, and fail if there is none."""
    refusals = []
    for name, family in _FAMILIES.items():
        try:
            attributor.attribute(AdditiveGame(*_tables(), family(1, 2)))
        except RcaError as error:
            refusals.append(error)
        else:
            yield name, family
    expect(len(refusals) < len(_FAMILIES), f"It refused every game: {refusals}")


def _attribute(attributor: Attributor, game: AdditiveGame) -> Attribution:
    """Run the attributor, and check that it gives one finite value for each player."""
    result = attributor.attribute(game)
    expect(isinstance(result, Attribution), f"It gave {result!r:.80}, not an Attribution.")
    values = np.array(result.values, float)
    expect(values.shape == (game.n_players,), "It must give one value for each player.")
    expect(np.isfinite(values).all(), "It gave contributions that are not finite.")
    return Attribution(values, result.stderr)


def _by_segment(result: Attribution) -> tuple[Floats, Floats]:
    """Return the contributions and their standard errors, with a row for each segment."""
    errors = np.zeros_like(result.values) if result.stderr is None else np.asarray(result.stderr)
    return result.values.reshape(_SEGMENTS, -1), np.nan_to_num(errors).reshape(_SEGMENTS, -1)


def _expect_zero(gaps: Floats, errors: Floats, scale: Floats, message: str) -> None:
    """Fail unless the gaps are within sampling error, plus rounding error relative to `scale`."""
    allowed = _STANDARD_ERRORS * errors + _TOLERANCE * np.abs(scale).sum()
    expect((np.abs(gaps) <= allowed).all(), f"{message} (off by {np.abs(gaps).max():.3g}).")
