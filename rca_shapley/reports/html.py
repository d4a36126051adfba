"""Self-contained pages: the templates that every report shares, and figures as inline SVG."""

import re
import threading
import warnings
from functools import cache
from hashlib import sha256
from io import StringIO
from typing import TYPE_CHECKING, Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from rca_shapley import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A figure is shown at between these many pixels a point; below the least it scrolls sideways.
_MIN_SCALE, _MAX_SCALE = 0.75, 1.5
_SVG_SETTINGS = threading.Lock()


def render(template: str, /, *, package: str = "rca_shapley.reports", **context: Any) -> str:
    """Fill a template from the `templates` folder of a package. Every value is escaped.

    A page extends "base.html" (blocks `title` and `content`), and may import the macros
    `table(grid)` and `figure(svg, caption)` from "macros.html".
    """
    return _environment(package).get_template(template).render(version=__version__, **context)


@cache
def _environment(package: str) -> Environment:
    """Return the Jinja environment that looks in a package's templates, then in the shared ones."""
    return Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("rca_shapley.reports")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def figure_svg(figure: "Figure", description: str) -> Markup:
    """Return a figure as an SVG element that scales with the page.

    Screen readers get `description`.
    """
    from matplotlib import rc_context

    image = StringIO()
    # Matplotlib takes these only as settings: text stays text, and ids are the same every time.
    salt = sha256(description.encode(errors="replace")).hexdigest()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": salt, "svg.image_inline": True}
    with _SVG_SETTINGS, rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser draws the text.
        blank = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(image, format="svg", metadata=blank)
    body = re.split(r"<svg[^>]*>", image.getvalue(), maxsplit=1)[1]
    # Its style sheet would apply to the whole page, and its group ids would repeat.
    body = re.sub(r"<style.*?</style>", "", body, count=1, flags=re.S)
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    width, height = figure.get_size_inches() * 72
    opening = Markup(
        '<svg role="img" aria-label="{}" viewBox="0 0 {:g} {:g}" stroke-linejoin="round" '
        'style="min-width:{:.0f}px;max-width:{:.0f}px">'
    ).format(description, width, height, width * _MIN_SCALE, width * _MAX_SCALE)
    return opening + Markup(body)
