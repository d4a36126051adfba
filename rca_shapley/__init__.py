"""Why did this metric change, and where?"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rca_shapley.api.attribute import attribute
    from rca_shapley.api.explain import explain
    from rca_shapley.api.incidents import incidents
    from rca_shapley.api.localize import localize
    from rca_shapley.attributors.aumann import Aumann, Riemann
    from rca_shapley.attributors.auto import Auto
    from rca_shapley.attributors.base import Attribution, Attributor
    from rca_shapley.attributors.exact import Exact
    from rca_shapley.attributors.kernel import Kernel
    from rca_shapley.attributors.linear import LinearSplit
    from rca_shapley.attributors.one_step import OneStep
    from rca_shapley.attributors.permutation import Permutation
    from rca_shapley.attributors.rate_mix import RateMix
    from rca_shapley.cube import Cube
    from rca_shapley.cube.cuboid import Cuboid
    from rca_shapley.cube.segment import Segment
    from rca_shapley.errors import RcaError, RcaWarning
    from rca_shapley.games.base import Game
    from rca_shapley.query.warehouse import warehouse_query
    from rca_shapley.results.explanation import Explanation
    from rca_shapley.results.incidents import Incident, Incidents
    from rca_shapley.results.localization import Cause, Localization
    from rca_shapley.search import Alternative, Search
    from rca_shapley.sql.connection import from_sql

__version__ = "0.3.0"

__all__ = [
    "Alternative",
    "Attribution",
    "Attributor",
    "Aumann",
    "Auto",
    "Cause",
    "Cube",
    "Cuboid",
    "Exact",
    "Explanation",
    "Game",
    "Incident",
    "Incidents",
    "Kernel",
    "LinearSplit",
    "Localization",
    "OneStep",
    "Permutation",
    "RateMix",
    "RcaError",
    "RcaWarning",
    "Riemann",
    "Search",
    "Segment",
    "attribute",
    "explain",
    "from_sql",
    "incidents",
    "localize",
    "warehouse_query",
]

# Names load on first use, so that `rca-shapley --help` does not wait for pandas.
_HOMES = {
    "Alternative": "search",
    "Attribution": "attributors.base",
    "Attributor": "attributors.base",
    "Aumann": "attributors.aumann",
    "Auto": "attributors.auto",
    "Cause": "results.localization",
    "Cube": "cube",
    "Cuboid": "cube.cuboid",
    "Exact": "attributors.exact",
    "Explanation": "results.explanation",
    "Game": "games.base",
    "Incident": "results.incidents",
    "Incidents": "results.incidents",
    "Kernel": "attributors.kernel",
    "LinearSplit": "attributors.linear",
    "Localization": "results.localization",
    "OneStep": "attributors.one_step",
    "Permutation": "attributors.permutation",
    "RateMix": "attributors.rate_mix",
    "RcaError": "errors",
    "RcaWarning": "errors",
    "Riemann": "attributors.aumann",
    "Search": "search",
    "Segment": "cube.segment",
    "attribute": "api.attribute",
    "explain": "api.explain",
    "from_sql": "sql.connection",
    "incidents": "api.incidents",
    "localize": "api.localize",
    "warehouse_query": "query.warehouse",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from rca_shapley.errors import needs_dependencies

    with needs_dependencies(f"{__name__}.{name}"):
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
