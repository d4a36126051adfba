"""What was to be expected of each leaf, given its past."""

from rca_shapley.forecast.choice import Forecast, choose_forecast
from rca_shapley.forecast.track import Track

__all__ = ["Forecast", "Track", "choose_forecast"]
