"""The words beside a result's tables: the periods compared, other splits, method and legend."""

from collections.abc import Iterator, Sequence

import numpy as np

from rca_shapley.output import printable
from rca_shapley.reports.breakdown import (
    Breakdown,
    Result,
    explanation_of,
    has_rate_mix,
    has_residual,
)
from rca_shapley.reports.formatting import Units, counted, effect_word, joined
from rca_shapley.results.base import Comparison, LikeForLike
from rca_shapley.results.explanation import Explanation
from rca_shapley.results.localization import Localization

CAUTION = (
    "Attribution is arithmetic: it shows where the change sits in these data, and does not "
    "prove a cause."
)
EVIDENCE = "Evidence is the natural log of the odds against noise."

_MAX_LISTED = 3
_MAX_HEADING_LENGTH = 10
# Under this, a relative change would be shown as 0.0%.
_FLAT = 0.0005


def period_names(why: Explanation) -> tuple[str, str]:
    """Return the names of the reference and the target, for a sentence."""
    return _reference_name(why.comparison, why.reference_periods), printable(why.target_period)


def _reference_name(comparison: Comparison | None, periods: Sequence[str]) -> str:
    """Name the reference, and say whether several periods were averaged or pooled."""
    if comparison and comparison.forecast:
        return f"what was expected ({comparison.forecast})"
    names = [printable(period) for period in periods]
    if len(names) == 1:
        return names[0]
    listed = joined(names) if len(names) <= _MAX_LISTED else f"{names[0]} to {names[-1]}"
    if comparison and comparison.combination == "pooled":
        return f"{len(names)} references, pooled ({listed})"
    return f"the mean of {len(names)} references ({listed})"


def period_headings(why: Explanation) -> tuple[str, str]:
    """Return short names of the reference and the target, to head two columns."""
    if why.comparison and why.comparison.forecast:
        return "expected", "actual"
    before, after = period_names(why)
    timestamp = after.isdigit() and len(after) > 8
    if (
        timestamp
        or after in (before, "target")
        or max(len(before), len(after)) > _MAX_HEADING_LENGTH
    ):
        return "before", "after"
    return before, after


def scope_lines(why: Explanation, *, periods: bool = True) -> list[str]:
    """Say what the measure's name stands for, which rows were selected, and which periods."""
    before, after = period_names(why)
    lines = [f"Measure: {printable(why.name)} is {printable(why.measure)}."] if why.name else []
    if why.where:
        lines.append(f"Selected: {printable(why.where)}.")
    if periods and after != "target":
        lines.append(f"Compared: {after} against {before}.")
    return lines


def comparison_sentences(comparison: Comparison | None, units: Units) -> Iterator[str]:
    """Yield any caveats on the comparison: partial or unequal periods, or a seasonal change."""
    if comparison is None:
        return
    if alike := comparison.like_for_like:
        yield _like_for_like_sentence(alike, comparison.partial, units)
    elif comparison.partial:
        yield f"{_partial_clause(comparison.partial)}."
    if usual := comparison.usual:
        yield (
            f"That is usual for {usual.occasion}, when the typical change is "
            f"{units.amount(usual.change)}."
        )


def _like_for_like_sentence(alike: LikeForLike, partial: Sequence[str], units: Units) -> str:
    """Say why the periods are not comparable as they are, and what changed on equal terms."""
    before, after = alike.reference_value, alike.target_value
    decimals = max(units.decimals([before, after]), units.decimals([after - before], digits=2))
    low, high = units.level(before, decimals), units.level(after, decimals)
    if abs(after - before) <= _FLAT * abs(before):
        movement = f"is flat, at {units.level(after, units.decimals([after]))}"
    else:
        share = f" {abs(after / before - 1):,.1%}" if before > 0 <= after else ""
        movement = f"{'rose' if after > before else 'fell'}{share}, from {low} to {high}"
    reason = _partial_clause(partial) if partial else "The periods differ in length"
    applied = ", so equal lengths were compared" if alike.applied else ""
    return f"{reason}{applied}; {alike.basis} it {movement}."


def _partial_clause(periods: Sequence[str]) -> str:
    return f"{joined(map(printable, periods))} {'is' if len(periods) == 1 else 'are'} partial"


def rate_mix_totals(why: Explanation, units: Units) -> str:
    """Return a line with the total rate effect and the total mix effect of a ratio."""
    rate, mix = why.rate_mix().to_numpy().sum(axis=0)
    decimals, unit = units.decimals([rate, mix]), " points" if units.percent else ""
    text = (
        f"Rate (within segments): {units.effect(rate, decimals)}{unit}. "
        f"Mix (between them): {units.effect(mix, decimals)}{unit}."
    )
    if units.moved(rate) and units.moved(why.change) and rate * why.change < 0:
        text += f" At a fixed mix the measure would have {'risen' if rate > 0 else 'fallen'}."
    return text


def by_submeasure(why: Explanation, units: Units) -> str:
    """Return a line with each sub-measure's total contribution."""
    parts = (f"{printable(name)} {units.amount(sum_)}" for name, sum_ in why.by_submeasure.items())
    return f"By sub-measure: {', '.join(parts)}."


def splits_by_submeasure(why: Explanation) -> bool:
    """Return True if each segment's effect is the sum of several sub-measures' contributions."""
    own_effects = why.kind == "ratio" or why.scaled or why.factors
    return bool(why.by) and why.contributions.shape[1] > 1 and not own_effects


def has_own_contributions(why: Explanation) -> bool:
    """Return True if a ratio's contributions get columns of their own, beside its effects.

    They do when the user chose a method, since a ratio's effects are the same by any method.
    """
    return has_rate_mix(why) and why.method not in ("aumann", "rate-mix")


def method_line(result: Result) -> str:
    """Return a line that names the search and the method, and says how exact the result is."""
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
        text += f" Effects are {'estimated at' if sampled else 'at'} the reference's volume."
    if isinstance(result, Localization):
        scorer = "" if result.scorer == "original" else f", scorer {printable(result.scorer)}"
        text = f"Search: {printable(result.search)}{scorer}. {text}"
    return text


def legend(rows: Breakdown) -> dict[str, str]:
    """Return a sentence for each column that needs explaining, by the column's key."""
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
