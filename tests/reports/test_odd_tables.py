"""Every result of a random, awkward table can be printed and exported."""

import csv
import io
import json
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import rca_shapley as rca
from rca_shapley.cli.running import run_app
from rca_shapley.reports.export import to_csv, to_json

pytestmark = pytest.mark.filterwarnings("ignore::rca_shapley.RcaWarning")

MEASURES = ["sum(x)", "sum(x) / sum(n)", "sum(n) * (sum(x) / sum(n))", "median(x)", "count(*)"]
LABELS = [[None], ["a"], ["a", None], ["a", "b", "c"], [1, 2, None], ["", " ", "$x^"], [True, None]]
VALUES = [[0], [0, 0, 0, 1], [5], [-3, 0, 3], [1, 7, 900], [np.nan, 2], [1e-12, 1e15]]
SEEDS = range(21)


def random_case(seed):
    rng = np.random.default_rng(seed)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    periods = 15 if seed % 3 == 2 else pick([2, 3, 15])  # `incidents` needs a history.
    days = pd.date_range("2024-01-01", periods=periods).repeat(pick([1, 4, 12]))
    by = list("fgh")[: seed % 4]
    columns = {name: rng.choice(np.array(pick(LABELS), object), len(days)) for name in by}
    columns |= {name: rng.choice(pick(VALUES), len(days)) for name in "xn"}
    return pd.DataFrame({"day": days, **columns}), pick(MEASURES), by


@pytest.mark.parametrize("seed", SEEDS)
def test_every_output_of_an_odd_table(seed):
    rows, measure, by = random_case(seed)
    ask, plots = [
        (rca.explain, ["waterfall", "heatmap", "rate_mix"]),
        (rca.localize, ["waterfall", "history", "rate_mix"]),
        (rca.incidents, ["timeline"]),
    ][seed % 3]
    try:
        result = ask(rows, measure, by=by, period="day")
    except rca.RcaError:  # Such as a ratio of zeros, which has no result to show.
        result, plots = ask(rows, "count(*)", by=by, period="day"), plots[:1]
    assert str(result).strip()
    assert json.loads(to_json(result), parse_constant=pytest.fail) == result.to_dict()
    assert len(set(map(len, csv.reader(io.StringIO(to_csv(result, top=2)))))) == 1
    assert result.to_html().rstrip().endswith("</html>")
    for kind in plots:
        try:
            axes = result.plot(kind, ax=Figure().subplots())
        except rca.RcaError:  # Only a ratio has rate and mix, for one.
            assert kind != plots[0]
        else:
            axes.figure.draw_without_rendering()


def test_a_bug_exits_with_its_own_status_and_no_traceback(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["rca-shapley"])
    with pytest.raises(SystemExit) as ended:
        run_app(lambda: 1 / 0)
    error = capsys.readouterr().err
    assert ended.value.code == 70
    assert "ZeroDivisionError" in error and "Traceback" not in error
