"""Shares of the change for the rows of another pipeline's frame."""

import warnings
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from rca_adapters.scoring import change
from rca_baselines.scores import scaled_to_one
from rca_shapley.arrays import Floats
from rca_shapley.attributors.base import Attributor, run_attributor
from rca_shapley.cube.cube import LAYOUTS
from rca_shapley.errors import RcaError, RcaWarning, listing, unknown_name
from rca_shapley.games.additive import AdditiveGame
from rca_shapley.measures.formula import Linear, Ratio
from rca_shapley.plugins import get_attributor

Columns = Hashable | Sequence[Hashable]


def leaf_shares(
    frame: pd.DataFrame,
    method: str | Attributor = "auto",
    *,
    real: Columns = None,
    predict: Columns = None,
    budget: int | None = None,
    seed: int = 0,
) -> pd.Series:
    """Give each row its share of the change.

    Args:
        frame: A row for each leaf, with `real` and `predict` for a sum, or `real_a`, `predict_a`,
            `real_b` and `predict_b` for the ratio a / b.
        method: An attributor's name, or an `Attributor`. For a ratio, "rate-mix" blames no row
            for growth that all rows share.
        real: The actual column under another name, or a (numerator, denominator) pair.
        predict: The same for the forecast.
        budget: The most coalitions that a sampler evaluates.
        seed: Seeds the sampler.

    Returns:
        Shares that add up to 1, on the frame's index. If the measure did not change, every share
        is 0, with an `RcaWarning`.

    Example:
        >>> import pandas as pd
        >>> from rca_adapters import leaf_shares
        >>> leaf_shares(pd.DataFrame({"predict": [10, 20], "real": [18, 22]})).tolist()
        [0.8, 0.2]
    """
    game = frame_game(frame, real, predict)
    values = row_shares(game, get_attributor(method, budget=budget, seed=seed))
    return pd.Series(values, frame.index, name="share")


def frame_game(frame: pd.DataFrame, real: Columns, predict: Columns) -> AdditiveGame:
    """Build the cooperative game in which each row of the frame is a player."""
    if not isinstance(frame, pd.DataFrame):
        raise RcaError(f"Expected a pandas DataFrame of leaves; got {type(frame).__name__}.")
    actual, forecast = _value_columns(frame, real, predict)
    names = [str(name) for name in actual]
    formula = Linear(names) if len(names) == 1 else Ratio(names)
    reference, target = (
        np.stack([_numbers(frame, name) for name in side], axis=1) for side in (forecast, actual)
    )
    return AdditiveGame(reference, target, formula, players="segments")


def row_shares(game: AdditiveGame, attributor: Attributor) -> Floats:
    """Return each player's contribution over the whole change, and warn if all are 0."""
    shares = np.zeros(game.n_players)
    undefined = not np.isfinite(game.ends()).all()
    if change(game) or (undefined and game.moves.any()):
        values = run_attributor(attributor, game).values
        # Methods whose values miss the change are rescaled, as explanatory power is.
        complete = getattr(attributor, "complete", True)
        shares = values / change(game) if complete else scaled_to_one(values)
    if not shares.any():
        warnings.warn("There is no change to share, so every share is 0.", RcaWarning, stacklevel=3)
    return shares + 0.0


def _value_columns(frame: pd.DataFrame, real: Columns, predict: Columns) -> tuple[list, list]:
    """Return the names of the actual columns and of the forecast columns."""
    if real is None and predict is None:
        return _usual_columns(frame)
    actual, forecast = (
        list(names) if isinstance(names, list | tuple) else [names] for names in (real, predict)
    )
    if None in actual + forecast or len(actual) != len(forecast) or len(actual) not in (1, 2):
        raise RcaError(
            "real and predict must each name one column, or each a (numerator, denominator) "
            f"pair; got {real!r} and {predict!r}."
        )
    return actual, forecast


def _usual_columns(frame: pd.DataFrame) -> tuple[list, list]:
    """Find the field's usual column names in the frame: a ratio's, or else a sum's."""
    # A ratio's frame often has `real` and `predict` too, which must not be read as a sum.
    for layout in LAYOUTS:
        actual, forecast = list(layout.real), list(layout.predict)
        missing = [name for name in actual + forecast if name not in frame]
        if not missing:
            return actual, forecast
        if len(missing) < len(actual + forecast):
            raise RcaError(
                f"The frame lacks {listing(missing)}, out of {listing(actual + forecast)}. Add "
                "what is missing, or name the columns with real= and predict=."
            )
    raise RcaError(
        "The frame needs the columns real and predict, or real_a, predict_a, real_b and "
        f"predict_b; it has {listing(frame)}. Name other columns with real= and predict=."
    )


def column(frame: pd.DataFrame, name: Hashable, kind: str = "column") -> pd.Series:
    """Return the frame's one column of this name, or raise an error that says why not."""
    if name not in frame:
        raise unknown_name(kind, name, frame)
    if isinstance(frame[name], pd.DataFrame):
        raise RcaError(f"The frame has several columns named {name!r}. Rename them.")
    return frame[name]


def _numbers(frame: pd.DataFrame, name: Hashable) -> Floats:
    """Return a column as finite floats, or raise an error that names the first bad row."""
    given = column(frame, name)
    if given.dtype.kind in "mMc":
        raise RcaError(f"The column {name!r} holds {given.dtype}. Convert it to plain numbers.")
    values = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        raise RcaError(
            f"The column {name!r} needs finite numbers, and row {frame.index[row]} has "
            f"'{given.iloc[row]}'. Correct it; a leaf that is absent from a period is 0 there."
        )
    return values
