"""A result cut down to a few rows that make up the change, from which every display derives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rca_shapley.arrays import Floats, Ints, Mask, is_negligible, total_by
from rca_shapley.errors import check_whole
from rca_shapley.output import printable
from rca_shapley.reports.names import OTHERS, RESIDUAL, segment_name, segments_at
from rca_shapley.reports.units import Units
from rca_shapley.results.explanation import Explanation
from rca_shapley.results.localization import Cause, Localization

Result = Explanation | Localization


@dataclass(frozen=True)
class Breakdown:
    """Named rows, then "others" if any are left out, then the residual if there is one."""

    why: Explanation
    units: Units
    names: list[str]
    """A name for every row."""
    segments: list[dict[str, Any]]
    """The segment of each named row."""
    table: pd.DataFrame
    """`contribution` and `share`, and whichever other figures the result has."""

    @property
    def named(self) -> int:
        return len(self.segments)

    @property
    def worth_showing(self) -> bool:
        """Whether the rows say more than the total does."""
        return self.named > 1 or any(self.segments)


@dataclass(frozen=True)
class Folding:
    """The rows of an explanation that are kept, in order. The rest become one last row."""

    kept: Ints
    rest: Mask

    @classmethod
    def of(cls, why: Explanation, top: int | None) -> "Folding":
        """Keep the largest contributions of either sign, or with no `top` all rows as they are."""
        sizes = np.abs(segment_totals(why))
        kept = np.arange(len(sizes))
        if top is not None:
            check_whole("top", top, least=1)
            if top < len(sizes):
                kept = np.flatnonzero(sizes >= np.partition(sizes, -top)[-top])
            kept = kept[np.argsort(-sizes[kept], kind="stable")[:top]]
        rest = np.ones(len(sizes), bool)
        rest[kept] = False
        return cls(kept, rest)

    @property
    def others(self) -> int:
        return len(self.rest) - len(self.kept)

    def sum(self, values: Floats) -> Floats:
        if not self.others:
            return values[self.kept]
        return np.concatenate([values[self.kept], values[self.rest].sum(axis=0, keepdims=True)])

    def stderr(self, errors: Floats) -> Floats:
        """Sampling errors combine as if independent, as they do in a roll-up."""
        return np.sqrt(self.sum(errors**2))

    def spread(self, per_reference: Floats) -> Floats:
        return self.sum(np.moveaxis(per_reference, 0, -1)).std(axis=-1, ddof=1)


def explanation_of(result: Result) -> Explanation:
    return result.explanation if isinstance(result, Localization) else result


def segment_totals(why: Explanation) -> Floats:
    return why.contributions.to_numpy().sum(axis=1)


def has_rate_mix(why: Explanation) -> bool:
    return why.kind == "ratio" and bool(why.by)


def has_residual(why: Explanation) -> bool:
    """Whether the contributions miss the change by more than rounding error."""
    gross = np.abs(why.contributions.to_numpy()).sum()
    # Sampled values are sums of thousands of terms, each with its own rounding error.
    ends = why.reference_value, why.target_value
    return not why.exact and not is_negligible(why.residual, 1000 * gross, *ends)


def breakdown(result: Result, top: int) -> Breakdown:
    """The causes of a localization; an explanation's top segments, or else its sub-measures."""
    if isinstance(result, Localization):
        check_whole("top", top, least=1)
        return cause_breakdown(result, result.causes[:top])
    if not result.by and result.contributions.shape[1] > 1:
        return _submeasure_breakdown(result)
    return segment_breakdown(result, Folding.of(result, top))


def top_segments(why: Explanation, count: int) -> pd.DataFrame:
    """The rows that contribute most, then "others" and any residual."""
    check_whole("count", count, least=1)
    folding = Folding.of(why, count)
    table = segment_breakdown(why, folding).table
    labels = list(why.contributions.index[folding.kept])
    extra = [OTHERS] * bool(folding.others) + [RESIDUAL] * has_residual(why)
    labels += [f"({name})" if name in labels else name for name in extra]
    return table.set_axis(
        pd.Index(labels, object, name=", ".join(why.by) or None, tupleize_cols=False)
    )


