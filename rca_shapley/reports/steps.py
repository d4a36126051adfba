"""The steps from reference to target of a product: its factors, or the bridge."""

from dataclasses import dataclass

import numpy as np

from rca_shapley.output import printable
from rca_shapley.reports.tables import Breakdown, uncertainty
from rca_shapley.reports.units import Units
from rca_shapley.results.bridge import quantity_and_price
from rca_shapley.results.estimate import Estimate
from rca_shapley.results.explanation import ExplainedFactor, Explanation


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
