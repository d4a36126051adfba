"""An import path for `ratio_effects`, which is defined in `attributors.effects`."""

from rca_shapley.attributors.effects import ratio_effects

__all__ = ["ratio_effects"]
