"""A result reduced to a few rows of numbers that add up to the change.

The rows are segments, sub-measures, or the steps of a product. Tables, plots and exports all derive
from a `Breakdown`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rca_shapley.arrays import Floats, Ints, Mask, is_negligible
from rca_shapley.errors import check_whole
from rca_shapley.output import printable
from rca_shapley.reports.formatting import OTHERS, RESIDUAL, Units, segments_at, value_name
from rca_shapley.results.base import Estimate
from rca_shapley.results.bridge import quantity_and_price
from rca_shapley.results.explanation import ExplainedFactor, Explanation
from rca_shapley.results.incidents import Incidents
from rca_shapley.results.localization import Localization

Result = Explanation | Localization | Incidents


def explanation_of(result: Result) -> Explanation:
    """Return the result itself if it is an explanation, or else the one that it holds."""
    return result if isinstance(result, Explanation) else result.explanation


def effects_of(why: Explanation) -> Floats:
    return why.effect_estimate.values


def has_rate_mix(why: Explanation) -> bool:
    """Return True if the measure is a ratio that is split over segments."""
    return why.kind == "ratio" and bool(why.by)


def has_residual(why: Explanation) -> bool:
    """Return True if the contributions miss the change by more than rounding error."""
    # A sampled value is a sum of thousands of terms, each with its own rounding error.
    gross = 1000 * np.abs(why.estimate.values).sum()
    ends = why.reference_value, why.target_value
    return not why.exact and not is_negligible(why.residual, gross, *ends)


@dataclass(frozen=True)
class TopRows:
    """The rows to show: `kept`, in order, and the `rest`, which become one row, "others"."""

    kept: Ints
    rest: Mask

    @classmethod
    def of(cls, effects: Floats, top: int | None, *, also: Ints | Sequence[int] = ()) -> "TopRows":
        """Keep the `top` largest effects of either sign, and the rows in `also`.

        With no `top`, all rows are kept in their own order.
        """
        sizes = np.abs(effects)
        kept = np.arange(len(sizes))
        if top is not None:
            check_whole("top", top, least=1)
            if top < len(sizes):
                kept = np.flatnonzero(sizes >= np.partition(sizes, -top)[-top])
            kept = kept[np.argsort(-sizes[kept], kind="stable")[:top]]
            kept = np.append(kept, np.array([row for row in also if row not in kept], int))
        rest = np.ones(len(sizes), bool)
        rest[kept] = False
        return cls(kept, rest)

    @property
    def others(self) -> int:
        """Return the number of rows that are not kept."""
        return len(self.rest) - len(self.kept)

    def sum(self, values: Floats) -> Floats:
        """Return the kept rows of an array, followed by the sum of the rest if there are any."""
        if not self.others:
            return values[self.kept]
        return np.concatenate([values[self.kept], values[self.rest].sum(axis=0, keepdims=True)])


@dataclass(frozen=True)
class Breakdown:
    """Named rows, then "others" if any are left out, then the residual if there is one."""

    why: Explanation
    units: Units
    heading: str
    """What the rows are."""
    names: list[str]
    named: int
    """How many rows come before "others" and the residual."""
    table: pd.DataFrame
    """`effect` and `share`, and whichever other figures the result has."""

    @classmethod
    def of(
        cls, why: Explanation, heading: str, names: list[str], named: int, figures: dict[str, Any]
    ) -> "Breakdown":
        """Build a breakdown from columns of figures, and add each row's share of the change."""
        table, units = pd.DataFrame(figures), Units.of(why)
        change = why.change if units.moved(why.change) else np.nan
        table.insert(table.columns.get_loc("effect") + 1, "share", table["effect"] / change)
        return cls(why, units, heading, names, named, table)


def top_segments(why: Explanation, count: int) -> pd.DataFrame:
    """Return the table of `Explanation.top`: the largest effects, "others" and any residual."""
    check_whole("count", count, least=1)
    top_rows = TopRows.of(effects_of(why), count)
    table = segment_breakdown(why, top_rows).table
    labels = list(why.contributions.index[top_rows.kept])
    extra = ([OTHERS] if top_rows.others else []) + ([RESIDUAL] if has_residual(why) else [])
    labels += [f"({name})" if name in labels else name for name in extra]
    return table.set_axis(
        pd.Index(labels, object, name=", ".join(why.by) or None, tupleize_cols=False)
    )


def segment_breakdown(why: Explanation, top_rows: TopRows, **more: Floats) -> Breakdown:
    """Return a row for each kept segment. `more` are further columns, over all segments."""
    segments = segments_at(why, top_rows.kept)
    names = [", ".join(map(value_name, segment.values())) or "all" for segment in segments]
    if top_rows.others:
        names.append(f"{OTHERS} ({top_rows.others:,})")
    figures = segment_figures(why, top_rows) | {name: top_rows.sum(more[name]) for name in more}
    heading = ", ".join(map(printable, why.by)) or "segment"
    return _with_residual(why, heading, names, len(segments), figures)


