"""The look of every plot: colours, fonts, labels and ticks.

Nothing here touches pyplot or changes rcParams.
"""

import textwrap
import warnings
from functools import cache
from io import BytesIO
from typing import Any

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogFormatter, MaxNLocator, ScalarFormatter
from rich.cells import cell_len, set_cell_size

from rca_shapley.errors import RcaWarning
from rca_shapley.output import printable
from rca_shapley.reports.formatting import Units, measure_name
from rca_shapley.results.explanation import Explanation

INK = "#1f2933"
MUTED = "#616e7c"
RULE = "#dde2e8"
NEUTRAL = "#9aa5b1"
# Orange and blue stay apart for colour-blind readers, and neither says good or bad.
RISE = "#d9622b"
FALL = "#2b72b8"
SERIES = (FALL, RISE, "#1b9a83", "#8a5cb8", "#c79a1c", "#c2477f", "#52606d")
FONT_SIZE = 9

_BASE_FONT = "DejaVu Sans"
_FALLBACK_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Noto Sans SC",
    "Source Han Sans SC",
    "PingFang SC",
    "Hiragino Sans GB",
    "Microsoft YaHei",
    "SimHei",
    "WenQuanYi Zen Hei",
    "WenQuanYi Micro Hei",
    "Malgun Gothic",
    "Arial Unicode MS",
    "Droid Sans Fallback",
)
_MULTIPLES = ((1e12, "T"), (1e9, "B"), (1e6, "M"))


class _NotebookAxes(Axes):
    """Axes that display their figure in a notebook, which does so only for pyplot's figures."""

    def _repr_png_(self) -> bytes:
        image = BytesIO()
        figure_of(self).savefig(image, format="png", dpi=120)
        return image.getvalue()


def figure_of(ax: Axes) -> Figure:
    """Return the top-level figure that holds the axes."""
    figure = ax.figure.figure  # The first may be a subfigure.
    assert isinstance(figure, Figure)
    return figure


def new_figure(width: float = 5.2, height: float = 3.4) -> Figure:
    """Return a figure, sized in inches, that pyplot does not know of. The default suits a phone."""
    layout = ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.06)
    return Figure(figsize=(width, height), layout=layout, facecolor="white")


def new_axes(width: float = 5.2, height: float = 3.4) -> Axes:
    """Return the one axes of a new figure."""
    return new_figure(width, height).add_subplot(axes_class=_NotebookAxes)


def new_panels(width: float, heights: list[float]) -> list[Axes]:
    """Return axes above each other on a new figure, which share their x axis."""
    figure = new_figure(width, 0.9 + sum(heights))
    options: dict[str, Any] = {
        "height_ratios": heights,
        "subplot_kw": {"axes_class": _NotebookAxes},
    }
    return list(figure.subplots(len(heights), sharex=True, squeeze=False, **options)[:, 0])


def finish(ax: Axes, *, title: str = "", grid: str = "y") -> Axes:
    """Style axes that have been drawn on, and keep their text literal. Call it last.

    `grid` is "x", "y", "both", or "" for none.
    """
    if title:
        heading = {"fontsize": FONT_SIZE + 1.5, "fontweight": "bold", "color": INK}
        ax.set_title(title, heading, loc="left", pad=16)
    for side, spine in ax.spines.items():
        spine.set(visible=side == "bottom", color=NEUTRAL)
    ax.grid(False)
    for name, axis in (("x", ax.xaxis), ("y", ax.yaxis)):
        axis.label.set(fontsize=FONT_SIZE, color=MUTED)
        if grid in (name, "both"):
            axis.grid(True, color=RULE, linewidth=0.7)
    ax.set_axisbelow(True)
    ax.tick_params(which="both", length=0, pad=4, labelsize=FONT_SIZE, labelcolor=INK)
    if legend := ax.get_legend():
        legend.set_frame_on(False)
        for text in legend.get_texts():
            text.set(fontsize=FONT_SIZE, color=INK)
    _keep_literal(ax)
    return ax


