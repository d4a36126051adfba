"""Labels, titles and ticks that fit a plot."""

import textwrap

from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator
from rich.cells import cell_len, set_cell_size

from rca_shapley.output import printable
from rca_shapley.reports.names import measure_name
from rca_shapley.reports.units import Units
from rca_shapley.results.explanation import Explanation

_MULTIPLES = ((1e12, "T"), (1e9, "B"), (1e6, "M"))


def wrapped(text: str, width: int = 22, *, lines: int = 3) -> str:
    """A label on a few lines. A segment breaks between its terms if it can."""
    joint = " & " if " & " in text else ", "
    pieces = [""]
    for term in text.split(joint):
        if pieces[-1] and cell_len(pieces[-1] + joint + term) > width:
            pieces[-1] += joint.rstrip()
            pieces.append(term)
        else:
            pieces[-1] += (joint if pieces[-1] else "") + term
    rows = [row for piece in pieces for row in _broken(piece, width + 6)]
    if len(rows) > lines:
        # Names often differ only at their end, so the middle goes.
        ending = rows[-1] if cell_len(rows[-1]) > width // 2 else f"{rows[-2]} {rows[-1]}"
        rows = [*rows[: lines - 1], "…" + ending[-width:]]
    return "\n".join(rows)


def _broken(text: str, width: int) -> list[str]:
    letters = width * len(text) // max(cell_len(text), 1)  # A Chinese letter is two cells wide.
    return textwrap.wrap(text, max(letters, 1)) or [text]


def clipped(text: str, width: int) -> str:
    text = printable(text)
    return text if cell_len(text) <= width else set_cell_size(text, width - 1).rstrip() + "…"


def titled(pattern: str, why: Explanation, width: int) -> str:
    """A title with the measure in the pattern's place, and the selection on a line below."""
    title = wrapped(clipped(pattern.format(measure_name(why)), 2 * width), width)
    return f"{title}\nwhere {clipped(why.where, width)}" if why.where else title


def measure_ticks(axis: Axis, units: Units, *, levels: bool) -> None:
    """A few round ticks in the measure's units: its `levels`, or else contributions."""
    axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))

    def tick(value: float, _: int | None) -> str:
        low, high = sorted(axis.get_view_interval())
        if abs(value) < 1e-9 * (high - low):
            value = 0.0
        for size, letter in _MULTIPLES:
            if high - low >= size and value:
                return f"{value / size:,.10g}{letter}"
        return f"{value * units.scale:,.12g}" + "%" * (units.percent and levels)

    axis.set_major_formatter(FuncFormatter(tick))
