"""Every view that a result offers. Each loads its own libraries, which are slow, when called."""

from typing import TYPE_CHECKING, Any

from rca_shapley.output import Destination
from rca_shapley.reports.breakdown import Result, top_segments
from rca_shapley.results.explanation import Explanation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["notebook", "page", "plot", "record", "shap", "text", "top_segments"]


def text(result: Result) -> str:
    from rca_shapley.reports.terminal import plain_text

    return plain_text(result)


def record(result: Result) -> dict[str, Any]:
    from rca_shapley.reports.export import record_of

    return record_of(result)


def page(result: Result, path: Destination | None) -> str:
    from rca_shapley.reports.page import render_page

    return render_page(result, path)


def notebook(result: Result) -> str:
    from rca_shapley.reports.page import notebook_html

    return notebook_html(result)


def plot(result: Result, kind: str, *, ax: "Axes | None", top: int = 10) -> "Axes":
    from rca_shapley.reports.plots import plot_result

    return plot_result(result, kind, ax=ax, top=top)


def shap(why: Explanation) -> Any:
    from rca_shapley.reports.export import to_shap

    return to_shap(why)
