"""Why did this metric change, and where?"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rca_shapley.api.attribute import attribute
    from rca_shapley.api.explain import explain
    from rca_shapley.api.localize import localize
    from rca_shapley.attributors.base import Attribution, Attributor
    from rca_shapley.cube import Cube
    from rca_shapley.cube.segments import Segment
    from rca_shapley.errors import RcaError, RcaWarning
    from rca_shapley.games.base import Game
    from rca_shapley.results.explanation import Explanation
    from rca_shapley.results.localization import Cause, Localization
    from rca_shapley.scan.warehouse import warehouse_query
    from rca_shapley.search import Search

__version__ = "0.1.0"

__all__ = [
    "Attribution",
    "Attributor",
    "Cause",
    "Cube",
    "Explanation",
    "Game",
    "Localization",
    "RcaError",
    "RcaWarning",
    "Search",
    "Segment",
    "attribute",
    "explain",
    "localize",
    "warehouse_query",
]

# Names load on first use, so that `rca-shapley --help` does not wait for pandas.
_HOMES = {
    "Attribution": "attributors.base",
    "Attributor": "attributors.base",
    "Cause": "results.localization",
    "Cube": "cube",
    "Explanation": "results.explanation",
    "Game": "games.base",
    "Localization": "results.localization",
    "RcaError": "errors",
    "RcaWarning": "errors",
    "Search": "search",
    "Segment": "cube.segments",
    "attribute": "api.attribute",
    "explain": "api.explain",
    "localize": "api.localize",
    "warehouse_query": "scan.warehouse",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
