from itertools import product

import pandas as pd
import pytest

TABLE = "--dataset sales.csv -m sum(sold) -b shop -p day --cases 6"


@pytest.fixture(autouse=True)
def sales(tmp_path):
    cells = product(pd.date_range("2025-01-01", periods=20), "abcd")
    pd.DataFrame(cells, columns=["day", "shop"]).assign(sold=100).to_csv(
        tmp_path / "sales.csv", index=False, sep=";"
    )


def test_a_run_reports_faults_found_and_false_alarms(bench, saved):
    shown = bench(f"run {TABLE} --search hotspot --out out")
    found = saved("out").set_index("search")
    assert found.loc["hotspot", ["tp", "fn", "false_alarms"]].tolist() == [3, 0, 0]
    assert "alarms" in shown.out


def test_exported_cases_grade_as_the_table_does(bench, saved):
    bench(f"export {TABLE} --out cases")
    bench("run --dataset cases --search hotspot --out files")
    bench(f"score files/answers/hotspot {TABLE} --out scored")
    assert saved("scored")[["tp", "fn", "cases"]].to_numpy().tolist() == [[3, 0, 6]]


def test_the_leaderboard_has_f1_and_alarms_for_a_table(bench):
    shown = bench(f"leaderboard {TABLE} --search hotspot --out out")
    assert [line.split()[:2] for line in shown.out.splitlines() if line.startswith("sales")] == [
        ["sales", "6"],
        ["sales", "3"],
    ]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run --dataset sales.csv", "give --measure"),
        ("run --dataset poisson --by shop", "Give --measure too"),
        (f"run {TABLE} --split test", "no splits"),
        (f"run {TABLE} --severity 0", "above 0"),
        ("leaderboard -m count(*)", "Name the table"),
        ("run --dataset flights --data .", "tables/flights.parquet"),
    ],
)
def test_mistakes(bench, command, message):
    assert message in bench(command, code=2).err
