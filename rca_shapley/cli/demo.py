"""The simulated week that `rca-shapley demo` runs on."""

import numpy as np
import pandas as pd

MEASURE = "sum(orders) / sum(visits)"
FAULT = {"device": "android", "payment": "wallet"}

_TRAFFIC = {
    "region": {"Americas": 0.4, "Europe": 0.35, "Asia": 0.25},
    "device": {"android": 0.4, "ios": 0.35, "desktop": 0.25},
    "payment": {"card": 0.5, "wallet": 0.35, "invoice": 0.15},
}
_DAILY_VISITS = 200_000


def checkout_week() -> pd.DataFrame:
    """Return a shop's visits and orders. On the last day, half of wallet orders on Android fail."""
    random = np.random.default_rng(0)
    days = pd.date_range("2025-03-03", periods=7).date
    levels = [days, *map(list, _TRAFFIC.values())]
    rows = pd.MultiIndex.from_product(levels, names=["day", *_TRAFFIC]).to_frame(index=False)
    share = np.prod([rows[name].map(shares) for name, shares in _TRAFFIC.items()], axis=0)
    broken = (rows[list(FAULT)] == pd.Series(FAULT)).all(axis=1) & (rows["day"] == days[-1])
    rate = np.where(rows["device"] == "desktop", 0.06, 0.045) * np.where(broken, 0.5, 1)
    visits = random.poisson(_DAILY_VISITS * share)
    return rows.assign(visits=visits, orders=random.binomial(visits, rate))
