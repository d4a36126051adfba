"""Telling the user of the segments that have a value in only some of the compared periods.

Such a segment counts as 0, or drops out of an average, and so looks like a change in the measure.
"""

from collections import defaultdict

import numpy as np
import pandas as pd
from sqlglot import exp

from rca_shapley.arrays import Floats, Ints, Mask, is_negligible
from rca_shapley.errors import listing
from rca_shapley.measures.submeasures import SubMeasure
from rca_shapley.periods.timeline import Span
from rca_shapley.query.build_cube import CubeResult
from rca_shapley.query.group_by import Totals, group_totals
from rca_shapley.query.panel import Panel, PanelReader

_MIN_EVENTS = 10
"""In a log of events, a segment with fewer rows than this comes and goes by chance."""
_MAX_NAMED = 5


def missing_segments(
    reader: PanelReader, built: CubeResult, *, pooled: bool
) -> tuple[list[str], list[str]]:
    """Return notes and warnings that name such segments, and give the change among the others.

    Empty cells get a warning. So does a segment that left a *report*, a table whose leaves have as
    many rows in each period. Against a forecast, only the target's empty cells are looked for.
    """
    plan, panel = built.plan, built.panel
    spans = list(dict.fromkeys([*(plan.references or plan.past[-1:]), plan.target]))
    rows, empty = panel.rows[panel.slots(spans)], _empty_cells(reader, panel, spans)
    known = (rows > 0) & ~empty
    if not plan.references:
        known = np.stack([known[0], known[0] & ~empty[-1]])
    complete, used = known.all(axis=0), known.any(axis=0)
    if not complete.any() or complete.sum() == used.sum():
        return [], []
    is_dense = len(panel.codes) == 1 or 2 * complete.sum() >= used.sum()
    is_report = is_dense and np.mean(np.ptp(rows[:, complete], axis=0) == 0) > 0.9
    sizes = rows.max(axis=0) * used
    missing, names = _name_missing(built, known, sizes, 1 if is_report else _MIN_EVENTS)
    if not names:
        return [], []
    parts = [f"in {spans[at].label} for {each}" for at, each in names.items()]
    text = f"There is no value {'; nor '.join(parts[-_MAX_NAMED:])}."
    if plan.references:
        text += _change_among(built, ~missing, pooled=pooled)
    is_warning = empty[:, missing].any() or (is_report and len(spans) - 1 in names)
    return ([], [text]) if is_warning else ([text], [])


def is_plain_sum(part: SubMeasure) -> bool:
    """Return True for a sum with no condition of its own, which should have a value on each row."""
    summed = part.operation == "sum" or part.semi_additive
    return summed and not part.condition and not part.arguments[0].find(exp.Case, exp.If)


def _empty_cells(reader: PanelReader, panel: Panel, spans: list[Span]) -> Mask:
    """Return a mask (spans, leaves) of the cells in which a sub-measure lost its value to NULLs.

    The panel has 0 for a sum of NULLs, so if it has any of those, a sum that is 0 in only some
    spans is read again.
    """
    slots, parts = panel.slots(spans), reader.measure.submeasures
    values, filled = panel.values[slots], panel.rows[slots, :, None] > 0
    nulls = np.isnan(values) & [not part.condition for part in parts]
    zeros = (values == 0) & filled & values.any(axis=0) & list(map(is_plain_sum, parts))
    zeros &= panel.has_empty_cells
    if zeros.any() and panel.codes:
        source = reader.raw if reader.timeline.splits(spans) else reader.source
        totals = group_totals(source.rows(reader.timeline, spans, reader.measure), reader.measure)
        for place in np.flatnonzero(zeros.any(axis=(0, 1))):
            is_null = np.asarray(totals.result[f"v{place}"].is_null())
            leaves = _same_leaves(panel, totals, totals.leaves[is_null])
            nulls[totals.slots[is_null][leaves >= 0], leaves[leaves >= 0], place] = True
    return np.any(nulls & filled & np.any(filled & ~nulls, axis=0), axis=2)


def _same_leaves(panel: Panel, totals: Totals, leaves: Ints) -> Ints:
    """Return the panel's number for each of some leaves of another query, or -1 if it has none."""
    theirs = [
        pd.Index(own, object).get_indexer(pd.Index(levels, object))[codes[leaves]]
        for own, levels, codes in zip(panel.levels, totals.levels, totals.codes, strict=True)
    ]
    return pd.MultiIndex.from_arrays(panel.codes).get_indexer(pd.MultiIndex.from_arrays(theirs))


def _name_missing(
    built: CubeResult, known: Mask, sizes: Floats, min_size: int
) -> tuple[Mask, dict[int, str]]:
    """Return the leaves of the segments that lack a value, and their names by the span they lack.

    A whole value of one dimension is tried first, since its name is shorter than its leaves' names.
    """
    panel, dimensions = built.panel, built.cube.dimensions
    missing, axes = np.zeros(len(sizes), bool), range(len(dimensions))
    names: dict[int, list[str]] = defaultdict(list)
    counts = np.zeros(len(known), int)
    for groups, used in [*zip(panel.codes, zip(axes), strict=True), (np.arange(len(sizes)), axes)]:
        unseen = np.stack([np.bincount(groups, each) == 0 for each in known])
        size = np.bincount(groups, sizes * ~missing)
        lacking = np.flatnonzero(unseen.any(axis=0) & (size >= min_size))
        spans = len(known) - 1 - unseen[::-1].argmax(axis=0)
        counts += np.bincount(spans[lacking], minlength=len(known))
        for group in lacking[np.argsort(-size[lacking], kind="stable")][:_MAX_NAMED]:
            leaf = np.argmax(groups == group)
            terms = {dimensions[a]: panel.levels[a][panel.codes[a][leaf]] for a in used}
            shown = (f"{name}={'(missing)' if x is None else x}" for name, x in terms.items())
            names[int(spans[group])].append(" & ".join(shown))
        missing |= np.isin(groups, lacking)
    return missing, {
        span: listing(each)
        + f" and {counts[span] - len(each):,} more" * int(counts[span] > len(each))
        for span, each in sorted(names.items())
    }


def _change_among(built: CubeResult, leaves: Mask, *, pooled: bool) -> str:
    """Return a sentence with the measure's change over some leaves, or "" if that is unknown."""
    if any(part.operation == "distinct" for part in built.measure.submeasures):
        return ""  # The summary of a distinct count may hold only its Shapley values.
    with np.errstate(all="ignore"):
        *each, after = built.cube.values(leaves) if pooled else built.cube.series(leaves)
    before = float(np.mean(each))
    if not np.isfinite([before, after]).all():
        return ""
    start, end = (f"{x:,.0f}" if abs(x) >= 1000 else f"{x:.4g}" for x in (before, after))
    move = f"{'rose' if after > before else 'fell'} from {start} to {end}"
    if is_negligible(after - before, before, after):
        move = f"stayed at {end}"
    elif before > 0:
        move += f" ({after / before - 1:+.1%})"
    periods = "both periods" if len(built.plan.references) == 1 else "every period"
    return f" Among the segments present in {periods}, the measure {move}."