def segment_breakdown(why: Explanation, folding: Folding) -> Breakdown:
    segments = segments_at(why, folding.kept)
    names = [segment_name(segment) for segment in segments]
    names += [f"{OTHERS} ({folding.others:,})"] * bool(folding.others)
    return _complete(why, names, segments, segment_figures(why, folding))


def segment_figures(why: Explanation, folding: Folding) -> dict[str, Floats]:
    """Columns with a figure for each kept row, and for "others"."""
    levels = why.segment_values().to_numpy()[folding.kept]
    if folding.others:
        levels = np.vstack([levels, why.grouping.pooled_levels(folding.rest)])
    figures = {
        "reference": levels[:, 0],
        "target": levels[:, 1],
        "contribution": folding.sum(segment_totals(why)),
    }
    if has_rate_mix(why):
        figures["rate"], figures["mix"] = folding.sum(why.rate_mix().to_numpy()).T
    if why.estimate.stderr is not None:
        figures["stderr"] = folding.stderr(np.linalg.norm(why.estimate.stderr, axis=1))
    if why.estimate.per_reference is not None:
        figures["spread"] = folding.spread(why.estimate.per_reference.sum(axis=2))
    return figures


def cause_breakdown(where: Localization, causes: Sequence[Cause]) -> Breakdown:
    why, cube = where.explanation, where.cube
    owner = np.full(len(cube), len(causes))
    for position in reversed(range(len(causes))):
        owner[cube.mask(causes[position].segment)] = position
    rest = owner == len(causes)
    rows = len(causes) + bool(rest.any())

    def column(field: str, others: float) -> Floats:
        return np.array([*(getattr(cause, field) for cause in causes), others], float)[:rows]

    def total(values: Floats) -> Floats:
        return total_by(owner, values, rows)

    before, after = cube.values(rest) if rest.any() else (np.nan, np.nan)
    figures = {
        "reference": column("reference_value", before),
        "target": column("target_value", after),
        "contribution": total(segment_totals(why)),
    }
    if has_rate_mix(why):
        figures["rate"], figures["mix"] = map(total, why.rate_mix().to_numpy().T)
    if why.estimate.stderr is not None:
        figures["stderr"] = np.sqrt(total((why.estimate.stderr**2).sum(axis=1)))
    figures["size"] = column("size", cube.exposure[rest].sum() / (cube.exposure.sum() or 1))
    if any(cause.evidence is not None for cause in causes):
        figures["evidence"] = column("evidence", np.nan)
    names = [_cause_name(cause) for cause in causes] + [OTHERS if causes else "all"]
    return _complete(why, names[:rows], [dict(cause.segment) for cause in causes], figures)


def _cause_name(cause: Cause) -> str:
    status = "" if cause.status == "changed" else f" ({cause.status})"
    return segment_name(cause.segment) + status


def _submeasure_breakdown(why: Explanation) -> Breakdown:
    figures = {"contribution": why.contributions.to_numpy()[0]}
    if why.estimate.stderr is not None:
        figures["stderr"] = why.estimate.stderr[0]
    if why.estimate.per_reference is not None:
        figures["spread"] = why.estimate.per_reference[:, 0].std(axis=0, ddof=1)
    names = [printable(name) for name in why.contributions.columns]
    return _complete(why, names, [{} for _ in names], figures)


def _complete(
    why: Explanation, names: list[str], segments: list[dict[str, Any]], figures: dict[str, Floats]
) -> Breakdown:
    table, units = pd.DataFrame(figures), Units.of(why)
    if has_residual(why):
        table.loc[len(table), "contribution"] = why.residual
        names = [*names, RESIDUAL]
    change = why.change if units.moved(why.change) else np.nan
    table.insert(table.columns.get_loc("contribution") + 1, "share", table["contribution"] / change)
    return Breakdown(why, units, names, segments, table)
