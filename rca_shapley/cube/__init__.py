"""Integer-coded leaves, their cuboids, their segments and their history."""

from rca_shapley.cube.cube import DIRECTION_SIGNS, Cube, Direction, Kind
from rca_shapley.cube.past import Forecast, Past

__all__ = ["DIRECTION_SIGNS", "Cube", "Direction", "Forecast", "Kind", "Past"]
