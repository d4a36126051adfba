"""A result as one self-contained HTML page, and as a fragment for a notebook.

The page embeds each segment's figures, so that a reader can drill down without a server.
"""

from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup

from rca_shapley.arrays import Floats, Ints
from rca_shapley.cube.cuboid import Cuboid
from rca_shapley.errors import RcaError
from rca_shapley.measures.formula import Linear, Ratio
from rca_shapley.output import Destination, printable, write_text
from rca_shapley.reports import footnotes
from rca_shapley.reports.breakdown import Result, TopRows, effects_of, explanation_of, has_rate_mix
from rca_shapley.reports.cause_list import alternative_grid, alternative_lines
from rca_shapley.reports.footnotes import period_headings
from rca_shapley.reports.formatting import (
    OTHERS,
    Units,
    counted,
    dimension_values,
    effect_word,
    measure_name,
    value_name,
)
from rca_shapley.reports.html import figure_svg, render
from rca_shapley.reports.layout import DEFAULT_ROWS, Outline
from rca_shapley.reports.tables import ReportTable, legend_of
from rca_shapley.results.explanation import Explanation
from rca_shapley.results.incidents import Incidents
from rca_shapley.results.localization import Localization

# Keeps a page to a few megabytes. Past it, each dimension is embedded by itself.
_MAX_NUMBERS = 400_000
_MAX_VALUES = 200

_DATA_SUFFIXES = {".csv", ".tsv", ".gz", ".parquet", ".json", ".jsonl", ".ndjson", ".xlsx", ".xls"}
_CAPTIONS = {
    "waterfall": "From the reference to the target, one step at a time. Orange raises the "
    "measure and blue lowers it.",
    "history": "The measure in each cause and outside them; the last period is the target. Where "
    "there is a band, it is the usual range around what was expected.",
    "rate_mix": "Rate is the effect of a segment's own value changing. Mix is the effect of its "
    "weight changing, given that it lies above or below the overall value.",
    "heatmap": "Each segment's part of the change, through each part of the formula.",
    "timeline": "The whole measure, with its usual range around what was expected. Below it are "
    "the largest incidents: orange raised the measure and blue lowered it. A dotted line "
    "spans repeats.",
}
_METHODS = {
    "linear": "The measure is a weighted sum, so each contribution is that part's own change.",
    "aumann": "All parts move together in a straight line from their reference to their target "
    "values, and each is credited with its effect along the way (the Aumann–Shapley value).",
    "rate-mix": "The Aumann–Shapley value, with the target scaled to the reference's volume.",
    "riemann": "The Aumann–Shapley value, approximated in a finite number of steps.",
    "exact": "Each part gets its average effect over every order in which the parts could have "
    "changed (the Shapley value).",
    "permutation": "Each part gets its average effect over random orders in which the parts could "
    "have changed, an estimate of the Shapley value.",
    "kernel": "A weighted regression on random sets of changed parts estimates the Shapley value.",
    "one-step": "Each part is changed alone while the rest keep their reference values. These "
    "are not Shapley values, and need not add up to the change.",
}


def render_page(result: Result, path: Destination | None = None) -> str:
    """Return a result's page, and write it to `path` if one is given."""
    if path is not None and Path(path).suffix.lower() in _DATA_SUFFIXES and Path(path).exists():
        raise RcaError(
            f"{path} looks like data, and the page would replace it. Name an .html file."
        )
    why = explanation_of(result)
    shared = {"name": measure_name(why), "measure": printable(why.measure)}
    if isinstance(result, Incidents):
        timeline = _figure(result, "timeline")
        page = render("incidents.html", **_outline_context(result), **shared, timeline=timeline)
    else:
        page = render("result.html", **shared, **_result_context(result))
    if path is not None:
        write_text(path, page)
    return page


def notebook_html(result: Result) -> str:
    """Return the summary and the tables, with no script and no style that reaches other cells."""
    others = alternative_lines(result) if isinstance(result, Localization) else []
    return render("notebook.html", **_outline_context(result), alternatives=others)


def _outline_context(result: Result, top: int | None = None) -> dict[str, Any]:
    """Return the template variables that every page and notebook fragment has."""
    outline = Outline.of(result, top)
    tables = outline.tables if isinstance(result, Incidents) else map(_effect_first, outline.tables)
    legend = legend_of(outline.tables)
    return {
        "outline": outline,
        "tables": list(tables),
        "legend": legend,
        "caution": footnotes.CAUTION,
    }


def _effect_first(table: ReportTable) -> ReportTable:
    """Move the effect and the share to the front, where a phone shows them without scrolling."""
    return table.only(sorted(table.columns, key=lambda name: name not in ("effect", "share")))


def _result_context(result: Explanation | Localization) -> dict[str, Any]:
    """Return the variables of the template result.html."""
    why = explanation_of(result)
    where = result if isinstance(result, Localization) else None
    kinds = ["waterfall"] if where is None or where.causes else []
    if has_rate_mix(why) and kinds:
        kinds.append("rate_mix")
    split = footnotes.splits_by_submeasure(why) or bool(why.factors and why.by)
    if where is None and split:
        kinds.append("heatmap")
    others = where is not None and bool(where.causes) and len(where.alternatives) > 1
    return _outline_context(result, max(DEFAULT_ROWS, len(where.causes) if where else 0)) | {
        "localized": where is not None,
        "tiles": _tiles(why),
        "history": _figure(where, "history") if where else None,
        "figures": [_figure(result, kind) for kind in kinds],
        "drill": _drill_data(why) if why.by else None,
        "alternatives": alternative_grid(where) if where and others else None,
        "method_meaning": _METHODS.get(why.method, ""),
        "uncertainty": _uncertainty_lines(why),
    }


