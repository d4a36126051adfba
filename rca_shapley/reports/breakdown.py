"""A result cut down to a few rows that make up the change, from which every display derives.

The steps from reference to target of a product: its factors, or the bridge.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rca_shapley.arrays import Floats, is_negligible
from rca_shapley.errors import check_whole
from rca_shapley.output import printable
from rca_shapley.reports.formatting import (
    OTHERS,
    RESIDUAL,
    Folding,
    Units,
    segments_at,
    value_name,
)
from rca_shapley.results.base import Estimate
from rca_shapley.results.bridge import quantity_and_price
from rca_shapley.results.explanation import ExplainedFactor, Explanation
from rca_shapley.results.incidents import Incidents
from rca_shapley.results.localization import Localization

Result = Explanation | Localization | Incidents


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
        table, units = pd.DataFrame(figures), Units.of(why)
        change = why.change if units.moved(why.change) else np.nan
        table.insert(table.columns.get_loc("effect") + 1, "share", table["effect"] / change)
        return cls(why, units, heading, names, named, table)


def explanation_of(result: Result) -> Explanation:
    return result if isinstance(result, Explanation) else result.explanation


def effects_of(why: Explanation) -> Floats:
    return why.effect_estimate.values


def has_rate_mix(why: Explanation) -> bool:
    return why.kind == "ratio" and bool(why.by)


def has_residual(why: Explanation) -> bool:
    """Whether the contributions miss the change by more than rounding error."""
    # A sampled value is a sum of thousands of terms, each with its own rounding error.
    gross = 1000 * np.abs(why.estimate.values).sum()
    ends = why.reference_value, why.target_value
    return not why.exact and not is_negligible(why.residual, gross, *ends)


def top_segments(why: Explanation, count: int) -> pd.DataFrame:
    """The rows with the largest effects, then "others" and any residual."""
    check_whole("count", count, least=1)
    folding = Folding.of(effects_of(why), count)
    table = segment_breakdown(why, folding).table
    labels = list(why.contributions.index[folding.kept])
    extra = [OTHERS] * bool(folding.others) + [RESIDUAL] * has_residual(why)
    labels += [f"({name})" if name in labels else name for name in extra]
    return table.set_axis(
        pd.Index(labels, object, name=", ".join(why.by) or None, tupleize_cols=False)
    )


def segment_breakdown(why: Explanation, folding: Folding, **more: Floats) -> Breakdown:
    """`more` are further columns, with a figure for every segment."""
    segments = segments_at(why, folding.kept)
    names = [", ".join(map(value_name, segment.values())) or "all" for segment in segments]
    names += [f"{OTHERS} ({folding.others:,})"] * bool(folding.others)
    figures = segment_figures(why, folding) | {name: folding.sum(more[name]) for name in more}
    heading = ", ".join(map(printable, why.by)) or "segment"
    return _with_residual(why, heading, names, len(segments), figures)


def segment_figures(why: Explanation, folding: Folding) -> dict[str, Floats]:
    """Columns with a figure for each kept row, and for "others"."""
    levels = why.segment_values().to_numpy()[folding.kept]
    if folding.others:
        levels = np.vstack([levels, why.grouping.pooled_levels(folding.rest)])
    effects = why.effect_estimate.summed(folding.sum)
    totals = why.estimate.row_sums().summed(folding.sum)
    figures = {"reference": levels[:, 0], "target": levels[:, 1], "contribution": totals.values}
    figures["effect"] = effects.values
    if has_rate_mix(why):
        figures["rate"], figures["mix"] = folding.sum(why.rate_mix().to_numpy()).T
    return figures | uncertainty(totals) | uncertainty(effects, "effect_")


def submeasure_breakdown(why: Explanation) -> Breakdown:
    """For an explanation without dimensions, whose one row of contributions is all there is."""
    row = why.estimate.summed(lambda table: table[0])
    names = [printable(name) for name in why.contributions.columns]
    figures = {"effect": row.values, **uncertainty(row, "effect_")}
    return _with_residual(why, "sub-measure", names, len(names), figures)


def uncertainty(estimate: Estimate, prefix: str = "") -> dict[str, Floats]:
    """The columns `stderr` and `spread`, where they apply."""
    columns = {"stderr": estimate.stderr, "spread": estimate.spread}
    return {prefix + name: values for name, values in columns.items() if values is not None}


def _with_residual(
    why: Explanation, heading: str, names: list[str], named: int, figures: dict[str, Floats]
) -> Breakdown:
    if has_residual(why):
        sums = [name for name in ("contribution", "effect") if name in figures]
        last: dict[str, float] = {name: why.change - figures[name].sum() for name in sums}
        figures = {name: np.append(figures[name], last.get(name, np.nan)) for name in figures}
        names = [*names, RESIDUAL]
    return Breakdown.of(why, heading, names, named, figures)


@dataclass(frozen=True)
class Step:
    name: str
    parts: Estimate
    """Each segment's part of the step."""
    factor: Explanation | None
    """The factor that moved, for all but the bridge's mix, new and gone."""

    @property
    def effect(self) -> float:
        return float(self.parts.values.sum())


def has_bridge(why: Explanation) -> bool:
    """With several dimensions the leaves are no items: thin ones come and go by chance."""
    return len(why.by) == 1 and bool(_pair(why))


def steps_of(why: Explanation) -> list[Step]:
    """Empty unless the measure is a product."""
    if not has_bridge(why):
        return [Step(printable(each.name), each.parts, each.explanation) for each in why.factors]
    quantity, price = _pair(why)
    # An order over visits is no price.
    usual = "rate" if Units.of(price.explanation).percent else "price"
    volume, own, mix, new, gone = map(Estimate, why.bridge().to_numpy().T)
    steps = [
        Step(_called(quantity, "volume"), volume, quantity.explanation),
        Step(_called(price, usual), own, price.explanation),
        Step("mix", mix, None),
    ]
    comings = [Step("new", new, None), Step("gone", gone, None)]
    return steps + [step for step in comings if step.parts.values.any()]


def step_breakdown(why: Explanation, steps: list[Step]) -> Breakdown:
    totals = [step.parts.summed(lambda parts: parts.sum(keepdims=True)) for step in steps]
    figures = {"effect": [step.effect for step in steps]}
    doubts = [uncertainty(total, "effect_") for total in totals]
    if all("effect_spread" in each for each in doubts):
        figures["effect_spread"] = list(np.concatenate([each["effect_spread"] for each in doubts]))
    heading = "bridge" if has_bridge(why) else "factor"
    return Breakdown.of(why, heading, [step.name for step in steps], len(steps), figures)


def _pair(why: Explanation) -> list[ExplainedFactor]:
    places = quantity_and_price([each.explanation.grouping for each in why.factors])
    return [why.factors[place] for place in places or ()]


def _called(factor: ExplainedFactor, usual: str) -> str:
    """The user's own name for a factor, if it has one."""
    return usual if "(" in factor.name else printable(factor.name)
