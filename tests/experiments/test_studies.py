import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from rca_experiments.studies import rq1, rq2


def bench(*arguments, out):
    command = [sys.executable, "-c", "from rca_experiments.cli import main; main()"]
    done = subprocess.run([*command, *arguments, "--out", out], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (out / "report.md").exists()
    return done.stdout, pd.read_csv(out / "summary.csv"), (out / "report.html").read_text()


def test_rq1_follows_the_closed_form():
    table = rq1.simulate(runs=25, seed=0)
    # E|noise of a mean of N| over the mean fault, which is 2.5.
    expected = 100 * np.sqrt(2 / np.pi / table.references) / 2.5
    assert (abs(table.error_percent - expected) < 4 * table.sd / np.sqrt(25)).all()
    assert (table.error_percent / expected).mean() == pytest.approx(1, abs=0.05)


def test_rq2_finds_clear_faults():
    table = rq2.simulate(runs=2, seed=0).set_index("decay")
    assert (table.accuracy[0.3:] == 1).all()


def test_rq1_command(tmp_path):
    text, table, page = bench("rq1", "--runs", "2", out=tmp_path)
    assert "3.274" in text
    assert len(table) == 10
    assert "<svg" in page


def test_rq3_command(tmp_path):
    text, table, page = bench("rq3", out=tmp_path)
    assert_allclose(table.total, [-6.77, -5.96, -0.92, 0.40, -1.59, 0.68, -14.16], atol=0.005)
    assert "C, F, Total" in text
    assert page.count("<svg") == 3


@pytest.mark.parametrize(
    ("group", "rows"), [("arrays", 2), ("sift", 1), ("history", 1), ("growth", 1)]
)
def test_speed_command_reports_each_row(tmp_path, monkeypatch, group, rows):
    monkeypatch.delenv("RCA_SHAPLEY_DATA", raising=False)
    monkeypatch.setenv("RCA_SHAPLEY_CACHE", str(tmp_path))
    text, table, _ = bench("speed", "--only", group, "--scale", "0.001", out=tmp_path)
    assert len(table) == rows
    assert (table.seconds > 0).all()
    assert "at scale 0.001" in text
    assert "Target" not in text
