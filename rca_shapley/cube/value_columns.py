"""What the field's tables of leaves call their values. Imports nothing."""

from typing import NamedTuple


class ValueColumns(NamedTuple):
    """One column a side for a sum; a numerator and a denominator for a ratio."""

    real: tuple[str, ...]
    predict: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """All of them, in the order in which files have them."""
        return tuple(name for pair in zip(self.real, self.predict, strict=True) for name in pair)


SUM = ValueColumns(("real",), ("predict",))
RATIO = ValueColumns(("real_a", "real_b"), ("predict_a", "predict_b"))
LAYOUTS = (RATIO, SUM)
"""A ratio's table often has `real` and `predict` too, so it is looked for first."""
