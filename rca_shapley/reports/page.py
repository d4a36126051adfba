"""A result as one self-contained page, and as a fragment for a notebook."""

from pathlib import Path
from typing import Any

from markupsafe import Markup

from rca_shapley.errors import RcaError
from rca_shapley.output import Destination, printable, write_text
from rca_shapley.reports import remarks
from rca_shapley.reports.cells import columns_of, result_grid
from rca_shapley.reports.drill import drill_data
from rca_shapley.reports.grid import Cell, Grid
from rca_shapley.reports.html import figure_svg, render
from rca_shapley.reports.names import period_names, segment_name
from rca_shapley.reports.sentence import sentence
from rca_shapley.reports.tables import Result, breakdown, explanation_of, has_rate_mix
from rca_shapley.reports.units import Units, counted, share_text
from rca_shapley.results.explanation import Explanation
from rca_shapley.results.localization import Localization

_ROWS = 10
_DATA_SUFFIXES = {".csv", ".tsv", ".gz", ".parquet", ".json", ".jsonl", ".ndjson", ".xlsx", ".xls"}
_CAPTIONS = {
    "waterfall": "From the reference to the target, one contribution at a time. Orange raises the "
    "measure and blue lowers it.",
    "history": "The measure in each cause and outside them. The shaded period is the target.",
    "rate_mix": "Rate is the effect of a segment's own value changing. Mix is the effect of its "
    "weight changing, given that it lies above or below the overall value.",
    "heatmap": "Each segment's contribution through each aggregate of the formula.",
}
_METHODS = {
    "linear": "The measure is a weighted sum, so each contribution is that part's own change.",
    "aumann": "All parts move together in a straight line from their reference to their target "
    "values, and each is credited with its effect along the way (the Aumann–Shapley value).",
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
    if path is not None and Path(path).suffix.lower() in _DATA_SUFFIXES and Path(path).exists():
        raise RcaError(
            f"{path} looks like data, and the page would replace it. Name an .html file."
        )
    why = explanation_of(result)
    where = result if isinstance(result, Localization) else None
    page = render(
        "result.html",
        **_summary(result, max(_ROWS, len(where.causes) if where else 0)),
        measure=printable(why.measure),
        localized=where is not None,
        tiles=_tiles(why),
        figures=_figures(result),
        drill=drill_data(why) if why.by else None,
        alternatives=_alternatives(where) if where and where.alternatives else None,
        method_meaning=_METHODS.get(why.method, ""),
        uncertainty=_uncertainty(why),
        caution=remarks.CAUTION,
    )
    if path is not None:
        write_text(path, page)
    return page


def notebook_html(result: Result) -> str:
    """The sentence and the table, with no script and no style that reaches other cells."""
    return render("notebook.html", **_summary(result, _ROWS))


def _summary(result: Result, top: int) -> dict[str, Any]:
    rows = breakdown(result, top)
    # On a phone the later columns are out of sight until the table is scrolled.
    columns = sorted(columns_of(rows), key=lambda name: name not in ("contribution", "share"))
    why = rows.why
    splits = [remarks.rate_and_mix(why, rows.units)]
    if isinstance(result, Localization):
        splits += remarks.equivalents(result, top)
    else:
        splits.append(remarks.by_submeasure(why, rows.units))
    return {
        "sentence": sentence(result),
        "periods": remarks.periods(why),
        "grid": result_grid(result, rows, columns) if rows.worth_showing else None,
        "splits": [line for line in splits if line],
        "legend": " ".join(remarks.legend(rows, columns)),
        "method": remarks.method(result),
        "notes": [printable(note) for note in why.notes],
    }


def _tiles(why: Explanation) -> list[tuple[str, str, str]]:
    units = Units.of(why)
    (before, after), (earlier, later) = units.ends(why), period_names(why)
    if len(why.reference_periods) > 1:
        earlier = f"mean of {len(why.reference_periods)} periods"
    over = f"over {counted(len(why.contributions), 'segment')}" if why.by else ""
    return [
        ("Reference", before, "" if earlier == "reference" else earlier),
        ("Target", after, "" if later == "target" else later),
        ("Change", units.amount(why.change), over),
        ("Method", printable(why.method), "exact" if why.exact else "not exact"),
    ]


def _figures(result: Result) -> list[tuple[Markup, str]]:
    from rca_shapley.reports.style import figure_of

    why, kinds = explanation_of(result), ["waterfall"]
    localized = isinstance(result, Localization)
    kinds += ["history"] * localized
    kinds += ["rate_mix"] * (has_rate_mix(why) and breakdown(result, 1).worth_showing)
    kinds += ["heatmap"] * (not localized and bool(why.by) and why.contributions.shape[1] > 1)
    figures = []
    for kind in kinds:
        figure = figure_of(result.plot(kind))
        figures.append((figure_svg(figure, _CAPTIONS[kind]), _CAPTIONS[kind]))
    return figures


def _alternatives(where: Localization) -> Grid:
    units = Units.of(where.explanation)
    totals = [sum(cause.contribution for cause in causes) for causes in where.alternatives]
    decimals, largest = units.decimals(totals), max(map(abs, totals)) or 1.0
    rows = []
    for rank, (causes, total) in enumerate(zip(where.alternatives, totals, strict=True), 1):
        share = total / where.change if units.moved(where.change) else None
        rows.append(
            [
                Cell(f"{rank}. " + "; ".join(segment_name(each.segment) for each in causes), -rank),
                Cell(units.effect(total, decimals), total, total / largest),
                Cell("" if share is None else share_text(share), share),
            ]
        )
    return Grid(["answer", "contribution", "share"], rows)


def _uncertainty(why: Explanation) -> list[str]:
    lines = []
    if why.estimate.stderr is not None:
        lines.append(
            "The error column gives each row's standard error, taking its parts as independent. "
            "A larger budget makes it smaller."
        )
    elif why.exact:
        lines.append("Nothing was sampled, and the contributions add up to the change.")
    if why.estimate.per_reference is None and len(why.reference_periods) > 1:
        lines.append(
            f"The reference is the mean of {len(why.reference_periods)} periods. The history "
            "plot shows how much they vary."
        )
    elif why.estimate.per_reference is None:
        lines.append(
            "There is one reference, so the contributions carry no measure of usual variation. "
            "Give several references to see their spread."
        )
    else:
        spread = Units.of(why).amount(
            why.estimate.per_reference.sum(axis=(1, 2)).std(ddof=1), sign=""
        )
        lines.append(
            f"Contributions are averaged over {len(why.estimate.per_reference)} references, across which "
            f"the measure has a standard deviation of {spread}."
        )
    return lines
