"""An explanation as a `shap.Explanation`, for the plots of the shap package."""

from typing import Any

import numpy as np

from rca_shapley.errors import RcaError
from rca_shapley.output import printable
from rca_shapley.reports.breakdown import has_residual
from rca_shapley.reports.formatting import RESIDUAL, dimension_values, value_name
from rca_shapley.results.explanation import Explanation


def to_shap(why: Explanation) -> Any:
    """Return a feature for each segment and sub-measure, with the reference as the base value."""
    try:
        import shap
    except ImportError as error:
        raise RcaError(
            "to_shap() needs the shap package. Install it with: pip install shap"
        ) from error
    values, names = why.contributions.to_numpy().flatten(), _feature_names(why)
    if has_residual(why):
        values, names = np.append(values, why.residual), [*names, RESIDUAL]
    return shap.Explanation(
        values=values,
        base_values=float(why.reference_value),
        feature_names=[_escaped(name) for name in names],
    )


def _feature_names(why: Explanation) -> list[str]:
    """Name each contribution, row by row, such as "os=ios: sum(orders)"."""
    submeasures = np.array([printable(name) for name in why.contributions.columns], object)
    segments = None
    for name, (codes, values) in dimension_values(why, np.arange(len(why.contributions))).items():
        terms = np.array([f"{printable(name)}={value_name(value)}" for value in values], object)
        segments = terms[codes] if segments is None else segments + " & " + terms[codes]
    if segments is None:
        return submeasures.tolist()
    if len(submeasures) == 1:
        return segments.tolist()
    return (segments[:, None] + ": " + submeasures).ravel().tolist()


def _escaped(name: str) -> str:
    """Keep a name from being read as markup.

    shap draws `$x$` as mathematics, and its force plot puts names inside a script element.
    """
    if name.count("$") > 1:
        name = name.replace("$", r"\$")
    return name.replace("</", "<\u200b/").replace("<!", "<\u200b!")
