"""Integer-coded leaves, their cuboids and their segments."""

from rca_shapley.cube.cube import DIRECTION_SIGNS, Cube, Direction, Kind, Past

__all__ = ["DIRECTION_SIGNS", "Cube", "Direction", "Kind", "Past"]
