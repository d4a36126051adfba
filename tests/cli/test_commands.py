import csv
import io
import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import duckdb
import pytest

import rca_shapley as rca
from rca_shapley.cli.running import run_app
from rca_shapley.io.open import open_table

SALES = """\
day,region,age,x
2024-03-01,EU,20,10
2024-03-01,US,40,20
2024-03-02,EU,20,12
2024-03-02,US,40,30
2024-03-03,EU,20,15
2024-03-03,US,40,70
"""
SUM = ("-m", "sum(x)", "-p", "day")
COMMAND = [sys.executable, "-c", "from rca_shapley.cli import main; main()"]


@pytest.fixture(autouse=True)
def sales(run):
    Path("s.csv").write_text(SALES)


def contributions(done):
    assert done.code == 0, done.err
    rows = json.loads(done.out)["contributions"]
    return {"/".join(map(str, row["segment"].values())): row["contribution"] for row in rows}


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--by region", {"EU": 3, "US": 40}),
        ("--by region --by age", {"EU/20": 3, "US/40": 40}),
        ("--by REGION,age", {"EU/20": 3, "US/40": 40}),
        ("--by region --previous 2", {"EU": 4, "US": 45}),
        ("--by region --reference 2024-03-01 --reference 2024-03-02", {"EU": 4, "US": 45}),
        ("--by region --reference 2024-03-01..2024-03-02", {"EU": -7, "US": 20}),
        ("--by region --target 2024-03-02", {"EU": 2, "US": 10}),
        ("--by region --where age=40", {"US": 40}),
        ("--by region --where age=40 --where age=20", {"EU": 3, "US": 40}),
        ("--by age --bin age=30,", {"< 30": 3, ">= 30": 40}),
        ("--by age --bin age=2", {"< 40": 3, ">= 40": 40}),
    ],
)
def test_selection(run, flags, expected):
    assert contributions(run("explain", "s.csv", *SUM, "-f", "json", *flags.split())) == expected


def test_the_table_leads_with_a_sentence_and_says_which_columns_were_chosen(run):
    done = run("explain", "s.csv", *SUM)
    assert done.out.startswith("sum(x) rose by 43")
    assert "Split by region" in done.out
    assert done.err == ""


def test_notes_stay_out_of_csv(run):
    done = run("explain", "s.csv", *SUM, "--format", "csv")
    assert sum(float(row["contribution"]) for row in csv.DictReader(io.StringIO(done.out))) == 43
    assert "Split by region" in done.err


@pytest.mark.parametrize("verb", ["explain", "localize"])
def test_a_warning_is_one_plain_line_on_standard_error(run, verb):
    Path("s.csv").write_text(SALES + "Total,,,157\n")
    done = run(verb, "s.csv", *SUM)
    assert done.err.startswith("Warning: Left out line 8 of s.csv")
    assert (done.out + done.err).count("Left out line") == 1


def test_two_files_are_the_reference_and_the_target(run):
    Path("a.csv").write_text("g,x\nu,1.5\nv,2\n")
    Path("b.csv").write_text("X;G\n1.004,5;u\n")
    done = run("explain", "a.csv", "b.csv", "-m", "sum(x)", "-b", "g", "-f", "json")
    assert contributions(done) == {"u": 1003, "v": -2}


def test_with_a_period_the_files_of_an_expanded_glob_are_one_table(run):
    Path("t.csv").write_text("day,region,age,x\n2024-03-04,EU,20,16\n")
    done = run("explain", "t.csv", "s.csv", *SUM, "-b", "region", "-f", "json")
    assert contributions(done) == {"EU": 1, "US": -70}


@pytest.mark.parametrize(
    ("content", "flag", "value", "change"),
    [
        ("day;x\n1;1.250\n2;2.500\n", "--decimal", ",", 1250),
        ("day;x\n1;1.250\n2;2.500\n", "--decimal", ".", 1.25),
        ("day,x\n01/02/2024,1\n02/01/2024,5\n", "--date-format", "dmy", -4),
        ("day,x\n01/02/2024,1\n02/01/2024,5\n", "--date-format", "%m/%d/%Y", 4),
        ("day,x\n1,2\n2,-\n2,7\n", "--missing", "-", 5),
    ],
)
def test_a_refusal_names_the_flag_that_settles_it(run, content, flag, value, change):
    Path("odd.csv").write_text(content)
    refused = run("explain", "odd.csv", *SUM)
    assert (refused.code, refused.out) == (2, "")
    assert flag in refused.err
    done = run("explain", "odd.csv", *SUM, flag, value, "-f", "json")
    assert json.loads(done.out)["change"] == change


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("explain s.cvs -m sum(x) -p day", "Did you mean s.csv?"),
        ("explain s.csv -m sum(x) -p day --metod exact", "--method"),
        ("explain s.csv -m sum(x) -p day --format jsn", "Did you mean 'json'?"),
        ("explain s.csv -m sum(x) -p day --by region age", "--by a,age"),
        ("explain s.csv -m sum(x) -p day --top 0", "--top"),
        ("explain s.csv -m sum(x) -p day --where region", "COLUMN=VALUE"),
        ("explain s.csv -m sum(x) -p day --bin age", "age=5"),
        ("explain s.csv -m sum(x) -p day --plot x.txt", ".png"),
        ("explain s.csv -m sum(x) -p day --output x.html", "--report"),
        ("explain s.csv -m sum(x) -p day --report none/x.html", "no folder none"),
        ("explain s.csv -m sum(x) -p day --report x --output ./x", "both name"),
        ("explain s.csv -m sum(x) -p day --encoding utf9", "Unknown encoding"),
        ("localize s.csv -m sum(x) -p day --search sqeeze", "Did you mean 'squeeze'?"),
        ("localize s.csv -m sum(x) -p day --param nothing=1", "nothing"),
        ("localize s.csv -m sum(x) -p day --direction sideways", "up, down, any"),
        ("query t --dialect duckdb -m sum(x)", "--by and --period"),
    ],
)
def test_a_mistake_exits_with_2_and_writes_nothing(run, line, message):
    done = run(*line.split())
    assert (done.code, done.out) == (2, "")
    assert message in done.err
    assert os.listdir() == ["s.csv"]


