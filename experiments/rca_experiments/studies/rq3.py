"""RQ3: Simpson's paradox in the 1973 Berkeley admissions (Bickel, Hammel and O'Connell, 1975)."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import rca_shapley as rca
from rca_experiments.reporting.document import Chart, Document, Section, grid_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ADMISSIONS = {
    "gender": ["male"] * 6 + ["female"] * 6,
    "dept": list("ABCDEF") * 2,
    "applicants": [825, 560, 325, 417, 191, 373, 108, 25, 593, 375, 393, 341],
    "admitted": [512, 353, 120, 138, 53, 22, 89, 17, 201, 131, 94, 25],
}
# As printed: departments A to F, then the total.
_PAPER = {
    "paper_admitted": [-18.92, -15.03, 3.62, -0.31, 1.83, 0.13, -28.68],
    "paper_applicants": [12.15, 9.07, -4.54, 0.71, -3.42, 0.54, 14.51],
    "paper_total": [-6.77, -5.96, -0.87, 0.40, -1.59, 0.63, -14.17],
}


def _explain(method: str) -> rca.Explanation:
    return rca.explain(
        pd.DataFrame(_ADMISSIONS),
        "sum(admitted) / sum(applicants)",
        by="dept",
        period="gender",
        reference="male",
        target="female",
        method=method,
    )


def contributions() -> pd.DataFrame:
    """Return the contributions in percentage points, for each department and in total."""
    aumann, exact = _explain("aumann"), _explain("exact")
    parts = [
        aumann.contributions.set_axis(["admitted", "applicants"], axis=1),
        aumann.by_segment.rename("total"),
        exact.contributions.set_axis(["exact_admitted", "exact_applicants"], axis=1),
        aumann.rate_mix(),
    ]
    table = 100 * pd.concat(parts, axis=1)
    table.loc["Total"] = table.sum()
    return table.assign(**_PAPER).reset_index()


def report(table: pd.DataFrame) -> Document:
    def section(name: str, title: str, columns: list[str], text: str, *charts: str) -> Section:
        *rows, total = (
            [dept, *(f"{value:+z.2f}" for value in values)]
            for dept, values in zip(table["dept"], table[columns].to_numpy(), strict=True)
        )
        headers = ["Dept", *(column.replace("_", " ").capitalize() for column in columns)]
        grid = grid_of(headers, rows, footer=[total])
        drawn = list(map(_chart, charts))
        return Section(title=title, name=name, grid=grid, text=[text], charts=drawn, role="lead")

    differing = table["dept"][~np.isclose(table["total"], table["paper_total"], atol=0.005)]
    rate, mix = table[["rate", "mix"]].iloc[-1]
    sections = [
        section(
            "aumann",
            "Aumann–Shapley values beside the paper's",
            [
                "admitted",
                "paper_admitted",
                "applicants",
                "paper_applicants",
                "total",
                "paper_total",
            ],
            f"The totals differ from the paper's for: {', '.join(differing)}. It prints 201 and 25 "
            "women admitted to C and F; its totals are what 202 and 24 give. Its grand total adds "
            "rounded figures.",
            "heatmap",
        ),
        section(
            "classic",
            "Classic Shapley values, and rate against mix",
            ["exact_admitted", "exact_applicants", "rate", "mix"],
            f"Admission rates within departments move the total by {rate:+.2f} points, and the "
            f"choice of department by {mix:+.2f}.",
            "waterfall",
            "rate_mix",
        ),
    ]
    return Document(
        title="RQ3: the Berkeley admissions",
        subtitle="Admitted / applicants, from men to women, in percentage points. Data from "
        "Bickel, Hammel and O'Connell (1975), as the paper prints it.",
        sections=sections,
    )


def _chart(kind: str) -> Chart:
    def draw() -> "Figure":
        from rca_shapley.reports.plot_style import figure_of

        return figure_of(_explain("aumann").plot(kind))

    captions = {
        "waterfall": "From the men's admission rate to the women's, by each department's "
        "effect: its rate and mix together.",
        "heatmap": "Each department's contribution through each sub-measure.",
        "rate_mix": "What rates within departments did, against where people applied.",
    }
    return Chart(kind.replace("_", "-"), draw, captions[kind])
