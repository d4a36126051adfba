"""Collective anomalies: segments that left their baseline for an interval of time.

`detect.find_anomalies` is the way in. It serves `incidents`, and it cleans the history from which
the forecast is made. docs/incidents.md states the method.
"""

from typing import Literal

Kind = Literal["spike", "outage", "intermittent", "shift", "drift"]
