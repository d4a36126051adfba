"""What a reader needs beside the table: the periods, the other splits, and the method."""

import numpy as np

from rca_shapley.output import printable
from rca_shapley.reports.names import joined, period_names, segment_name
from rca_shapley.reports.tables import (
    Breakdown,
    Result,
    explanation_of,
    has_rate_mix,
    has_residual,
)
from rca_shapley.reports.units import Units, counted
from rca_shapley.results.explanation import Explanation
from rca_shapley.results.localization import Localization

CAUTION = (
    "Attribution is arithmetic: it shows where the change sits in these data, and does not "
    "prove a cause."
)


def periods(why: Explanation) -> str:
    """Which periods were compared; empty if they have no names."""
    before, after = period_names(why)
    return "" if after == "target" else f"{after} against {before}"


def rate_and_mix(why: Explanation, units: Units) -> str:
    """Did segments get worse, or did their weights move? Empty if the question does not arise."""
    if not has_rate_mix(why):
        return ""
    rate, mix = why.rate_mix().to_numpy().sum(axis=0)
    decimals, unit = units.decimals([rate, mix]), " points" * units.percent
    text = (
        f"Rate (within segments): {units.effect(rate, decimals)}{unit}. "
        f"Mix (between them): {units.effect(mix, decimals)}{unit}."
    )
    if units.moved(rate) and units.moved(why.change) and rate * why.change < 0:
        text += f" At a fixed mix the measure would have {'risen' if rate > 0 else 'fallen'}."
    return text


def by_submeasure(why: Explanation, units: Units) -> str:
    if not why.by or why.contributions.shape[1] == 1:
        return ""
    parts = (f"{printable(name)} {units.amount(sum_)}" for name, sum_ in why.by_submeasure.items())
    return f"By sub-measure: {', '.join(parts)}."


def equivalents(where: Localization, top: int) -> list[str]:
    return [
        f"{segment_name(cause.segment)} selects the same rows as "
        f"{joined(map(segment_name, cause.equivalents))}."
        for cause in where.causes[:top]
        if cause.equivalents
    ]


def method(result: Result) -> str:
    why = explanation_of(result)
    name = printable(why.method)
    if why.exact:
        text = "Method: exact Shapley values." if name == "exact" else f"Method: {name}, exact."
    elif why.estimate.stderr is not None:
        text = f"Method: {name}, estimated from {counted(why.evaluations, 'evaluation')}."
    else:
        text = f"Method: {name}; the result is not exact."
    if has_residual(why):
        text += f" It leaves a residual of {Units.of(why).amount(why.residual)}."
    if isinstance(result, Localization):
        scorer = "" if result.scorer == "original" else f", scorer {printable(result.scorer)}"
        text = f"Search: {printable(result.search)}{scorer}. {text}"
    return text


def legend(rows: Breakdown, columns: list[str]) -> list[str]:
    """What the less obvious of the shown columns mean."""
    table, lines = rows.table, []
    if rows.units.percent:
        lines.append("Contributions are in percentage points.")
    if "rate" in columns:
        gap = np.abs(table["rate"] + table["mix"] - table["contribution"]).max()
        if gap > 0.01 * np.abs(table["contribution"]).max() and rows.units.moved(gap):
            lines.append("Rate and mix add up to the change in total, not row by row.")
    if "spread" in columns:
        lines.append(
            "Spread is a contribution's standard deviation across the references: one within "
            "twice its spread may be usual variation."
        )
    if "stderr" in columns:
        unknown = np.isnan(table["stderr"][: rows.named]).any()
        lines.append(
            "Error is the standard error from sampling"
            + ("; n/a means too few samples to tell, so raise the budget." if unknown else ".")
        )
    if "size" in columns:
        whole = {"ratio": "denominator", "linear": "reference"}.get(rows.why.kind, "rows")
        lines.append(f"Size is the part of the {whole} in the segment.")
    if "evidence" in columns:
        lines.append("Evidence is the natural log of the odds against noise.")
    return lines
