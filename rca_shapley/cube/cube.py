"""The cube: the immutable table of leaves that every search reads."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import combinations
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rca_shapley.arrays import Floats, Ints, Mask, read_only
from rca_shapley.cube.cuboid import Cuboid, group_codes
from rca_shapley.cube.past import Past
from rca_shapley.cube.segment import Segment, codes_by_value, encode, find_code
from rca_shapley.errors import RcaError, check_choice, unknown_name
from rca_shapley.games.additive import AdditiveGame, column_sums
from rca_shapley.games.base import Game, Players
from rca_shapley.measures.formula import Formula, Linear, Ratio


class ValueColumns(NamedTuple):
    """One column a side for a sum; a numerator and a denominator for a ratio."""

    real: tuple[str, ...]
    predict: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """All of them, in the order in which files have them."""
        return tuple(name for pair in zip(self.real, self.predict, strict=True) for name in pair)


SUM = ValueColumns(("real",), ("predict",))
RATIO = ValueColumns(("real_a", "real_b"), ("predict_a", "predict_b"))
LAYOUTS = (RATIO, SUM)
"""A ratio's table often has `real` and `predict` too, so it is looked for first."""


Direction = Literal["up", "down", "any"]
Kind = Literal["linear", "ratio", "differentiable", "non-additive"]

DIRECTION_SIGNS = {"up": 1, "down": -1, "any": 0}

_CACHED_INDEX_CELLS = 1 << 24