def _tiles(why: Explanation) -> list[tuple[str, str, str]]:
    """Return the label, the figure and the caption of each of the three headline numbers."""
    units = Units.of(why)
    (before, after), (earlier, later) = units.ends(why), footnotes.period_names(why)
    if why.comparison and why.comparison.forecast:
        earlier = "as expected"
    over = f"over {counted(len(why.contributions), 'segment')}" if why.by else ""
    return [
        ("Reference", before, "" if earlier == "reference" else earlier),
        ("Target", after, "" if later == "target" else later),
        ("Change", units.amount(why.change), over),
    ]


def _figure(result: Result, kind: str) -> tuple[Markup, str]:
    """Return one kind of plot as SVG, with its caption."""
    from rca_shapley.reports.plot_style import figure_of

    return figure_svg(figure_of(result.plot(kind)), _CAPTIONS[kind]), _CAPTIONS[kind]


def _uncertainty_lines(why: Explanation) -> list[str]:
    """Return the sentences that say how far the effects can be trusted."""
    word, each, lines = effect_word(why), why.estimate.per_reference, []
    if has_rate_mix(why):
        lines.append(
            "A segment's effect is its rate plus its mix, so traffic that grows alike everywhere "
            "is nobody's doing."
        )
    if why.estimate.stderr is not None or why.effect_estimate.stderr is not None:
        lines.append(
            "The error column gives each row's standard error, taking its parts as independent. "
            "A larger budget makes it smaller."
        )
    elif why.exact:
        lines.append(f"Nothing was sampled, and the {word}s add up to the change.")
    if each is not None:
        spread = Units.of(why).amount(each.sum(axis=(1, 2)).std(ddof=1), sign="")
        lines.append(
            f"The {word}s are averaged over {len(each)} references, across which the measure has "
            f"a standard deviation of {spread}."
        )
    elif why.grouping.cube.past is None and len(why.reference_periods) == 1:
        lines.append(
            f"There is one reference, so the {word}s carry no measure of usual variation. "
            "Give several references to see their spread."
        )
    return lines


def _drill_data(why: Explanation) -> dict[str, Any]:
    """Return the data for drill.js: tables of segments, with each dimension in just one."""
    units, references = Units.of(why), len(_effects_per_reference(why))
    deep = len(why.contributions) * (len(why.by) + 3 * references + 2) <= _MAX_NUMBERS
    if deep:
        tables = [_drill_table(why, TopRows.of(effects_of(why), None))]
    else:
        rollups = (why.rollup(dimension) for dimension in why.by)
        tables = [_drill_table(each, TopRows.of(effects_of(each), _MAX_VALUES)) for each in rollups]
    return {
        "tables": tables,
        "deep": deep,
        "percent": units.percent,
        "whole": units.whole,
        "smallest": _negligible_size(why, units),
        "change": why.change if units.moved(why.change) else 0,
        "constant": getattr(why.grouping.cube.formula, "constant", 0.0),
        "word": effect_word(why),
        "headings": period_headings(why),
    }


def _negligible_size(why: Explanation, units: Units) -> float:
    """Return the size below which a figure is not worth more decimals."""
    largest = float(np.abs(effects_of(why)).max())
    return largest * 1e-9 if units.moved(largest) else largest * len(why.contributions)


def _drill_table(why: Explanation, top_rows: TopRows) -> dict[str, Any]:
    """Return each dimension's codes and names, and the rows' figures in each period."""
    dimensions = [
        _drill_dimension(name, codes, values, top_rows.others)
        for name, (codes, values) in dimension_values(why, top_rows.kept).items()
    ]
    figures = {
        "effects": _effects_per_reference(why),
        **_numerators_and_denominators(why, why.grouping.cuboid),
    }
    return {
        "dimensions": dimensions,
        **{
            name: [_compact_numbers(top_rows.sum(row)) for row in rows]
            for name, rows in figures.items()
        },
    }


def _drill_dimension(name: str, codes: Ints, values: list[Any], others: int) -> dict[str, Any]:
    """Return one dimension's value names, "others" last, and each row's code into them."""
    return {
        "name": printable(name),
        "values": [*map(value_name, values), f"{OTHERS} ({others:,})"],
        "codes": (codes.astype(int) % len(values)).tolist() + ([len(values)] if others else []),
    }


def _effects_per_reference(why: Explanation) -> Floats:
    """Return the effects against each reference: (references, rows)."""
    each = why.effect_estimate.per_reference
    return effects_of(why)[None] if each is None else each


def _numerators_and_denominators(why: Explanation, cuboid: Cuboid) -> dict[str, Floats]:
    """Return the sums from which the page computes a sum or a ratio in any segment.

    Each is (references + 1, rows). Other kinds of measure have none.
    """
    cube, formula = why.grouping.cube, why.grouping.cube.formula
    if why.kind == "ratio" and isinstance(formula, Ratio):
        weights = {"numerators": formula.numerator, "denominators": formula.denominator}
    elif why.kind == "linear" and isinstance(formula, Linear):
        weights = {"numerators": formula.weights}
    else:
        return {}
    periods = [*why.grouping.leaf_references, cube.target]
    return {
        name: np.stack([cuboid.sum(period @ weight) for period in periods])
        for name, weight in weights.items()
    }


def _compact_numbers(values: Floats) -> list[float]:
    """Return a list in which whole numbers have no `.0`, which halves a page of counts."""
    whole = np.all(values == np.round(values)) and np.abs(values).max() < 2**53
    return (values.astype(np.int64) if whole else values).tolist()
