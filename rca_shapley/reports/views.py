"""The functions behind a result's `repr`, `to_dict`, `to_html`, `plot` and `to_shap`.

Each imports its own libraries when it is called, since they are slow to load.
"""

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
    from rca_shapley.reports.shap_export import to_shap

    return to_shap(why)
