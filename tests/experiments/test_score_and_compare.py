import json
from pathlib import Path

import pandas as pd
import pytest

from rca_datasets import load_dataset
from rca_experiments.results import read_results

SAMPLES = Path(__file__).with_name("samples")
COUNTS = ["tp", "fp", "fn"]


@pytest.fixture
def two_folders(tmp_path):
    """The same timestamp in two folders, with different faults."""
    for name, cause in (("one", "a=x"), ("two", "a=y")):
        folder = tmp_path / "data" / name
        folder.mkdir(parents=True)
        (folder / "injection_info.csv").write_text(f"timestamp,set\n60,{cause}\n")
        (folder / "60.csv").write_text("real,predict,a\n9,1,x\n1,1,y\n")


def test_a_plain_csv_with_ranks_and_a_missing_case(bench, saved):
    Path("mine.csv").write_text("case,cause,rank\nc0,a=v0,2\nc0,a=v1,1\nc1,,1\nc2,a=v3;a=v2,1\n")
    shown = bench("score mine.csv --dataset :four --out out")
    (row,) = saved("out").to_dict("records")
    assert [row[name] for name in ("search", *COUNTS, "top1", "top3")] == [
        "mine",
        2,
        1,
        3,
        0.25,
        0.5,
    ]
    assert "1 missing" in shown.out
    bench("score mine.csv --dataset :four --split development --out out")
    assert saved("out")[["cases", "failed"]].to_numpy().tolist() == [[3, 0]]


@pytest.mark.parametrize("answers", ["", "/riskloc.csv"])
def test_what_run_writes_scores_the_same(bench, saved, two_folders, answers):
    bench("run --dataset data --search :Largest --out run")
    (entry,) = json.loads(Path("run/answers/Largest/two.json").read_text())
    assert (entry["timestamp"], entry["root_cause"]) == (60, "a=x")
    bench(f"score run/answers/Largest{answers} --dataset data --out scored")
    for folder in ("run", "scored"):
        assert saved(folder, "cases")[COUNTS].to_numpy().tolist() == [[1, 0, 0], [0, 1, 1]]
    assert "differ in 0 cases" in bench("compare run scored").out


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("case,cause\none/61,a=x\n", "Did you mean 'one/60'"),
        ("case,cause\n60,a=x\n", "could be one/60, two/60"),
        ("case,cause\none/60,a=x\none/60,a=y\n", "rank"),
        ("case,cause\none/60,z\n", "dimension=value"),
        ("case,guess\none/60,a=x\n", "lacks the column cause"),
        ("Dataset,Folder,File,F1,TP,FP,FN,Time\nd,one,60.csv,1,2,0,0,1\n", "TP + FN = 2"),
    ],
)
def test_faulty_answers_are_refused(bench, two_folders, text, message):
    Path("mine.csv").write_text(text)
    assert message in bench("score mine.csv --dataset data", code=2).err


def test_answers_are_never_overwritten(bench):
    Path("cases.csv").write_text("case,cause\nc0,a=v0\n")
    assert "would replace" in bench("score cases.csv --dataset :four --out .", code=2).err
    assert Path("cases.csv").read_text() == "case,cause\nc0,a=v0\n"


def test_exported_cases_grade_alike(bench, saved):
    bench("export --dataset :four --out cases")
    bench("run --dataset cases --search :Largest --out out")
    assert saved("out")[COUNTS].to_numpy().tolist() == [[3, 1, 2]]
    assert "not empty" in bench("export --dataset :four --out cases", code=2).err


def test_compare_gives_the_difference_and_the_cases_behind_it(bench, saved):
    bench("run --dataset :four --search :Largest --out a")
    bench("run --dataset :four --search :Largest --param count=2 --param least=2 --out b")
    shown = bench("compare a b/cases.csv --out c")
    (row,) = saved("c", "comparison").to_dict("records")
    assert row["difference"] == pytest.approx(10 / 11 - 6 / 9)
    assert (row["low"], row["better"], row["worse"]) == (0, 2, 0)
    assert [name in shown.out for name in ("c0", "c1", "c2", "c3")] == [False, False, True, True]
    assert "nothing to compare" in bench("compare a", code=2).err
    assert "would replace" in bench("compare a b --out a", code=2).err


