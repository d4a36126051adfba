"""What the leaderboard runs: each search's grid, each dataset's size, and what to say of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from rca_datasets.generators import GENERATORS
from rca_experiments.harness.entrant import Entrant

Grid = Mapping[str, Sequence[Any]]

WITH_AUMANN = ("autoroot", "hotspot", "r_adtributor", "robustspot", "squeeze")
"""The paper's five searches, which also run with Aumann–Shapley values as their score."""
PLAIN_RULES = ("excess_share", "risk_ratio")
AUTHORS = "robustspot's authors"
AUTHORS_FILE = "reference/robustspot-authors.csv"

_EITHER_RATE = {"complement": (True, False)}
_SQUEEZE = {**_EITHER_RATE, "max_normal_deviation": (0.2, 0.03), "score_weight": (0.0, 3.0)}
GRIDS: dict[str, Grid] = {
    "sift": {"max_causes": (1, 3), "max_depth": (3,)},
    "excess_share": {"max_layer": (3, 2, 1)},
    "risk_ratio": {"min_support": (0.6, 0.4, 0.8), "min_ratio": (3.0, 1.5)},
    "adtributor": {"candidates": (3, 1), "stacked": (True, False), "value_threshold": (0.1, 0.4)},
    "r_adtributor": {"candidates": (1,), "stacked": (True, False), "value_threshold": (0.2, 0.7)},
    "autoroot": {**_EITHER_RATE, "deviation_threshold": (0.2, 0.05, 0.6)},
    "hotspot": {**_EITHER_RATE, "potential_score": (False, True), "score_threshold": (0.8, 0.3)},
    # The Shapley score is the same for a rate and its complement, and is no potential score.
    "hotspot/aumann": {"score_threshold": (0.8, 0.5, 0.3)},
    "squeeze": _SQUEEZE,
    "psqueeze": _SQUEEZE,
    "riskloc": {**_EITHER_RATE, "risk_threshold": (0.5, 0.1), "power_threshold": (0.02, 0.4)},
    "robustspot": {"branches": (3, 0), "confidence": (0.8, 0.99)},
    "tree": {"deviation_threshold": (0.2, 0.7), "min_effect": (0.2, 0.9)},
}
"""The values to tune over. A search with another scorer has its own grid, or else the search's."""

OUTSIDE_DESIGN = {
    "Made for sums, and run on ratios too.": ("hotspot",),
    "Made for a rise in a ratio, and run on sums and falls too.": ("robustspot",),
    "Made for causes in one dimension.": ("adtributor",),
    "Names at most one cause.": PLAIN_RULES,
    "Made for values that are never negative, which a mean delay in flights can be.": (
        "autoroot", "hotspot", "psqueeze", "riskloc", "squeeze",
    ),
}  # fmt: skip

ONLY_BY_NAME = ("H",)
"""One case of these takes the searches many minutes together."""
CASES = {name: 20 if name[-1] in "SL" else 30 for name in GENERATORS if name not in ONLY_BY_NAME}
"""How many cases each generator gives, unless the command says."""
_ONLY_SUMS = ("traffic", "squeeze-b0", "S", "L", "H", "poisson")


def grid_for(entrant: Entrant) -> Grid:
    """Return the values over which an entrant is tuned. A plug-in may declare `tuning_grid`."""
    listed = GRIDS.get(f"{entrant.search}/{entrant.scorer}", GRIDS.get(entrant.search))
    return listed or getattr(entrant.load(), "tuning_grid", {})


def candidates(entrant: Entrant, dataset: str, *, tune: bool) -> list[Entrant]:
    """Return the entrant with its published defaults, then with each other point of its grid.

    The defaults of a search that was published on success rates include the complement.
    """
    grid = dict(grid_for(entrant))
    if dataset in _ONLY_SUMS:
        grid.pop("complement", None)  # It changes nothing in a sum.
    points = [{"complement": True} if entrant.search in GRIDS and "complement" in grid else {}]
    if tune and not dataset.startswith("quiet-"):
        points += [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    defaults = entrant.defaults()
    changed = (
        {k: v for k, v in p.items() if k not in defaults or v != defaults[k]} for p in points
    )
    listed = (replace(entrant, params=params) for params in changed)
    return list({each.identity["params"]: each for each in listed}.values())


def grid_text(grid: Grid) -> str:
    """Write a grid as the `--grid` options of `rca-bench tune` take it."""
    return " ".join(f"{name}={','.join(map(str, values))}" for name, values in grid.items())
