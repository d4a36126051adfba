import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca
from rca_shapley.reports import page as drill

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
WATCH = "<script>const errors = []; onerror = (message) => errors.push(message);</script>"
DRIVE = """<script>
const all = (selector) => [...document.querySelectorAll(selector)];
const click = (selector, text) => all(selector).find((each) => each.textContent == text).click();
const rows = (within) => all(within + " tr").map((row) => [...row.cells].map((c) => c.textContent));
const seen = { errors };
addEventListener("load", () => {
  try { STEPS } catch (error) { errors.push(String(error)); }
  document.body.textContent = JSON.stringify(seen);
});
</script>"""


@pytest.fixture
def browse(tmp_path):
    """Open a result's page, take some steps in it, and give back what they put in `seen`."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")

    def browse(result, steps, width=1200):
        page = result.to_html().replace("<head>", "<head>" + WATCH, 1)
        path = tmp_path / "page.html"
        path.write_text(page.replace("</body>", DRIVE.replace("STEPS", steps) + "</body>"), "utf-8")
        as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
        options = [f"--user-data-dir={tmp_path / 'profile'}", f"--window-size={width},900"]
        command = [chromium, *FLAGS, *as_root, *options, "--dump-dom", path.as_uri()]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180)
        body = re.search("<body[^>]*>(.*)</body>", done.stdout, re.S)
        assert body, done.stderr
        seen = json.loads(html.unescape(body[1]))
        assert seen.pop("errors") == []
        return seen

    return browse


def test_tables_sort_by_number_and_by_text(browse, berkeley):
    seen = browse(
        berkeley,
        """
        const order = () => rows("#contributions tbody").map((row) => row[0]).join("");
        seen.first = order();
        for (const [key, column] of [["down", "mix"], ["up", "mix"], ["text", "dept"]]) {
          click("#contributions th button", column);
          seen[key] = order();
        }
        seen.last = rows("#contributions").at(-1)[0];
        click("#drill-table th button", "female");
        seen.drill = rows("#drill-table tbody").map((row) => row[0]).join("");
        """,
    )
    assert seen == {
        "first": "BAEFCD",
        "down": "DCFEBA",
        "up": "ABEFCD",
        "text": "ABCDEF",
        "last": "total",
        "drill": "ABDCEF",
    }


def test_drilling_down_gives_the_figures_of_a_rollup(browse, explain_traffic):
    why = explain_traffic(previous=4)
    seen = browse(
        why,
        """
        click("#drill-dimensions button", "cdn");
        seen.cdn = rows("#drill-table tbody");
        click("#drill-table td button", "2");
        seen.inside = rows("#drill-table");
        seen.path = all("#drill-path button").map((each) => each.textContent);
        click("#drill-path button", "all");
        seen.back = rows("#drill-table tbody");
        """,
    )
    assert seen["path"] == ["all", "cdn=2"]
    assert seen["back"] == seen["cdn"]
    assert seen["inside"][0][0] == "isp"
    assert seen["inside"][-1][1:] == seen["cdn"][0][1:]
    top = why.rollup(["cdn", "isp"]).top(1).iloc[0]
    assert seen["inside"][1][:6] == [
        "电信",
        f"{100 * top['effect']:+.2f}",
        f"{top['share']:.0%}",
        f"{top['reference']:.2%}",
        f"{top['target']:.2%}",
        f"±{100 * top['effect_spread']:.2f}",
    ]


def test_a_large_result_drills_one_dimension_at_a_time(browse, monkeypatch):
    monkeypatch.setattr(drill, "_MAX_NUMBERS", 100)
    index = pd.MultiIndex.from_product([range(300), ["x", "y"]], names=["shop", "kind"])
    before = pd.DataFrame({"sales": 1000}, index)
    why = rca.attribute(before, before + np.arange(600)[:, None], "sales")
    seen = browse(
        why,
        """
        click("#drill-dimensions button", "shop");
        seen.folded = rows("#drill-table");
        document.querySelector("#drill-table tfoot button").click();
        seen.open = rows("#drill-table");
        seen.links = all("#drill-table tbody button").length;
        """,
    )
    assert (len(seen["folded"]), len(seen["open"]), seen["links"]) == (15, 203, 0)
    assert seen["folded"][-1] == ["total", "+179,700", "100%", "600,000", "779,700"]
    assert sum(int(row[1].replace(",", "")) for row in seen["open"][1:-1]) == 179_700


def test_values_stay_text(browse, awkward, awkward_values):
    seen = browse(
        awkward,
        """
        click("#drill-dimensions button", "[b]$d$");
        seen.values = rows("#drill-table tbody").map((row) => row[0]);
        all("#drill-table tbody button")[1].click();
        seen.plotted = all("svg text").map((each) => each.textContent);
        seen.ran = [window.ran ?? 0, all("img").length];
        """,
    )
    assert seen["ran"] == [0, 0]
    assert seen["values"] == [*awkward_values[:-2], r"a\x1b[2J\rb", "(missing)"]
    assert "$x$" in seen["plotted"]


def test_an_incident_fits_a_phone(browse, incident):
    seen = browse(
        incident,
        """
        // Chromium's windows are at least 500 pixels wide, so the page is narrowed further here.
        document.body.style.width = "360px";
        seen.width = document.body.scrollWidth;
        seen.figures = all("figure svg").map((each) => each.getBoundingClientRect().right <= 360);
        seen.answers = rows("#alternatives tbody").map((row) => row[0]);
        seen.fetched = performance.getEntriesByType("resource").length;
        """,
        width=500,
    )
    assert seen == {
        "width": 360,
        "figures": [True] * 3,
        "answers": ["1. cdn=2 & isp=电信", "2. cdn=2", "3. isp=电信"],
        "fetched": 0,
    }
