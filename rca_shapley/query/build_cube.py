"""Building the cube of a long table: its history, its compared periods and its reference."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from rca_shapley.arrays import Floats, Mask, divide
from rca_shapley.cube import Cube, Forecast, Past
from rca_shapley.games.non_additive import CellSummaries
from rca_shapley.measures.formula import Linear
from rca_shapley.measures.measure import Measure
from rca_shapley.periods.plan import FEW_PERIODS, Plan
from rca_shapley.periods.seasons import forecast_cycles
from rca_shapley.periods.timeline import ClockTimeline, Span
from rca_shapley.query.like_for_like import scale_panel
from rca_shapley.query.limits import TooManyValues
from rca_shapley.query.long_format import PeriodScan
from rca_shapley.query.panel import Panel, PanelReader
from rca_shapley.sql.engines import DUCKDB

MAX_HISTORY_VALUES = 24_000_000
"""The history is shortened to keep periods × leaves × sub-measures within this limit."""

# Each of these cells costs a list of values, or a call of the user's function.
_MAX_VALUES_BY_OPERATION = {"quantile": 200_000, "python": 10_000}
_MAX_RAW_ROWS = 2_000_000
_FIRST_PIECE = 1_100
"""In periods. The history of a forecast is never longer, and so takes one scan."""
_PIECE_CELLS = 600_000
_EARLIER_YEARS = 3
_DAYS_AROUND = 21
_MIN_ABSENCE = 8
_RETIREMENT_P_VALUE = 1e-3
# A variance from raw sums loses twice as many digits as its mean has beyond its spread.
_MIN_VARIANCE_TO_SQUARE = 1e-5


@dataclass(frozen=True, kw_only=True)
class CubeResult:
    """A cube of a long table, and what it was built from."""

    cube: Cube
    measure: Measure
    plan: Plan
    """The plan has the history that was really read, and any references chosen from it."""
    panel: Panel
    """The panel has the aggregates as they were read, before any scaling."""
    notes: tuple[str, ...]
    approximations: tuple[str, ...] = ()
    """There is a warning here for each sub-measure whose values were rounded."""
    forecast: str | None = None
    """This describes the forecast, if the reference is one."""

    @property
    def needs_forecast(self) -> bool:
        """Whether there is a history, which serves as the reference or shows a search the noise."""
        has_history = self.cube.past is not None and self.cube.summaries is None
        return has_history or not self.plan.references

    @property
    def variance_centres(self) -> dict[str, float]:
        """Return the target's mean of each variance's argument, where E[x²] - E[x]² cancels."""
        compared = self.panel.slots([*self.plan.references, self.plan.target])
        by_period, centres = self.panel.values[compared].sum(axis=1), {}
        for key, positions in self.measure.moments.items():
            count, total, squares = by_period[:, list(positions)].T
            mean, mean_square = divide(total, count), divide(squares, count)
            cancels = mean_square - mean**2 < _MIN_VARIANCE_TO_SQUARE * mean_square
            if np.any((count > 1) & cancels):
                centres[key] = float(f"{mean[-1]:.12g}")
        return centres


def aggregate_periods(scan: PeriodScan) -> CubeResult:
    """Aggregate the history and the compared periods by leaf, and return them as a cube."""
    reader, measure = scan.reader, scan.reader.measure
    plan, history, notes = _read_history(reader, scan.plan)
    if measure.additive or plan.references:
        return _aggregate_compared(scan, plan, history, notes)
    # The cell summaries have to wait until the forecast has chosen the references.
    assert history is not None
    cube = _make_cube(reader, plan, history, CellSummaries([], measure.formula))
    return CubeResult(cube=cube, measure=measure, plan=plan, panel=history, notes=tuple(notes))


def apply_forecast(scan: PeriodScan, built: CubeResult, forecast: Forecast) -> CubeResult:
    """Keep the forecast on the cube, and make it the reference unless one was named.

    Forecasts of a non-additive measure cannot be combined over leaves. The few real periods that
    the forecast weights most become its references instead, and are aggregated here.
    """
    if not built.measure.additive:
        references = _top_weighted_periods(built.plan.past, built.panel, forecast.weights)
        plan = replace(built.plan, references=references)
        names = ", ".join(span.label for span in references)
        description = f"the mean of {names}" if len(references) > 1 else names
        built = _aggregate_compared(scan, plan, built.panel, built.notes)
        return replace(built, forecast=description)
    assert built.cube.past is not None
    cube = replace(built.cube, past=built.cube.past.with_forecast(forecast))
    if built.plan.references:
        return replace(built, cube=cube)
    assert cube.rows is not None and forecast.rows is not None
    rows = np.stack([forecast.rows, cube.rows[-1]])
    cube = replace(cube, reference=forecast.values, rows=rows)
    if scan.settings.drop_empty_leaves:
        cube = cube.take(cube.reference.any(axis=1) | (rows[-1] > 0))
    return replace(built, cube=cube, forecast=forecast.description)


def _aggregate_compared(
    scan: PeriodScan, plan: Plan, history: Panel | None, notes: Sequence[str]
) -> CubeResult:
    """Build the cube, reading the references and the target unless `history` will serve."""
    reader, measure, settings = scan.reader, scan.reader.measure, scan.settings
    compared, summaries = [*plan.references, plan.target], None
    approximations: list[str] = []
    if not measure.additive:
        sampled = any(part.operation in ("quantile", "python") for part in measure.submeasures)
        linear = isinstance(measure.formula, Linear) and not sampled
        panel, summaries, approximations = reader.summarised(
            plan.references, plan.target, closed_form=settings.closed_form_suffices and linear
        )
    elif history is not None and set(compared) <= set(history.spans):
        panel = history
    else:
        panel = reader.panel(compared)
    if history is not None and panel is not history:
        counted = [p.additive or p.operation == "distinct" for p in measure.submeasures]
        panel = panel.joined(history, np.where(counted, 0, np.nan))

    current = panel.rows[panel.slots(compared)].sum(axis=0) > 0
    if not measure.additive:
        panel = panel.keep(current)
    elif plan.past and settings.drop_retired_leaves:
        panel = panel.keep(current | ~_retired_leaves(plan, panel))
    if not (current.any() if plan.references else panel.rows.size):
        raise reader.no_rows([*(plan.references or plan.past[-1:]), plan.target])

    per_unit = bool(plan.references) and not settings.match_target_length
    rescaled = scale_panel(panel, plan, measure, per_unit=per_unit) if scan.equal_lengths else panel
    if rescaled is not panel and not plan.references:
        notes = [*notes, "Earlier periods of another length were scaled to the target's."]
    cube = _make_cube(reader, plan, rescaled, summaries)
    if cube.past is not None and measure.additive and reader.source.request.history == "recent":
        earlier_years = _read_earlier_years(reader, plan, panel)
        cube = replace(cube, past=replace(cube.past, earlier_years=earlier_years))
    return CubeResult(
        cube=cube,
        measure=measure,
        plan=plan,
        panel=panel,
        notes=tuple(notes),
        approximations=tuple(approximations),
    )


def _read_history(reader: PanelReader, plan: Plan) -> tuple[Plan, Panel | None, list[str]]:
    """Aggregate as much of the history as fits within the limits.

    Return the plan with the history that was read, its panel, and a note if it was shortened. The
    panel also holds the target and, where one query can read both, the references. It is None if no
    history was read. A history too short to forecast from becomes the plan's references.
    """
    measure, compared = reader.measure, [*plan.references, plan.target]
    if set(plan.past) <= set(compared):
        return plan, None, []
    operations = [part.operation for part in measure.submeasures]
    limit = min(
        _MAX_VALUES_BY_OPERATION.get(operation, MAX_HISTORY_VALUES) for operation in operations
    )
    min_count = 0 if plan.references else FEW_PERIODS
    count = len(plan.past)
    if "python" in operations:
        rows = plan.timeline.row_counts[-count:].mean() * plan.target.periods
        count = min(count, max(min_count, int(_MAX_RAW_ROWS / rows)))
    panel = None
    while count and panel is None:
        spans = [*plan.past[-count:], *compared]
        if not (measure.additive and _disjoint(spans)):
            spans = [*plan.past[-count:], plan.target]
        try:
            panel = (
                _read_in_pieces(reader, spans, limit) if count > min_count else reader.panel(spans)
            )
        except TooManyValues as error:
            if count <= min_count:
                raise
            size = (error.leaves or 0) * len(operations)
            fits = limit // size - len(compared) if size else count // 4
            count = max(min_count, min(fits, count - 1))
    past, notes = plan.past[len(plan.past) - count :], []
    if count < len(plan.past):
        notes.append(
            f"The history was shortened from {len(plan.past):,} to {count:,} periods, since there "
            "are so many leaves or rows."
        )
    if panel is not None:
        # The selected rows may begin later than the table's.
        filled = panel.filled(past)
        past = past[filled.argmax() :] if filled.any() else past[-FEW_PERIODS:]
        if not plan.references and len(past) <= FEW_PERIODS:
            plan = replace(plan, references=_usable_references(reader, panel, past))
    return replace(plan, past=past), panel, notes


def _read_in_pieces(reader: PanelReader, spans: list[Span], limit: int) -> Panel:
    """Aggregate some spans, and a very long history of sums piece by piece, the latest first.

    A GROUP BY takes some 200 bytes for each of its groups, and a panel a tenth of that.
    """
    is_local = reader.source.column.dialect is DUCKDB
    if (
        not (is_local and reader.measure.additive)
        or reader.timeline.row_counts.sum() < _PIECE_CELLS
    ):
        return reader.panel(spans, limit)
    panel, left = reader.panel(spans[-_FIRST_PIECE:], limit), spans[:-_FIRST_PIECE]
    while left:
        _, leaves, columns = panel.values.shape
        if leaves * columns * len(spans) > limit:
            raise TooManyValues(f"The history has over {limit:,} values.", leaves)
        count = max(_PIECE_CELLS // max(leaves, 1), 1)
        panel = panel.joined(reader.panel(left[-count:], limit), np.zeros(columns))
        left = left[:-count]
    return panel


def _read_earlier_years(reader: PanelReader, plan: Plan, panel: Panel) -> Past | None:
    """Read the weeks around the target's date in earlier years, for the leaves of a panel.

    They show whether a move comes every year. The result is None unless the target is one whole
    day, the table reaches back a year, and the values fit within the limit.
    """
    timeline, target = plan.timeline, plan.target
    if timeline.unit != "day" or target.periods > 1 or plan.past[-1].until is not None:
        return None
    dates = target.first - np.round(365.25 * np.arange(_EARLIER_YEARS, 0, -1)).astype(int)
    days = (dates[:, None] + np.arange(-_DAYS_AROUND, _DAYS_AROUND + 1)).ravel()
    days = days[np.isin(days, timeline.present) & (days < plan.past[0].first)]
    if not len(days):
        return None
    spans = timeline.spans(days, days)
    try:
        earlier = reader.panel(spans, MAX_HISTORY_VALUES // 2)
    except TooManyValues:
        return None
    # A row in each of the panel's leaves marks them among those of the earlier years.
    marks = np.ones((1, panel.rows.shape[1]))
    own = replace(
        panel, spans=[target], values=panel.values[:1], rows=marks, has_values=panel.has_values[:1]
    )
    joined = own.joined(earlier, np.zeros(panel.values.shape[2]))
    return _make_past(plan, joined.keep(joined.rows[0] > 0), spans)


def _disjoint(spans: Sequence[Span]) -> bool:
    """Return True if no two different spans share a period."""
    ordered = sorted(set(spans), key=lambda span: span.first)
    return all(one.last < other.first for one, other in pairwise(ordered))


def _usable_references(reader: PanelReader, panel: Panel, spans: list[Span]) -> list[Span]:
    """Return the spans that can be references: for a non-additive measure, those with rows."""
    filled = panel.filled(spans)
    if reader.measure.additive or not filled.any():
        return spans
    return [span for span, kept in zip(spans, filled, strict=True) if kept]


def _retired_leaves(plan: Plan, panel: Panel) -> Mask:
    """Return a mask of the leaves that used to appear regularly, and have long been gone.

    A leaf that had rows in a share p of the periods, and then none for k, is retired if k is at
    least a quarter of the history and a whole seasonal cycle, and (1 - p)^k is under 0.001. A leaf
    with no rows in the history counts as retired too.
    """
    seen = panel.rows[panel.slots(plan.past)] > 0
    periods, times = len(seen), seen.sum(axis=0)
    absence = seen[::-1].argmax(axis=0)
    cycles = [c.length for c in plan.timeline.cycles() if 3 * c.length <= periods]
    long_gone = absence >= max([_MIN_ABSENCE, periods // 4, *cycles])
    # Rare leaves stay: without them, the past of a sparse table would seem smaller than it was.
    unlikely = (1 - times / (periods - absence)) ** absence < _RETIREMENT_P_VALUE
    return (times == 0) | (long_gone & unlikely & (times >= 3))


def _top_weighted_periods(past: list[Span], history: Panel, weights: Floats) -> list[Span]:
    """Return the few periods with rows that have the largest weights, oldest first.

    A period with under a quarter of the largest weight is left out.
    """
    weights = np.where(history.filled(past), weights, -1)
    ranked = np.argsort(weights, kind="stable")[-FEW_PERIODS:]
    return [past[n] for n in np.sort(ranked[weights[ranked] >= weights.max() / 4])]


def _make_cube(
    reader: PanelReader, plan: Plan, panel: Panel, summaries: CellSummaries | None
) -> Cube:
    """Arrange a panel as a cube whose reference is the mean of the plan's references.

    If the plan has none, the target stands in as a placeholder.
    """
    *references, target = panel.slots([*(plan.references or [plan.target]), plan.target])
    history = panel.values[references]
    known = ~np.isnan(history)
    return Cube(
        dimensions=tuple(dimension.name for dimension in reader.source.dimensions),
        levels=panel.levels,
        codes=tuple(map(np.ascontiguousarray, panel.codes)),
        reference=divide(np.sum(history, axis=0, where=known), known.sum(axis=0), np.nan),
        target=panel.values[target].copy(),
        history=history if len(references) > 1 else None,
        formula=reader.measure.formula,
        rows=panel.rows[[*references, target]],
        summaries=summaries,
        past=_make_past(plan, panel, plan.past) if plan.past else None,
    )


def _make_past(plan: Plan, panel: Panel, spans: list[Span]) -> Past:
    """Return some spans' values, with each one's age, label and position in the seasons."""
    timeline, target, slots = plan.timeline, plan.target, panel.slots(spans)
    firsts = np.array([span.first for span in [*spans, target]])
    ages = np.ceil((target.first - firsts[:-1]) / target.periods).astype(int)
    if not timeline.counts_gaps and target.periods == 1:
        ages = np.arange(len(slots), 0, -1)
    cycles, settling, starts = timeline.cycles(), Past.settling, None
    if isinstance(timeline, ClockTimeline):
        grain = timeline.season_grain
        cycles = forecast_cycles(cycles, grain)
        starts = pd.DatetimeIndex(grain.to_wall(grain.edges(firsts)).astype("M8[us]"))
        step = np.median(np.diff(starts.to_numpy())) / np.timedelta64(1, "D")
        settling = max(settling, math.ceil(1 / step - 1e-9)) if step > 0 else settling
    seasons = {cycle.name: cycle.places(firsts) for cycle in cycles}
    return Past(
        values=panel.values[slots],
        rows=panel.rows[slots],
        ages=ages,
        labels=tuple(
            span.label.partition(" (to ")[0] if span.until else span.label for span in spans
        ),
        unit=timeline.unit if target.periods == 1 else f"{target.periods}-{timeline.unit} window",
        seasons={name: places for name, places in seasons.items() if np.ptp(places)},
        settling=settling,
        horizon=max(timeline.horizon, settling),
        starts=starts,
    )
