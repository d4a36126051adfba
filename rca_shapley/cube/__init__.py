"""Integer-coded leaves, their cuboids and their segments."""

from rca_shapley.cube.cube import DIRECTION_SIGNS, Cube, Direction, Kind, measure_kind

__all__ = ["DIRECTION_SIGNS", "Cube", "Direction", "Kind", "measure_kind"]
