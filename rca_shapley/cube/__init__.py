"""Integer-coded leaves, their cuboids, their segments and their history."""

from rca_shapley.cube.cube import DIRECTION_SIGNS, Cube, Direction, Kind
from rca_shapley.cube.past import Component, Forecast, Past

__all__ = ["DIRECTION_SIGNS", "Component", "Cube", "Direction", "Forecast", "Kind", "Past"]
