"""Text that looks like markup, a formula or SQL stays text from the file to every output."""

import csv
import html
import io
import json
from pathlib import Path

import pandas as pd
import pytest

TEXTS = [
    "<script>alert(1)</script>",
    "=cmd()",
    "$x$",
    r"$\nope$",
    "[red]",
    "[/]",
    "'; --",
    '"{0}%s',
]


def save(column, values, measured="x"):
    after = [1000 * (place + 2) for place in range(len(values))]
    frame = pd.DataFrame({"t": [1] * len(values) + [2] * len(values), column: values * 2})
    frame[measured] = [1000] * len(values) + after
    frame.to_csv("data.csv", index=False)
    quoted = [name.replace('"', '""') for name in (measured, column)]
    return ["data.csv", "-m", f'sum("{quoted[0]}")', "-p", "t", "-b", f'"{quoted[1]}"']


def test_values_in_the_terminal_the_page_and_the_plot(run):
    done = run("explain", *save("g", TEXTS), "--report", "r.html", "--plot", "p.svg")
    page, picture = Path("r.html").read_text(), Path("p.svg").read_text()
    assert TEXTS[0] not in page + picture
    for text in TEXTS:
        assert text in done.out
        assert text in html.unescape(page)
        assert text.replace("--", "- -") in html.unescape(picture)  # Labels are in XML comments.


def test_values_in_csv_are_inert(run):
    rows = csv.DictReader(io.StringIO(run("explain", *save("g", TEXTS), "-f", "csv").out))
    assert {row["g"] for row in rows} == {*TEXTS, "'=cmd()"} - {"=cmd()"}


@pytest.mark.parametrize("text", TEXTS)
def test_names_and_filters_in_sql(run, text):
    arguments = save(text, [text, "plain"], measured=text + "!")
    where = text.replace("\\", "\\\\").replace("=", "\\=").replace(";", "\\;")
    done = run("explain", *arguments, "--where", f"{where}={where}", "-f", "json")
    [row] = json.loads(done.out)["contributions"]
    assert (row["segment"], row["contribution"]) == ({text: text}, 1000)


def test_a_column_name_in_a_localization(run):
    name = "".join(TEXTS[:5])
    done = run("localize", *save(name, ["a", "b"]), "--search", "adtributor", "--report", "r.html")
    assert name in "".join(done.out.split())
    assert TEXTS[0] not in Path("r.html").read_text()


@pytest.mark.parametrize("text", [*TEXTS, "rca-fault-9-00;"])
def test_a_bad_number_is_quoted_as_it_is(run, text):
    pd.DataFrame({"t": [1, 2], "x": [1, text]}).to_csv("data.csv", index=False)
    assert f"has {text!r} in row 2" in run("explain", "data.csv", "-m", "sum(x)", "-p", "t").err
