"""What a reader needs beside the tables: the periods, the other splits, and the method."""

import numpy as np

from rca_shapley.output import printable
from rca_shapley.reports.comparison import reference_name
from rca_shapley.reports.names import effect_word
from rca_shapley.reports.tables import Breakdown, Result, explanation_of, has_rate_mix, has_residual
from rca_shapley.reports.units import Units, counted
from rca_shapley.results.explanation import Explanation
from rca_shapley.results.localization import Localization

CAUTION = (
    "Attribution is arithmetic: it shows where the change sits in these data, and does not "
    "prove a cause."
)
EVIDENCE = "Evidence is the natural log of the odds against noise."

_LONGEST_HEADING = 10


def period_names(why: Explanation) -> tuple[str, str]:
    """The reference and the target, for a sentence."""
    return reference_name(why.comparison, why.reference_periods), printable(why.target_period)


def period_headings(why: Explanation) -> tuple[str, str]:
    """The same for the heads of two narrow columns."""
    if why.comparison and why.comparison.forecast:
        return "expected", "actual"
    before, after = period_names(why)
    timestamp = after.isdigit() and len(after) > 8
    if timestamp or after in (before, "target") or max(len(before), len(after)) > _LONGEST_HEADING:
        return "before", "after"
    return before, after


def scope(why: Explanation, *, periods: bool = True) -> list[str]:
    """What a name stands for, which rows were selected, and which periods were compared."""
    before, after = period_names(why)
    lines = [f"Measure: {printable(why.name)} is {printable(why.measure)}."] * bool(why.name)
    lines += [f"Selected: {printable(why.where)}."] * bool(why.where)
    return lines + [f"Compared: {after} against {before}."] * (periods and after != "target")


def rate_and_mix(why: Explanation, units: Units) -> str:
    """Did segments get worse, or did their weights move?"""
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
    parts = (f"{printable(name)} {units.amount(sum_)}" for name, sum_ in why.by_submeasure.items())
    return f"By sub-measure: {', '.join(parts)}."


def splits_by_submeasure(why: Explanation) -> bool:
    """Whether each effect is the sum of several contributions, which are then worth showing."""
    own_effects = why.kind == "ratio" or why.scaled or why.factors
    return bool(why.by) and why.contributions.shape[1] > 1 and not own_effects


def has_own_contributions(why: Explanation) -> bool:
    """Whether the user chose a method for a ratio, whose effects need none."""
    return has_rate_mix(why) and why.method not in ("aumann", "rate-mix")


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
    if why.scaled:
        sampled = why.exact and why.scaled.stderr is not None
        text += f" Effects are {'estimated ' * sampled}at the reference's volume."
    if isinstance(result, Localization):
        scorer = "" if result.scorer == "original" else f", scorer {printable(result.scorer)}"
        text = f"Search: {printable(result.search)}{scorer}. {text}"
    return text


def legend(rows: Breakdown) -> dict[str, str]:
    """What the less obvious columns mean."""
    word, why = effect_word(rows.why), rows.why
    errors = rows.table.filter(["stderr", "effect_stderr"])[: rows.named].to_numpy()
    error = "Error is the standard error from sampling" + (
        "; it is unknown with too few samples, so raise the budget."
        if np.isnan(errors).any()
        else "."
    )
    whole = {"ratio": "denominator", "linear": "reference"}.get(why.kind, "rows")
    points = {"effect": f"{word.capitalize()}s are in percentage points."}
    return (points if rows.units.percent else {}) | {
        "contribution": "Contribution is the method's own sum, which growth in volume moves too.",
        "effect_spread": f"Spread is the {word}'s standard deviation across the references: one "
        "within twice its spread may be usual variation.",
        "stderr": error,
        "effect_stderr": error,
        "size": f"Size is the part of the {whole} in the segment.",
        "evidence": EVIDENCE,
    }
