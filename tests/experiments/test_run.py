import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

from rca_experiments.results import read_results

TIMES = ["seconds", "cpu_seconds"]
COMMAND = [sys.executable, "-c", "from rca_experiments.cli import main; main()"]


def test_a_run_gives_the_figures_worked_out_by_hand(bench, saved):
    shown = bench("run --dataset :four --search :Largest --out out")
    (row,) = saved("out").to_dict("records")
    assert (row["protocol"], row["search"], row["scorer"]) == ("corrected", "Largest", "original")
    assert (row["tp"], row["fp"], row["fn"]) == (3, 1, 2)
    expected = {"f1": 6 / 9, "precision": 3 / 4, "recall": 3 / 5, "top1": 2 / 4, "top3": 3 / 4}
    expected |= {"f1_development": 6 / 7, "f1_test": 0, "format_version": 1}
    assert {name: row[name] for name in expected} == pytest.approx(expected)
    assert saved("out", "cases")["answer"].tolist() == ["a=v0", "a=v1", "a=v2", "a=v3"]
    for report in (
        shown.out,
        Path("out/report.md").read_text(),
        Path("out/report.html").read_text(),
    ):
        assert "0.667" in report
    assert "4/4" in shown.err
    assert not Path("out/journal.jsonl").exists()


def test_results_record_how_they_came_about(bench):
    bench("run --dataset :four --search :Largest --param count=2 --seed 7 --out a")
    bench("run --dataset :four --search :Largest --cases 3 --out b")
    first, second = (json.loads(Path(name, "run.json").read_text()) for name in "ab")
    assert first["entrants"][0]["params"] == {"count": 2, "least": 0.5}
    assert first["settings"]["seed"] == 7
    assert first["versions"]["pandas"] == pd.__version__
    assert first["datasets"][0]["checksum"] != second["datasets"][0]["checksum"]


def test_false_alarms(bench, saved):
    bench("run --dataset :quiet --search :Largest --param least=2.5 --out out")
    assert saved("out")["false_alarms"].tolist() == [0.25]
    assert saved("out")[["f1", "top1"]].isna().all(axis=None)


def test_a_loader_that_does_not_pickle(bench, saved):
    bench("run --dataset :with_closures --search :Largest --out out")
    assert saved("out")["f1"].tolist() == [1]


def test_a_scorer_from_a_file_and_a_parameter_for_one_search(bench, saved):
    bench("run --dataset :four --search hotspot --scorer linear --scorer :Reversed --out a")
    answers = saved("a", "cases").query("case == 'c0'").set_index("scorer")["answer"]
    assert answers.to_dict() == {"linear": "a=v0", "Reversed": "a=v3"}
    bench("run --dataset :four --search :Largest --search hotspot --param Largest.count=2 --out b")
    assert saved("b")["params"].fillna("").tolist() == ["count=2", ""]


@pytest.mark.parametrize(
    ("fault", "status", "reason"),
    [
        ("raise", "error", "ZeroDivisionError"),
        ("exit", "error", "SystemExit"),
        ("nonsense", "error", "list of alternatives"),
        ("invented", "error", "v9"),
        ("die", "crash", "exit code 3"),
        ("kill", "crash", "signal 9"),
        ("hang", "timeout", "time limit"),
    ],
)
def test_a_fault_costs_one_case(bench, saved, fault, status, reason):
    shown = bench(
        "run --dataset :four --search :Faulty --search :Largest -j 1 --time-limit 2 --out out",
        *("--param", f"Faulty.fault={fault}"),
    )
    runs = saved("out", "cases")
    assert runs["status"].tolist() == ["ok", status, *["ok"] * 6]
    assert reason in runs["error"][1]
    assert saved("out")[["tp", "fn", "failed"]].to_numpy().tolist() == [[2, 3, 1], [3, 2, 0]]
    assert f"1 {status}" in shown.out


