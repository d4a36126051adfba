"""A breakdown as a grid of formatted cells."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from rca_shapley.output import printable
from rca_shapley.reports.grid import Cell, Grid
from rca_shapley.reports.names import period_headings, value_name
from rca_shapley.reports.tables import Breakdown, Result, has_residual
from rca_shapley.reports.units import share_text
from rca_shapley.results.localization import Localization

_EFFECTS = ("contribution", "rate", "mix")
# When contributions nearly cancel, their shares of what is left tell nothing.
_LARGEST_SHARE = 10


def columns_of(rows: Breakdown) -> list[str]:
    """The columns that have something to show."""
    table = rows.table
    if (table["share"].abs() > _LARGEST_SHARE).any():
        table = table.drop(columns="share")
    return [name for name in table if name == "stderr" or table[name].notna().any()]


def result_grid(result: Result, rows: Breakdown, columns: list[str]) -> Grid:
    heading, names = row_names(result, rows)
    before, after = period_headings(rows.why)
    headings = {"reference": before, "target": after, "stderr": "error"}
    formats = _formats(rows)
    largest = np.abs(rows.table["contribution"]).max() or 1.0

    def cell(column: str, value: float) -> Cell:
        if not math.isfinite(value):
            return Cell(formats[column](value))
        bar = value / largest if column == "contribution" else None
        return Cell(formats[column](value), value, bar)

    lines = [
        [Cell(name), *map(cell, columns, values)]
        for name, values in zip(names, rows.table[columns].to_numpy().tolist(), strict=True)
    ]
    if has_residual(rows.why):
        shown = [True, *(column in ("contribution", "share") for column in columns)]
        lines[-1] = [
            each if keep else Cell("") for each, keep in zip(lines[-1], shown, strict=True)
        ]
    totals = _totals(rows)
    total = [Cell(formats[name](totals[name]) if name in totals else "") for name in columns]
    return Grid(
        [heading, *(headings.get(column, column) for column in columns)],
        lines[: rows.named],
        [*lines[rows.named :], [Cell("total"), *total]],
    )


def row_names(result: Result, rows: Breakdown) -> tuple[str, list[str]]:
    """A heading, and each row's name under it. Dimensions that all rows share go in the heading."""
    if isinstance(result, Localization):
        return "cause", rows.names
    if not result.by:
        return "sub-measure" if rows.named > 1 else "segment", rows.names
    values = [", ".join(map(value_name, segment.values())) for segment in rows.segments]
    return ", ".join(map(printable, result.by)), values + rows.names[rows.named :]


def effect_format(rows: Breakdown) -> Callable[..., str]:
    """Writes contributions with the decimals that the named rows need."""
    table, units = rows.table, rows.units
    effects = table[[name for name in _EFFECTS if name in table]].to_numpy()
    named = effects[: rows.named or None]
    decimals = units.decimals(named if units.moved(np.abs(named).max()) else effects)
    return partial(units.effect, decimals=decimals)


def _formats(rows: Breakdown) -> dict[str, Callable[[float], str]]:
    units, why, effect = rows.units, rows.why, effect_format(rows)
    levels = rows.table.reindex(columns=["reference", "target"]).to_numpy()[: rows.named or None]
    decimals = units.decimals(levels, digits=4)
    if units.moved(why.change) and not (units.whole and decimals == 0):
        decimals = max(decimals, min(units.decimals([why.change], digits=2), decimals + 3))
    level = partial(units.level, decimals=decimals)
    return {
        **dict.fromkeys(_EFFECTS, effect),
        **dict.fromkeys(("reference", "target"), level),
        **dict.fromkeys(("share", "size"), share_text),
        **dict.fromkeys(("spread", "stderr"), partial(_plus_minus, rows, effect)),
        "evidence": lambda value: "" if math.isnan(value) else f"{value:,.1f}",
    }


def _plus_minus(rows: Breakdown, effect: Callable[..., str], value: float) -> str:
    """An uncertainty that is not zero never reads as zero."""
    text, units = effect(value, sign="±"), rows.units
    if text.strip("±0.") or not units.moved(value):
        return text
    return "±" + np.format_float_positional(value * units.scale, 1, fractional=False, trim="-")


def _totals(rows: Breakdown) -> dict[str, float]:
    why, table = rows.why, rows.table
    totals = {"reference": why.reference_value, "target": why.target_value}
    totals |= {"contribution": why.change, "share": 1.0}
    totals |= {name: table[name].sum() for name in ("rate", "mix") if name in table}
    if why.estimate.per_reference is not None:
        totals["spread"] = why.estimate.per_reference.sum(axis=(1, 2)).std(ddof=1)
    return totals
