"""Formatting a breakdown as one of a report's tables."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rca_shapley.reports import footnotes
from rca_shapley.reports.breakdown import Breakdown, Step, has_residual
from rca_shapley.reports.formatting import RESIDUAL, Cell, Grid, Units, effect_word, share_text
from rca_shapley.results.explanation import Explanation

_ERRORS = ("effect_stderr", "stderr")
_UNCERTAINTIES = (*_ERRORS, "effect_spread")
_NOT_EFFECTS = ("reference", "target", "share", "size", "evidence", "spread", *_UNCERTAINTIES)
# When effects nearly cancel, their shares of what is left tell nothing.
_MAX_SHARE = 10


@dataclass(frozen=True)
class ReportTable:
    """One table of a report: a grid with a title, a legend, and keys by which to choose columns."""

    title: str
    grid: Grid
    columns: Sequence[str]
    """A key for each column after the first."""
    legend: Mapping[str, str]
    """What some of the columns mean, by key."""

    def only(self, columns: Sequence[str]) -> "ReportTable":
        """Return the table with just its first column and these, in this order."""
        places = [0, *(self.columns.index(column) + 1 for column in columns)]
        rows, footer = (
            [[cells[place] for place in places] for cells in lines]
            for lines in (self.grid.rows, self.grid.footer)
        )
        headers = [self.grid.headers[place] for place in places]
        grid = replace(self.grid, headers=headers, rows=rows, footer=footer)
        return replace(self, grid=grid, columns=columns)


def legend_of(tables: Sequence[ReportTable]) -> str:
    """Join the explanations of the columns that some tables show, each once."""
    lines = (t.legend[key] for t in tables for key in t.legend if key in t.columns)
    return " ".join(dict.fromkeys(lines))


def breakdown_table(
    title: str, rows: Breakdown, *, total: bool = True, headings: Mapping[str, str] | None = None
) -> ReportTable:
    """Format a breakdown, with a row of totals by default. `headings` renames columns, by key."""
    why, columns, formats = rows.why, _shown_columns(rows), _formats(rows)
    before, after = footnotes.period_headings(why)
    titles = {"reference": before, "target": after, "effect": effect_word(why)}
    titles |= {"effect_spread": "spread", **dict.fromkeys(_ERRORS, "error"), **(headings or {})}
    largest = np.abs(rows.table["effect"]).max() or 1.0

    def cell(column: str, value: float) -> Cell:
        if not math.isfinite(value):
            return Cell(formats[column](value))
        return Cell(formats[column](value), value, value / largest if column == "effect" else None)

    lines = [
        [Cell(name), *map(cell, columns, values)]
        for name, values in zip(rows.names, rows.table[columns].to_numpy().tolist(), strict=True)
    ]
    if has_residual(why) and rows.names[rows.named :][-1:] == [RESIDUAL]:
        lines[-1][1:] = [Cell("") if each.value is None else each for each in lines[-1][1:]]
    if total:
        sums = _totals(rows)
        cells = (Cell(formats[name](sums[name]) if name in sums else "") for name in columns)
        lines.append([Cell("total"), *cells])
    headers = [rows.heading, *(titles.get(column, column) for column in columns)]
    grid = Grid(headers, lines[: rows.named], lines[rows.named :])
    return ReportTable(title, grid, columns, footnotes.legend(rows))


def with_factor_levels(table: ReportTable, why: Explanation, steps: list[Step]) -> ReportTable:
    """Put each factor's two values, in its own units, before its effect."""
    grid, ends = table.grid, [Units.of(why).ends(why)]
    ends[:0] = [Units.of(s.factor).ends(s.factor) if s.factor else ("", "") for s in steps]
    *rows, total = [
        [name, *map(Cell, levels), *cells]
        for (name, *cells), levels in zip([*grid.rows, *grid.footer], ends, strict=True)
    ]
    headers = [grid.headers[0], *footnotes.period_headings(why), *grid.headers[1:]]
    columns = ["reference", "target", *table.columns]
    return replace(table, grid=Grid(headers, rows, [total]), columns=columns)


def effect_format(rows: Breakdown) -> Callable[..., str]:
    """Return a function that writes effects with the decimals that the named rows need."""
    units, effects = rows.units, rows.table[_effect_columns(rows)].to_numpy()
    named = effects[: rows.named or None]
    decimals = units.decimals(named if units.moved(named).any() else effects)
    return partial(units.effect, decimals=decimals)


def _shown_columns(rows: Breakdown) -> list[str]:
    """Return the keys of the columns that have something to show."""
    table, hidden = rows.table, ["spread", "contribution", "stderr"]
    if (table["share"].abs() > _MAX_SHARE).any():
        hidden.append("share")
    shown = [name for name in table if name in _ERRORS or table[name].notna().any()]
    # A ratio's effects are the same by any method, so the one asked for gets its own columns.
    asked = ["contribution", "stderr"] if footnotes.has_own_contributions(rows.why) else []
    return [name for name in shown if name not in hidden] + [n for n in asked if n in shown]


def _effect_columns(rows: Breakdown) -> list[str]:
    """Return the shown columns that hold parts of the change, and so add up."""
    return [name for name in _shown_columns(rows) if name not in _NOT_EFFECTS]


def _formats(rows: Breakdown) -> dict[str, Callable[[float], str]]:
    """Return the function that writes each column's values, by key."""
    units, why, effect = rows.units, rows.why, effect_format(rows)
    levels = rows.table.reindex(columns=["reference", "target"]).to_numpy()[: rows.named or None]
    decimals = units.decimals(levels, digits=4)
    if units.moved(why.change) and not (units.whole and decimals == 0):
        decimals = max(decimals, min(units.decimals([why.change], digits=2), decimals + 3))
    special: dict[str, Callable[[float], str]] = {
        **dict.fromkeys(("reference", "target"), partial(units.level, decimals=decimals)),
        **dict.fromkeys(("share", "size"), share_text),
        **dict.fromkeys(_UNCERTAINTIES, partial(_plus_minus, units, effect)),
        "evidence": lambda value: "" if math.isnan(value) else f"{value:,.1f}",
    }
    return defaultdict(lambda: effect, special)


def _plus_minus(units: Units, effect: Callable[..., str], value: float) -> str:
    """Write an uncertainty as "±x", with more digits if it would otherwise read as zero."""
    if math.isnan(value):
        return "unknown"
    text = effect(value, sign="±")
    if text.strip("±0.") or not units.moved(value):
        return text
    return "±" + np.format_float_positional(value * units.scale, 1, fractional=False, trim="-")


def _totals(rows: Breakdown) -> dict[str, float]:
    """Return the figures of the row of totals, by column."""
    why = rows.why
    totals = {name: rows.table[name].sum() for name in _effect_columns(rows)}
    totals |= {"reference": why.reference_value, "target": why.target_value}
    totals |= {"effect": why.change, "share": 1.0}
    if (spread := why.estimate.summed(np.sum).spread) is not None:
        totals["effect_spread"] = float(spread)
    return totals