def test_compare_refuses_different_data_under_one_name(bench):
    for seed in "01":
        bench(f"run --dataset poisson --cases 1 --search adtributor --seed {seed} --out {seed}")
    assert "different data" in bench("compare 0 1", code=2).err


def test_results_of_format_1_open_whole(bench):
    table = read_results(SAMPLES / "format-1")
    assert table.groupby("search")["tp"].sum().to_dict() == {"Faulty": 2, "Largest": 3}
    assert table["rank"].isna().tolist() == [False, True, True, False, False, False, True, False]
    assert "ZeroDivisionError" in table["error"][1]
    shown = bench("compare --search Largest --search Faulty", SAMPLES / "format-1")
    assert "-0.167" in shown.out


def test_a_later_format_is_refused(bench):
    text = (SAMPLES / "format-1/cases.csv").read_text()
    Path("cases.csv").write_text(text.replace(",1\n", ",2\n"))
    assert "Upgrade" in bench("compare cases.csv", code=2).err


def test_numbers_match_as_numbers_and_other_values_get_a_warning(bench, saved):
    Path("data").mkdir()
    Path("data/injection_info.csv").write_text("timestamp,set\n1,rate=500\n2,id=07\n")
    for name in "12":
        Path(f"data/{name}.csv").write_text("rate,id,real,predict\n500,07,1,9\n750,7,5,5\n")
    Path("mine.csv").write_text("case,cause\n1,rate=500.0\n2,id=7.0\n")
    shown = bench("score mine.csv --dataset data --out out")
    # Two values of id are the number 7, so the answer is taken for neither.
    assert saved("out", "cases")[COUNTS].to_numpy().tolist() == [[1, 0, 0], [0, 1, 1]]
    assert "id=7.0 in 2" in shown.err
    assert "500" not in shown.err


def test_the_answers_of_robustspots_authors_have_their_published_f1(bench, saved, data_folder):
    answers = data_folder / "reference" / "robustspot-authors.csv"
    table = pd.read_csv(answers)
    table["cause"] = table["cause"].str.replace(r"(bitrate=\d+)", r"\1.0", regex=True)
    table.to_csv("floats.csv", index=False)
    bench("score floats.csv --dataset robustspot --out out")
    assert saved("out")["f1"].tolist() == pytest.approx([0.684], abs=0.001)


def test_compare_on_one_split(bench, saved):
    bench("run --dataset :four --search :Largest --out a")
    bench("run --dataset :four --search :Largest --param count=2 --out b")
    bench("compare a b --split test --out c")
    (row,) = saved("c", "comparison").to_dict("records")
    assert (row["cases"], row["f1"], row["baseline_f1"]) == (1, pytest.approx(2 / 3), 0)
    assert "Did you mean 'test'" in bench("compare a b --split tset", code=2).err


def test_export_under_a_protocol_with_numbered_names(bench):
    bench("export --dataset stalling --cases 2 --protocol paper --numbered --out cases")
    listed = pd.read_csv("cases/injection_info.csv")
    assert listed[["timestamp", "case"]].to_numpy().tolist() == [
        [1, "stalling-000"],
        [2, "stalling-001"],
    ]
    stalled, viewers = load_dataset("stalling")[0].load()[0].target.sum(axis=0)
    written, _ = load_dataset("cases")[0].load()
    assert written.target.sum(axis=0).tolist() == [viewers - stalled, viewers]
    assert written.target[:, 1].all()
    assert "'paper'" in bench("export --dataset L --protocol papr --out other", code=2).err
