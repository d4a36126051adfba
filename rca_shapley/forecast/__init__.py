"""What was to be expected of each leaf, given its past."""

from rca_shapley.forecast.choice import Forecast, choose_forecast

__all__ = ["Forecast", "choose_forecast"]