class Summaries(Protocol):
    """What a non-additive measure keeps of its rows."""

    def game(self, players: Players) -> Game: ...

    def series(self, leaves: Mask) -> Floats:
        """The measure over some leaves in each reference period, then in the target."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Cube:
    """Integer-coded leaves, with each sub-measure's reference and target values.

    A leaf is one combination of values of all dimensions. A search is given a cube, and
    `Cube.from_leaves` builds one. Its arrays are read-only.

    Attributes:
        dimensions: Their names.
        levels: Each dimension's values, sorted.
        codes: For each dimension, each leaf's position in its levels.
        reference: (leaves, sub-measures): the forecast, or the mean of the reference periods.
        target: The same in the target period.
        formula: The measure as a function of the sub-measures' totals.
        history: (periods, leaves, sub-measures): the reference periods, if several, oldest first.
        direction: The sign of the causes that the user asks for: "up", "down" or "any".
        given_forecast: Each leaf's forecast of the measure, if not the formula of `reference`.
        rows: (periods + 1, leaves): source rows in each reference period, then in the target.
        summaries: What a non-additive measure keeps of its rows. The tables then hold each leaf's
            own values, or NaN if it has none.
        past: The long history before the target, whatever the reference is; or None. Its `values`
            are (periods, leaves, sub-measures), oldest first, and its `ages` say how many periods
            of the calendar each lies before the target.

    Example:
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> labels = pd.DataFrame({"cdn": list("aabb"), "os": ["ios", "web"] * 2})
        >>> cube = rca.Cube.from_leaves(labels, reference=[10, 20, 30, 40], target=[3, 6, 31, 39])
        >>> cube.values(cube.mask({"cdn": "a"}))
        (30.0, 9.0)
    """

    dimensions: tuple[str, ...]
    levels: tuple[tuple[Any, ...], ...]
    codes: tuple[Ints, ...]
    reference: Floats
    target: Floats
    formula: Formula
    history: Floats | None = None
    direction: Direction = "any"
    given_forecast: Floats | None = None
    rows: Floats | None = None
    summaries: Summaries | None = None
    past: Past | None = None

    def __post_init__(self) -> None:
        check_choice("direction", self.direction, DIRECTION_SIGNS)
        for name in ("reference", "target", "history", "given_forecast", "rows"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, read_only(getattr(self, name), float))
        object.__setattr__(self, "codes", tuple(read_only(column) for column in self.codes))
        shape = (len(self.target), len(self.formula.names))
        if self.reference.shape != shape or self.target.shape != shape:
            raise RcaError(
                f"A cube needs reference and target of shape {shape} (leaves, sub-measures); "
                f"got {self.reference.shape} and {self.target.shape}."
            )

    @classmethod
    def from_leaves(
        cls,
        labels: pd.DataFrame,
        reference: ArrayLike,
        target: ArrayLike,
        *,
        history: ArrayLike | None = None,
        formula: Formula | None = None,
        direction: Direction = "any",
    ) -> "Cube":
        """Build a cube from a row of labels and values for each leaf, in any order.

        One column of values is a sum, and two are a ratio. Rows with equal labels are added up.
        """
        before, after = (_table(values, len(labels)) for values in (reference, target))
        if formula is None:
            if after.shape[1] > 2:
                raise RcaError("Values with more than two columns need a formula.")
            formula = Linear(["value"]) if after.shape[1] == 1 else Ratio(["a", "b"])
        earlier = None
        if history is not None:
            earlier = np.stack([_table(period, len(labels)) for period in np.asarray(history)])
        coded = [encode(labels.iloc[:, axis]) for axis in range(labels.shape[1])]
        rows = cls(
            dimensions=tuple(str(name) for name in labels.columns),
            levels=tuple(levels for _, levels in coded),
            codes=tuple(codes for codes, _ in coded),
            reference=before,
            target=after,
            history=earlier,
            formula=formula,
            direction=direction,
        )
        return rows.rollup(range(len(coded)))

    def __len__(self) -> int:
        return len(self.target)

    def __repr__(self) -> str:
        return f"Cube({self.formula.text!r}, {len(self):,} leaves, by {list(self.dimensions)})"

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    @property
    def kind(self) -> Kind:
        """The kind of measure: "linear", "ratio", "differentiable" or "non-additive"."""
        if self.summaries is not None or not self.formula.differentiable:
            return "non-additive"
        if isinstance(self.formula, Linear):
            return "linear"
        return "ratio" if isinstance(self.formula, Ratio) else "differentiable"

    @cached_property
    def actual(self) -> Floats:
        """Each leaf's own value of the measure in the target; 0 where it is undefined."""
        return self._per_leaf(self.target)

    @cached_property
    def forecast(self) -> Floats:
        """Each leaf's own value of the measure in the reference; 0 where it is undefined."""
        given = self.given_forecast
        return self._per_leaf(self.reference) if given is None else given

    @cached_property
    def exposure(self) -> Floats:
        """Each leaf's weight: the actual denominator of a ratio, the forecast of a sum, or rows."""
        if self.kind == "ratio":
            assert isinstance(self.formula, Ratio)
            return read_only(np.abs(self.formula.parts(self.target)[1]))
        if self.kind == "linear":
            assert isinstance(self.formula, Linear)
            return read_only(np.abs(self.reference @ self.formula.weights))
        return read_only(np.ones(len(self))) if self.rows is None else self.rows[-1]

    def cuboid(self, dimensions: Iterable[int | str]) -> Cuboid:
        """Group the leaves by some dimensions, given by name or position."""
        axes = tuple(self._axis(dimension) for dimension in dimensions)
        if axes in self._cuboids:
            return self._cuboids[axes]
        levels = tuple(self.levels[axis] for axis in axes)
        index, codes = group_codes(
            [self.codes[axis] for axis in axes], [len(each) for each in levels], len(self)
        )
        names = tuple(self.dimensions[axis] for axis in axes)
        cuboid = Cuboid(axes, names, levels, read_only(index), read_only(codes))
        if (len(self._cuboids) + 1) * len(self) <= _CACHED_INDEX_CELLS:
            self._cuboids[axes] = cuboid
        return cuboid

    def cuboids(self, *, layer: int | None = None) -> Iterator[Cuboid]:
        """The cuboids of one layer, or of all, shallowest first and dimensions in column order."""
        count = len(self.dimensions)
        for size in range(1, count + 1) if layer is None else [layer]:
            yield from map(self.cuboid, combinations(range(count), size))

    def mask(self, segment: Mapping[str, Any]) -> Mask:
        """Which leaves a segment holds. Its values may be given as text."""
        inside = np.ones(len(self), bool)
        for dimension, value in segment.items():
            axis = self._axis(dimension)
            inside &= self.codes[axis] == self._code(axis, value)
        return inside

    def resolve(self, segment: Mapping[str, Any]) -> Segment:
        """A segment with this cube's own values, in this cube's order of dimensions."""
        axes = sorted(((self._axis(name), value) for name, value in segment.items()))
        return Segment({self.dimensions[a]: self.levels[a][self._code(a, v)] for a, v in axes})

    def take(self, leaves: Mask | Ints) -> "Cube":
        """The cube of some leaves, with the same levels."""
        self._need_additive("cut into a smaller cube")
        return replace(
            self,
            codes=tuple(column[leaves] for column in self.codes),
            reference=self.reference[leaves],
            target=self.target[leaves],
            history=None if self.history is None else self.history[:, leaves],
            given_forecast=None if self.given_forecast is None else self.given_forecast[leaves],
            rows=None if self.rows is None else self.rows[:, leaves],
            past=self.past and self.past.regrouped(lambda table: table[leaves]),
        )

    def rollup(self, dimensions: Iterable[int | str]) -> "Cube":
        """The cube whose leaves are the segments of one cuboid, in the cuboid's order."""
        self._need_additive("summed over a dimension")
        cuboid = self.cuboid(dimensions)
        history = self.history
        return replace(
            self,
            dimensions=cuboid.dimensions,
            levels=cuboid.levels,
            codes=tuple(np.ascontiguousarray(cuboid.codes.T)),
            reference=cuboid.sum(self.reference),
            target=cuboid.sum(self.target),
            history=None if history is None else np.stack([cuboid.sum(each) for each in history]),
            given_forecast=None,
            rows=None if self.rows is None else cuboid.sum(self.rows.T).T,
            past=self.past and self.past.regrouped(cuboid.sum),
        )

    def simplified(self) -> "Cube":
        """A linear cube with one column, or a ratio with two: numerator, then denominator."""
        formula, simple = self.formula, self.formula
        if self.kind == "linear" and isinstance(formula, Linear):
            weights, simple = formula.weights[:, None], Linear(["value"], text=formula.text)
        elif self.kind == "ratio" and isinstance(formula, Ratio):
            weights = np.stack([formula.numerator, formula.denominator], axis=1)
            simple = Ratio(["a", "b"], text=formula.text)
        else:
            return self
        if np.array_equal(weights, np.eye(len(weights))) and not getattr(formula, "constant", 0):
            return self
        return replace(
            self,
            formula=simple,
            reference=self.reference @ weights,
            target=self.target @ weights,
            history=None if self.history is None else self.history @ weights,
            past=self.past and self.past.combined(weights),
        )

    def game(self, *, players: Players = "both") -> Game:
        """The game in which leaves are the segments."""
        if self.summaries is not None:
            return self.summaries.game(players)
        return AdditiveGame(self.reference, self.target, self.formula, players=players)

    def values(self, leaves: Mask) -> tuple[float, float]:
        """The measure over some leaves in the reference and in the target; NaN if undefined."""
        if self.summaries is not None:
            series = self.summaries.series(leaves)
            known = series[:-1][np.isfinite(series[:-1])]
            return float(known.mean()) if known.size else np.nan, float(series[-1])
        totals = [column_sums(side[leaves]) for side in (self.reference, self.target)]
        before, after = self.formula(np.stack(totals))
        return float(before), float(after)

    def series(self, leaves: Mask) -> Floats:
        """The measure over some leaves in each reference period, then in the target."""
        if self.summaries is not None:
            return self.summaries.series(leaves)
        periods = [self.reference] if self.history is None else list(self.history)
        return self.formula(np.stack([column_sums(p[leaves]) for p in [*periods, self.target]]))

    def labels(self) -> pd.DataFrame:
        """A row for each leaf, with its dimension values."""
        columns = zip(self.dimensions, self.levels, self.codes, strict=True)
        return pd.DataFrame(
            {
                name: pd.Series(np.fromiter(levels, object)[codes], dtype=object)
                for name, levels, codes in columns
            },
            index=pd.RangeIndex(len(self)),
        )

    @cached_property
    def _cuboids(self) -> dict[tuple[int, ...], Cuboid]:
        return {}

    @cached_property
    def _codes_by_value(self) -> Sequence[dict[Any, int]]:
        return [codes_by_value(levels) for levels in self.levels]

    def _axis(self, dimension: int | str) -> int:
        if isinstance(dimension, int | np.integer):
            return int(dimension)
        if dimension not in self.dimensions:
            raise unknown_name("dimension", dimension, self.dimensions)
        return self.dimensions.index(dimension)

    def _code(self, axis: int, value: Any) -> int:
        code = find_code(self._codes_by_value[axis], value)
        if code is None:
            raise unknown_name(f"value of {self.dimensions[axis]}:", value, self.levels[axis])
        return code

    def _per_leaf(self, table: Floats) -> Floats:
        values = self.formula(table)
        return read_only(np.nan_to_num(values, copy=False, nan=0.0, posinf=0.0, neginf=0.0))

    def _need_additive(self, action: str) -> None:
        if self.summaries is not None:
            raise RcaError(
                f"The measure {self.formula.text} is non-additive: it cannot be {action}."
            )


def _table(values: ArrayLike, leaves: int) -> Floats:
    table = np.asarray(values, float)
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or len(table) != leaves:
        raise RcaError(f"Expected values for {leaves:,} leaves; got shape {table.shape}.")
    if not np.isfinite(table).all():
        row = int(np.argwhere(~np.isfinite(table))[0, 0])
        raise RcaError(f"The leaf at position {row} has a value that is not finite: {table[row]}.")
    return table