@pytest.mark.parametrize("flag", ["--output", "--report"])
@pytest.mark.parametrize(
    ("given", "output"),
    [
        ("s.csv", "./s.csv"),
        ("s*.csv", "s.csv"),
        ("s.csv", "soft"),
        ("s.csv", "hard"),
        ("k.a.csv", "k.b.csv"),
    ],
)
def test_no_output_replaces_an_input(run, flag, given, output):
    os.symlink("s.csv", "soft")
    os.link("s.csv", "hard")
    for half in "ab":
        Path(f"k.{half}.csv").write_text(SALES)
    # The measure is wrong too: the output must be refused before any work.
    done = run("explain", given, "-m", "sum(none)", "-p", "day", flag, output)
    assert "would overwrite an input" in done.err
    assert Path(output).read_text() == SALES


def test_redirected_standard_input_is_an_input_too(run, monkeypatch):
    with open("s.csv") as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert "overwrite an input" in run("explain", "-", *SUM, "-o", "s.csv").err


def test_a_failed_run_keeps_the_earlier_output(run):
    Path("out.json").write_text("earlier")
    assert run("explain", "s.csv", "-m", "sum(y)", "-p", "day", "-o", "out.json").code == 2
    assert Path("out.json").read_text() == "earlier"


def test_the_output_file_sets_the_format(run):
    assert run("explain", "s.csv", *SUM, "-o", "why.json").out == ""
    assert json.loads(Path("why.json").read_text())["change"] == 43
    run("explain", "s.csv", *SUM, "-o", "why.txt")
    assert Path("why.txt").read_text().startswith("sum(x) rose by 43")


def test_a_search_takes_its_scorer_and_parameters(run):
    flags = ["-b", "region", "--search", "adtributor", "--scorer", "aumann", "-f", "json"]
    record = json.loads(run("localize", "s.csv", *SUM, *flags).out)
    assert (record["search"], record["scorer"]) == ("adtributor", "aumann")


def test_the_demo_finds_its_fault_and_its_data_gives_the_same(run):
    shown = json.loads(run("demo", "--save", "shop.csv", "-f", "json").out)
    assert [c["segment"] for c in shown["causes"]] == [{"device": "android", "payment": "wallet"}]
    again = run("localize", "shop.csv", "-m", shown["measure"], "-p", "day", "-f", "json")
    assert json.loads(again.out)["causes"] == shown["causes"]
    assert "simulated" in run("demo").out


def test_the_result_of_the_printed_query_goes_back_in(run):
    question = ["-m", "avg(x)", "-b", "region", "-p", "day"]
    sql = run("query", "sales", "--dialect", "duckdb", *question).out
    with duckdb.connect() as warehouse:
        warehouse.sql("CREATE TABLE sales AS FROM 's.csv'")
        warehouse.sql(sql).to_csv("saved.csv")
    saved, raw = (run("explain", name, *question, "-f", "json") for name in ("saved.csv", "s.csv"))
    assert contributions(saved) == pytest.approx(contributions(raw))


@pytest.mark.parametrize("arguments", [["--help"], ["explain", "--help"], ["localize", "-h"]])
def test_help_has_examples_and_loads_nothing_heavy(arguments):
    done = subprocess.run(
        [COMMAND[0], "-X", "importtime", *COMMAND[1:], *arguments], capture_output=True, text=True
    )
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "Examples:" in done.stdout
    assert "typer" in loaded
    assert not loaded & {"numpy", "pandas", "duckdb", "pyarrow", "sqlglot", "matplotlib", "rich"}


def test_version(run):
    assert run("--version").out == f"rca-shapley {rca.__version__}\n"


def test_a_pipe_in_and_utf8_out_whatever_the_locale():
    done = subprocess.run(
        [*COMMAND, "explain", "-", *SUM, "-b", "region", "-f", "csv"],
        input=SALES.replace("EU", "欧洲").encode("utf-16"),
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert "欧洲" in done.stdout.decode()


def test_ctrl_c_during_a_scan_is_an_interrupt(request):
    # A background job starts with the signal ignored.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))
    with open_table("s.csv") as table, pytest.raises(KeyboardInterrupt):
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        table.query("SELECT sum(hash(i)) FROM range(20_000_000_000) AS t(i)")


def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "--version"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert done.stderr == b""


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        (KeyboardInterrupt(), 130, ""),
        (PermissionError(13, "Permission denied", "x"), 2, "Error: Permission denied: x.\n"),
        (rca.RcaError("\x1b[2J[red]"), 2, "Error: \\x1b[2J[red]\n"),
    ],
)
def test_how_a_failure_ends(capsys, error, code, message):
    def app():
        raise error

    with pytest.raises(SystemExit) as ended:
        run_app(app)
    assert (ended.value.code, capsys.readouterr().err) == (code, message)
