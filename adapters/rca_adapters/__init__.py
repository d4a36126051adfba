"""Scoring modules built on an attributor, and drop-in scorers."""

from rca_adapters.frames import leaf_shares
from rca_adapters.scorer import Scorer
from rca_adapters.scoring import ShapleyLeafPower, ShapleySegmentPower, ShapleySetScore
from rca_shapley.cube.segment import format_causes, parse_causes

__all__ = [
    "Scorer",
    "ShapleyLeafPower",
    "ShapleySegmentPower",
    "ShapleySetScore",
    "format_causes",
    "leaf_shares",
    "parse_causes",
]
