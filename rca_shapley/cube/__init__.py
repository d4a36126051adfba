"""Integer-coded leaves, their cuboids and their segments."""

from rca_shapley.cube.cube import DIRECTION_SIGNS, Cube, Direction, Kind
from rca_shapley.cube.past import Past

__all__ = ["DIRECTION_SIGNS", "Cube", "Direction", "Kind", "Past"]