def segment_figures(why: Explanation, top_rows: TopRows) -> dict[str, Floats]:
    """Return columns with a figure for each kept row, and for "others"."""
    levels = why.segment_values().to_numpy()[top_rows.kept]
    if top_rows.others:
        levels = np.vstack([levels, why.grouping.pooled_values(top_rows.rest)])
    effects = why.effect_estimate.summed(top_rows.sum)
    totals = why.estimate.row_sums().summed(top_rows.sum)
    figures = {"reference": levels[:, 0], "target": levels[:, 1], "contribution": totals.values}
    figures["effect"] = effects.values
    if has_rate_mix(why):
        figures["rate"], figures["mix"] = top_rows.sum(why.rate_mix().to_numpy()).T
    return figures | uncertainty(totals) | uncertainty(effects, "effect_")


def submeasure_breakdown(why: Explanation) -> Breakdown:
    """Return a row for each sub-measure of an explanation that has no dimensions."""
    row = why.estimate.summed(lambda table: table[0])
    names = [printable(name) for name in why.contributions.columns]
    figures = {"effect": row.values, **uncertainty(row, "effect_")}
    return _with_residual(why, "sub-measure", names, len(names), figures)


def uncertainty(estimate: Estimate, prefix: str = "") -> dict[str, Floats]:
    """Return the columns `stderr` and `spread`, where they apply."""
    columns = {"stderr": estimate.stderr, "spread": estimate.spread}
    return {prefix + name: values for name, values in columns.items() if values is not None}


def _with_residual(
    why: Explanation, heading: str, names: list[str], named: int, figures: dict[str, Floats]
) -> Breakdown:
    """Build a breakdown, with a last row for the residual if the method leaves one."""
    if has_residual(why):
        sums = [name for name in ("contribution", "effect") if name in figures]
        last: dict[str, float] = {name: why.change - figures[name].sum() for name in sums}
        figures = {name: np.append(figures[name], last.get(name, np.nan)) for name in figures}
        names = [*names, RESIDUAL]
    return Breakdown.of(why, heading, names, named, figures)


@dataclass(frozen=True)
class Step:
    """One part of a product's change: a factor, or a step of the price bridge."""

    name: str
    parts: Estimate
    """Each segment's part of the step."""
    factor: Explanation | None
    """The factor that moved, for all but the bridge's mix, new and gone."""

    @property
    def effect(self) -> float:
        return float(self.parts.values.sum())


def has_bridge(why: Explanation) -> bool:
    """Return True if reports show the price bridge: for quantity × price, by one dimension.

    With several dimensions the leaves are no items: thin ones come and go by chance.
    """
    return len(why.by) == 1 and bool(_quantity_and_price_factors(why))


def steps_of(why: Explanation) -> list[Step]:
    """Return the steps of the bridge if there is one, or else the factors of a product, if any."""
    if not has_bridge(why):
        return [Step(printable(each.name), each.parts, each.explanation) for each in why.factors]
    quantity, price = _quantity_and_price_factors(why)
    # An order over visits is no price.
    default = "rate" if Units.of(price.explanation).percent else "price"
    volume, own, mix, new, gone = map(Estimate, why.bridge().to_numpy().T)
    steps = [
        Step(_step_name(quantity, "volume"), volume, quantity.explanation),
        Step(_step_name(price, default), own, price.explanation),
        Step("mix", mix, None),
    ]
    turnover = [Step("new", new, None), Step("gone", gone, None)]
    return steps + [step for step in turnover if step.parts.values.any()]


def step_breakdown(why: Explanation, steps: list[Step]) -> Breakdown:
    """Return a row for each step of a product."""
    totals = [step.parts.summed(lambda parts: parts.sum(keepdims=True)) for step in steps]
    figures = {"effect": [step.effect for step in steps]}
    errors = [uncertainty(total, "effect_") for total in totals]
    if all("effect_spread" in each for each in errors):
        figures["effect_spread"] = list(np.concatenate([each["effect_spread"] for each in errors]))
    heading = "bridge" if has_bridge(why) else "factor"
    return Breakdown.of(why, heading, [step.name for step in steps], len(steps), figures)


def _quantity_and_price_factors(why: Explanation) -> list[ExplainedFactor]:
    """Return the quantity and the price, or an empty list if the measure is not their product."""
    places = quantity_and_price([each.explanation.grouping for each in why.factors])
    return [why.factors[place] for place in places or ()]


def _step_name(factor: ExplainedFactor, default: str) -> str:
    """Return the user's own name for a factor, or the default if it is only a formula."""
    return default if "(" in factor.name else printable(factor.name)
