"""A search's other answers, each told by how it differs from the best."""

from rca_shapley.reports.findings import findings_of
from rca_shapley.reports.grid import Cell, Grid
from rca_shapley.reports.names import effect_word, joined
from rca_shapley.reports.units import Units, share_text
from rca_shapley.results.localization import Localization

_MOST_LINES = 3
_MOST_NAMES = 3


def alternative_lines(where: Localization) -> list[str]:
    """A line each for the next best few. Without causes they are near misses, and have a table."""
    count, units = (1 + _MOST_LINES) * bool(where.causes), Units.of(where.explanation)
    texts = _texts(where, count, _MOST_NAMES)
    if len(set(texts)) < len(texts):
        texts = _texts(where, count, None)
    totals = map(units.amount, _totals(where))
    return [f"Alternative: {text} ({total})" for text, total in zip(texts, totals, strict=False)][
        1:
    ]


def alternative_grid(where: Localization) -> Grid:
    units, totals = Units.of(where.explanation), _totals(where)
    decimals, largest = units.decimals(totals), max(map(abs, totals)) or 1.0
    rows = []
    for rank, (text, total) in enumerate(zip(_texts(where, None, None), totals, strict=True), 1):
        share = total / where.change if units.moved(where.change) else None
        rows.append(
            [
                Cell(f"{rank}. {text}", -rank),
                Cell(units.effect(total, decimals), total, total / largest),
                Cell("" if share is None else share_text(share), share),
            ]
        )
    return Grid(["answer", effect_word(where.explanation), "share"], rows)


def _totals(where: Localization) -> list[float]:
    return [sum(cause.contribution for cause in causes) for causes in where.alternatives]


def _texts(where: Localization, count: int | None, most: int | None) -> list[str]:
    def some(names: list[str]) -> str:
        left = len(names) - len(names[:most])
        return joined([*names[:most], *[f"{left:,} more"] * bool(left)])

    answers = [[f.name for f in findings_of(where.cube, a)] for a in where.alternatives[:count]]
    texts: list[str] = []
    for names in answers:
        added = [name for name in names if name not in answers[0]]
        dropped = [name for name in answers[0] if name not in names]
        if not texts or len(added) == len(names):
            texts.append(some(names))
        elif added and dropped:
            texts.append(f"the best answer, with {some(added)} in place of {some(dropped)}")
        elif added or dropped:
            texts.append(f"the best answer, {'plus' if added else 'less'} {some(added or dropped)}")
        else:
            texts.append(f"the best answer, in the order {some(names)}")
    return texts