def test_results_depend_on_neither_workers_nor_hash_seed(plug, tmp_path):
    for jobs in ("1", "3"):
        options = ["--dataset", plug("four"), "--search", plug("Chancy"), "--repeats", "4"]
        subprocess.run(
            [*COMMAND, "run", *options, "-j", jobs, "--out", tmp_path / jobs],
            env=os.environ | {"PYTHONHASHSEED": jobs},
            capture_output=True,
            check=True,
        )
    one, three = (read_results(tmp_path / jobs).drop(columns=TIMES) for jobs in "13")
    pd.testing.assert_frame_equal(one, three)
    assert one["seed"].is_unique
    assert one.groupby("case")["answer"].nunique().min() > 1


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_running(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    state = Path(f"/proc/{pid}/status")
    return not (state.exists() and "zombie" in state.read_text())


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_resumes_and_leaves_no_worker(bench, saved, plug, tmp_path, stop):
    options = ["--dataset", plug("four"), "--search", plug("Gated"), "-j", "1", "--out", "out"]
    options += ["--param", f"folder={tmp_path}"]
    calls = tmp_path / "calls"
    calls.touch()
    # A shell's background job inherits an ignored SIGINT.
    listen = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    process = subprocess.Popen([*COMMAND[:2], listen + COMMAND[2], "run", *options])
    try:
        wait_until(lambda: len(calls.read_text().split()) == 3)
        process.send_signal(stop)
        assert process.wait(60) != 0
    finally:
        process.kill()
    wait_until(lambda: not is_running(int(calls.read_text().split()[0])))
    with Path("out/journal.jsonl").open("a") as journal:
        journal.write('\n{"key": "torn')
    (tmp_path / "gate").touch()
    shown = bench("run", *options)
    assert "Resumed: 2 runs" in shown.err
    assert "Traceback" not in shown.err
    assert len(calls.read_text().split()) == 5
    assert saved("out")[["tp", "fp", "fn", "failed"]].to_numpy().tolist() == [[3, 1, 2, 0]]


def test_what_a_plug_in_prints_stays_out_of_the_results(plug, tmp_path):
    options = ["--dataset", plug("four"), "--search", plug("Faulty"), "--out", tmp_path]
    done = subprocess.run([*COMMAND, "run", *options], capture_output=True, text=True, check=True)
    assert "chatter" in done.stderr
    assert "chatter" not in done.stdout


def test_users_text_stays_text(bench):
    bench("run --dataset :hostile --search :Largest --param count=2 --out out")
    assert "<script>alert" not in Path("out/report.html").read_text()
    assert r"\[red\]x\|y" in Path("out/report.md").read_text()
    assert ",'=cmd()," in Path("out/cases.csv").read_text()
    assert read_results(Path("out"))["case"].tolist() == ["=cmd()"]
    bench("run --dataset :hostile --search :Largest --out other")
    assert "[red]x|y" in bench("compare out other").out


def test_an_installed_dataset_beside_a_broken_one(bench, saved, plug, tmp_path):
    info = tmp_path / "site" / "extra-1.2.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Name: extra\nVersion: 1.2\n")
    (info / "entry_points.txt").write_text(
        "[rca_shapley.datasets]\nmine = plug_ins:four\nbroken = nowhere:cases\n"
        "[rca_shapley.searches]\nlargest = plug_ins:Largest\nbroken = nowhere:Search\n"
    )
    path = os.pathsep.join([str(info.parent), str(Path(__file__).parent)])
    subprocess.run(
        [*COMMAND, "run", "--dataset", "mine", "--search", "largest", "--out", "out"],
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        check=True,
    )
    assert saved("out")[["dataset", "tp"]].to_numpy().tolist() == [["mine", 3]]
    assert json.loads(Path("out/run.json").read_text())["versions"]["extra"] == "1.2"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--search hotspt", "Did you mean 'hotspot'"),
        ("--search :Largst", "Did you mean 'Largest'"),
        ("--search my.py", "my.py:Name"),
        ("--search :Largest --param cont=2", "Did you mean 'count'"),
        ("--search :Largest --param count", "name=value"),
        ("--search :Largest --param count=two", "takes a value like 1"),
        ("--search :Largest --param other.count=2", "none of the searches"),
        ("--search :Largest --scorer aumann", "no scoring module"),
        ("--search hotspot --scorer auman", "Did you mean 'aumann'"),
        ("--search :Largest --protocol paper", "Use the protocol 'corrected'"),
        ("--search :Largest --time-limit 0", "--time-limit"),
        ("--search :Largest --jobs 0", "--jobs"),
        ("--search :Largest --split tset", "Did you mean 'test'"),
        ("--search :Largest --out file", "Choose another --out"),
    ],
)
def test_a_mistake_exits_with_one_message(bench, options, message):
    Path("file").touch()
    shown = bench(f"run --dataset :four {options}", code=2)
    assert message in shown.err
    assert "Traceback" not in shown.err
    assert not shown.out


def test_help_loads_no_heavy_library():
    script = "import sys, rca_experiments.cli.app; print({'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_a_reused_folder_loses_only_the_stale_files_that_the_bench_wrote(bench):
    bench("run --dataset :four --search :Largest --search :Smallest --search :Tunable --out out")
    Path("out/notes.tex").write_text("mine")
    Path("out/answers/Tunable/riskloc.csv").write_text("edited")
    assert Path("out/gains.tex").exists()
    bench("run --dataset :quiet --search :Largest --out out")
    assert sorted(path.name for path in Path("out").glob("*.tex")) == ["accuracy.tex", "notes.tex"]
    assert not Path("out/f1.pdf").exists()
    assert not Path("out/answers/Smallest").exists()
    assert [path.name for path in Path("out/answers/Tunable").iterdir()] == ["riskloc.csv"]
    bench("score out/answers/Largest --dataset :quiet --out out")
    assert Path("out/answers/Largest/squeeze.json").exists()


def test_f1_on_the_faulty_cases_leaves_false_alarms_out(bench, saved):
    shown = bench("run --dataset :forty --search :Largest --out out")
    assert saved("out")[["f1", "f1_faulty"]].to_numpy().tolist() == [[pytest.approx(40 / 54), 0.8]]
    assert "0.800" in shown.out


@pytest.mark.parametrize(
    ("blocked", "code"),
    [
        ("yaml", "import rca_datasets"),
        ("typer", COMMAND[2]),
        ("sklearn", "import rca_baselines; rca_baselines.Tree()"),
    ],
)
def test_a_missing_dependency_says_what_to_install(blocked, code):
    script = f"import sys; sys.modules[{blocked!r}] = None; {code}"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "pip install" in done.stderr.splitlines()[-1]
