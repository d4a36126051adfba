"""The one way back up, from a result to its views in `reports`."""

from os import PathLike
from types import ModuleType
from typing import Any


def views() -> ModuleType:
    """`reports.views`, loaded on first use, since it needs the results to be defined."""
    from rca_shapley.reports import views

    return views


class Viewable:
    """What every result can be turned into."""

    def to_html(self, path: str | PathLike[str] | None = None) -> str:
        """Make one self-contained page.

        Args:
            path: A file to write the page to, if any.

        Returns:
            The page's HTML.
        """
        return views().page(self, path)

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain values that are valid as strict JSON."""
        return views().record(self)

    def __repr__(self) -> str:
        return views().text(self)

    def _repr_html_(self) -> str:
        return views().notebook(self)
