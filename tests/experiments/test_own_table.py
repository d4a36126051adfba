import re
from itertools import product
from pathlib import Path

import pandas as pd
import pytest

TABLE = "--dataset sales.csv -m sum(sold) -b shop -p day --cases 6"
EASY = f"{TABLE} --size 1 --max-causes 1"


@pytest.fixture(autouse=True)
def sales(tmp_path):
    cells = product(pd.date_range("2025-01-01", periods=20), "abcd")
    pd.DataFrame(cells, columns=["day", "shop"]).assign(sold=100).to_csv(
        tmp_path / "sales.csv", index=False, sep=";"
    )


def test_a_run_reports_faults_found_and_false_alarms(bench, saved):
    shown = bench(f"run {EASY} --search hotspot --out out")
    found = saved("out").set_index("search")
    assert found.loc["hotspot", ["tp", "fn", "false_alarms"]].tolist() == [3, 0, 0]
    assert "alarms" in shown.out


def test_exported_cases_grade_as_the_table_does(bench, saved):
    bench(f"export {EASY} --out cases")
    bench("run --dataset cases --search hotspot --out files")
    bench(f"score files/answers/hotspot {EASY} --out scored")
    assert saved("scored")[["tp", "fn", "cases"]].to_numpy().tolist() == [[3, 0, 6]]


def test_the_leaderboard_has_f1_and_alarms_for_a_table(bench):
    shown = bench(f"leaderboard {EASY} --search hotspot --no-tune --out out")
    assert re.search(r"sales \(3\) +False alarms \(3\)", shown.out)
    assert re.search(r"hotspot.* 1.00 ±0.00 +0%", shown.out)


def test_faults_come_in_several_sizes_and_f1_is_given_for_each(bench, saved):
    shown = bench(f"run {TABLE.replace('6', '16')} --search autoroot --out out")
    runs = saved("out", "cases").dropna(subset="label")
    assert runs["size"].tolist() == [1, 0.5, 0.25, 0.1] * 2
    assert runs["label"].str.count("=").tolist() == [1] * 4 + [2] * 4
    # At the smallest size a shop loses under 10%, which is below AutoRoot's threshold.
    assert re.search(r"Size 0.1 .* Size 1\s[\s─]+autoroot +0.000 .* (?!0.000)[01]\.\d+", shown.out)
    assert Path("out/f1-by-size.pdf").exists()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run --dataset sales.csv", "give --measure"),
        ("run --dataset poisson --by shop", "Give --measure too"),
        (f"run {TABLE} --split test", "no splits"),
        (f"run {TABLE} --severity 0", "above 0"),
        (f"run {TABLE} --size 2", "at most 1"),
        (f"run {TABLE} --max-causes 0", "max_causes"),
        ("run --dataset poisson --max-causes 2", "--max-causes is for"),
        ("leaderboard -m count(*)", "Name the table"),
        ("run --dataset flights --data .", "tables/flights.parquet"),
    ],
)
def test_mistakes(bench, command, message):
    assert message in bench(command, code=2).err