def _keep_literal(ax: Axes) -> None:
    """Stop Matplotlib from reading labels as mathematics, and give them fonts that draw them."""
    # Matplotlib's own number formats are the only text that may be mathematics.
    numbers: set[Text] = set()
    for axis in (ax.xaxis, ax.yaxis):
        labels = axis.get_ticklabels(which="both")  # Also makes the ticks, which are lazy.
        if isinstance(axis.get_major_formatter(), LogFormatter | ScalarFormatter):
            numbers.update(axis.findobj(Text) if labels else (), [axis.get_offset_text()])
            numbers.discard(axis.label)
    texts = [text for text in ax.findobj(Text) if text not in numbers]
    fonts = fonts_for("".join(text.get_text() for text in texts))
    for text in texts:
        text.set(parse_math=False, usetex=False, fontfamily=fonts)


def fonts_for(text: str) -> list[str]:
    """Return installed fonts that together draw the text, and warn if some of it has none."""
    fonts = [_BASE_FONT]
    missing = {letter for letter in text if letter.isprintable()} - _font_characters(_BASE_FONT)
    for name in _installed_fallbacks() if missing else ():
        if missing & _font_characters(name):
            fonts.append(name)
            missing -= _font_characters(name)
        if not missing:
            break
    if missing:
        warnings.warn(
            f"No font known to the plots draws {''.join(sorted(missing)[:5])!r}, so labels may "
            "show boxes. For Chinese, Japanese or Korean, install Noto Sans CJK SC (on Debian "
            "and Ubuntu: apt install fonts-noto-cjk).",
            RcaWarning,
            stacklevel=2,
        )
    return fonts


@cache
def _installed_fallbacks() -> tuple[str, ...]:
    """Return those of `_FALLBACK_FONTS` that are installed."""
    manager = font_manager.fontManager
    if not set(_FALLBACK_FONTS) & set(manager.get_font_names()):
        # Matplotlib lists fonts once and for all, so it misses one installed on our advice.
        for path in font_manager.findSystemFonts():
            if "notosanscjk" in path.lower() or "notosanssc" in path.lower():
                manager.addfont(path)
    known = set(manager.get_font_names())
    return tuple(name for name in _FALLBACK_FONTS if name in known)


@cache
def _font_characters(font: str) -> frozenset[str]:
    """Return the characters that a font can draw."""
    path = font_manager.findfont(font_manager.FontProperties(family=[font]))
    return frozenset(map(chr, FT2Font(path).get_charmap()))


def wrapped(text: str, width: int = 22, *, lines: int = 3) -> str:
    """Break a label over a few lines, between a segment's terms where that is possible."""
    joint = " & " if " & " in text else ", "
    pieces = [""]
    for term in text.split(joint):
        if pieces[-1] and cell_len(pieces[-1] + joint + term) > width:
            pieces[-1] += joint.rstrip()
            pieces.append(term)
        else:
            pieces[-1] += (joint if pieces[-1] else "") + term
    rows = [row for piece in pieces for row in _wrap_cells(piece, width + 6)]
    if len(rows) > lines:
        # Names often differ only at their end, so the middle goes.
        ending = rows[-1] if cell_len(rows[-1]) > width // 2 else f"{rows[-2]} {rows[-1]}"
        rows = [*rows[: lines - 1], "…" + ending[-width:]]
    return "\n".join(rows)


def _wrap_cells(text: str, width: int) -> list[str]:
    """Break text into lines of about `width` character cells."""
    letters = width * len(text) // max(cell_len(text), 1)  # A Chinese letter is two cells wide.
    return textwrap.wrap(text, max(letters, 1)) or [text]


def clipped(text: str, width: int) -> str:
    """Make text printable, and cut it to `width` character cells with an ellipsis."""
    text = printable(text)
    return text if cell_len(text) <= width else set_cell_size(text, width - 1).rstrip() + "…"


def titled(pattern: str, why: Explanation, width: int) -> str:
    """Return a title with the measure in the pattern's `{}`, and the selection on a line below."""
    title = wrapped(clipped(pattern.format(measure_name(why)), 2 * width), width)
    return f"{title}\nwhere {clipped(why.where, width)}" if why.where else title


def measure_ticks(axis: Axis, units: Units, *, levels: bool) -> None:
    """Give an axis a few round ticks: values of the measure with `levels`, or else changes."""
    axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))

    def tick(value: float, _: int | None) -> str:
        low, high = sorted(axis.get_view_interval())
        if abs(value) < 1e-9 * (high - low):
            value = 0.0
        for size, letter in _MULTIPLES:
            if high - low >= size and value:
                return f"{value / size:,.10g}{letter}"
        return f"{value * units.scale:,.12g}" + ("%" if units.percent and levels else "")

    axis.set_major_formatter(FuncFormatter(tick))
