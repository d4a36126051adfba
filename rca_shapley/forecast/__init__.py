"""What was to be expected of each leaf, given its past. docs/forecast.md states the method."""

from rca_shapley.forecast.bands import Track
from rca_shapley.forecast.measures import choose_forecast

__all__ = ["Track", "choose_forecast"]
