"""The Shapley set score for the rows of another pipeline's frame."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rca_adapters.frames import Columns, column, frame_game, row_shares
from rca_adapters.scoring import EXPOSURE_WEIGHT, SEGMENT_COST, check_costs
from rca_shapley.arrays import Floats, Ints, Mask, divide, read_only
from rca_shapley.attributors.base import Attributor
from rca_shapley.cube.segment import codes_by_value, encode, find_code, parse_causes
from rca_shapley.errors import RcaError, unknown_name
from rca_shapley.plugins import get_attributor

# Masks are turned into floats in blocks that stay in the processor's cache.
_BLOCK_CELLS = 1 << 16


class Scorer:
    """share − exposure_weight · exposure − segment_cost · (segments − 1), for rows of a frame.

    It attributes once. A candidate is a boolean mask of the rows, a segment (a mapping), a
    collection of segments, or a string such as `a=1&b=2;c=3`. A scorer pickles, and threads may
    share it.

    Args:
        frame: A row for each leaf, with its dimensions and its values, as for `leaf_shares`.
        method: An attributor's name, or an `Attributor`.
        real: The actual column under another name, or a (numerator, denominator) pair.
        predict: The same for the forecast.
        budget: The most coalitions that a sampler evaluates.
        seed: Seeds the sampler.
        exposure_weight: The charge for a candidate's fraction of the traffic.
        segment_cost: The charge for each segment after the first.

    Example:
        >>> import pandas as pd
        >>> from rca_adapters import Scorer
        >>> frame = pd.DataFrame({"cdn": ["a", "b"], "predict": [25, 75], "real": [5, 75]})
        >>> Scorer(frame).batch([{"cdn": "a"}, "cdn=b"]).tolist()
        [0.75, -0.75]
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        method: str | Attributor = "auto",
        *,
        real: Columns = None,
        predict: Columns = None,
        budget: int | None = None,
        seed: int = 0,
        exposure_weight: float = EXPOSURE_WEIGHT,
        segment_cost: float = SEGMENT_COST,
    ) -> None:
        check_costs(exposure_weight, segment_cost)
        game = frame_game(frame, real, predict)
        shares = row_shares(game, get_attributor(method, budget=budget, seed=seed))
        is_ratio = game.target.shape[1] == 2
        exposure = np.abs(game.target[:, 1] if is_ratio else game.reference[:, 0])
        self._merits = read_only(shares - exposure_weight * divide(exposure, exposure.sum()))
        self._segment_cost = segment_cost
        self._frame = frame.copy()
        self._coded: dict[Hashable, tuple[Ints, dict[Any, int]]] = {}

    def __repr__(self) -> str:
        return f"Scorer({len(self._merits):,} leaves)"

    def score(self, candidate: Any) -> float:
        """Score one candidate.

        Args:
            candidate: A mask, which counts as one segment; a segment; or several.

        Returns:
            Its score. Higher is better, and an empty set scores 0.
        """
        inside, segments = self._rows(candidate)
        return float(self._merits @ inside - self._segment_cost * max(segments - 1, 0))

    __call__ = score

    def batch(self, candidates: Iterable[Any]) -> Floats:
        """Score many candidates.

        Args:
            candidates: Any that `score` takes. A (candidates, rows) boolean array is fastest.

        Returns:
            A score for each.
        """
        if isinstance(candidates, str | Mapping | pd.Series | pd.DataFrame):
            raise RcaError(
                "batch takes a list of candidates, or a boolean array with a row for each; got "
                f"a {type(candidates).__name__}. For one candidate, use score."
            )
        if not (isinstance(candidates, np.ndarray) and candidates.ndim == 2):
            listed = list(candidates)
            if not listed or not all(map(self._is_plain_mask, listed)):
                return np.array([self.score(candidate) for candidate in listed], float)
            candidates = np.array(listed)
        self._check_masks(candidates, candidates.shape[1:])
        scores = np.empty(len(candidates))
        step = max(1, _BLOCK_CELLS // max(len(self._merits), 1))
        for start in range(0, len(candidates), step):
            block = slice(start, start + step)
            scores[block] = candidates[block].astype(float) @ self._merits
        return scores

    def _is_plain_mask(self, given: Any) -> bool:
        is_array = isinstance(given, np.ndarray)
        return is_array and given.dtype == bool and given.shape == self._merits.shape

    def _rows(self, candidate: Any) -> tuple[Mask, int]:
        """Return a mask of the candidate's rows, and the number of its segments."""
        if isinstance(candidate, str):
            candidate = parse_causes(candidate)
        elif isinstance(candidate, Mapping):
            candidate = [candidate]
        elif not isinstance(candidate, Iterable):
            raise RcaError(f"Expected a mask, a segment or a set of segments; got {candidate!r}.")
        elif isinstance(candidate, np.ndarray | pd.Series | pd.api.extensions.ExtensionArray):
            return self._mask(candidate), 1
        members = list(candidate)
        if not all(isinstance(member, Mapping) for member in members):
            return self._mask(np.fromiter(members, object)), 1
        segments = {self._conditions(member) for member in members}
        inside = np.zeros(len(self._merits), bool)
        for conditions in segments:
            matches = [self._coded[name][0] == code for name, code in conditions]
            inside |= np.logical_and.reduce(matches)
        return inside, len(segments)

    def _mask(self, given: Any) -> Mask:
        """Return a checked boolean array. A Series is first aligned with the frame's index."""
        index = self._frame.index
        if isinstance(given, pd.Series) and not given.index.equals(index):
            same_rows = len(given) == len(index) and index.isin(given.index).all()
            if not (same_rows and index.is_unique):
                raise RcaError(
                    "The mask's index is not that of the scorer's frame. Make the mask from that "
                    "frame, or give an array to match rows by position."
                )
            given = given.loc[index]
        mask = np.asarray(given)
        if mask.dtype == object and pd.api.types.infer_dtype(mask, skipna=False) == "boolean":
            mask = mask.astype(bool)
        self._check_masks(mask, mask.shape)
        return mask

    def _check_masks(self, masks: np.ndarray, shape: tuple[int, ...]) -> None:
        if masks.dtype != bool or shape != self._merits.shape:
            raise RcaError(
                f"A mask has True or False for each of the {len(self._merits):,} rows; got "
                f"{masks.dtype} of shape {masks.shape}. For several candidates, use batch."
            )

    def _conditions(self, segment: Mapping[Any, Any]) -> frozenset[tuple[Hashable, int]]:
        return frozenset((name, self._code(name, value)) for name, value in segment.items())

    def _code(self, name: Hashable, value: Any) -> int:
        """Return the integer code of a dimension's value, encoding the column on first use."""
        if name not in self._coded:
            # Threads that race here store equal entries.
            codes, levels = encode(column(self._frame, name, "dimension"))
            self._coded[name] = codes, codes_by_value(levels)
        known = self._coded[name][1]
        if not pd.api.types.is_scalar(value):
            raise RcaError(
                f"A segment gives {name} one value; got {value!r}. For several, list a segment "
                "for each."
            )
        if pd.isna(value):
            value = None
        elif isinstance(value, pd.Timestamp) and value not in known and value == value.normalize():
            value = value.date()
        code = find_code(known, value)
        if code is None:
            raise unknown_name(f"value of {name}:", value, dict.fromkeys(map(str, known)))
        return code
