from pathlib import Path

import pandas as pd
import pytest

from rca_experiments.harness.entrant import Entrant
from rca_experiments.leaderboard import command, plan
from rca_experiments.leaderboard.report import Leaderboard
from rca_experiments.reporting.layouts import markdown
from rca_experiments.results import results_table

RECORD = {
    "settings": {"seed": 0, "time_limit": 1},
    "versions": {"rca-shapley": "", "python": ""},
    "machine": "",
}


def test_f1_is_of_the_faulty_cases_tuned_and_with_defaults(bench, saved):
    bench("leaderboard --dataset :forty --search :Tunable --search :Smallest --markdown board.md")
    board = Path("board.md").read_text()
    assert "| Search | test split of forty (10) | forty (20) | False alarms (20) |" in board
    # The development split chooses two segments, although the test split would choose one.
    # Tuned, TP, FP and FN are 30, 10 and 0; with the defaults 20, 0 and 10.
    (row,) = (line for line in board.splitlines() if line.startswith("| Tunable"))
    assert row.startswith("| Tunable | **0.67** ±0.00 (1.00) | **0.86** ±0.0")
    assert row.endswith("(0.80) | 20% (20%) |")
    assert "| Smallest | 0.00 ±0.00 | 0.00 ±0.00 | 100% |" in board
    tuned = saved("results/leaderboard", "cases").query("params == 'out-of-fold'")
    assert set(tuned["chosen"]) == {"count=2"}
    assert board.count("![") == 1
    assert Path("images/board.png").read_bytes().startswith(b"\x89PNG")
    assert "count=1,2" in Path("results/leaderboard/report.md").read_text()


def page(dataset, **right):
    """The page for searches that are each right on the first so many of 40 cases."""
    table = results_table(
        dict.fromkeys(["protocol", "params", "split", "group", "answer"], "")
        | {"dataset": dataset, "search": search, "scorer": "original", "case": f"c{n}", "repeat": 0}
        | {"status": "ok", "tp": n < count, "fp": n >= count, "fn": n >= count, "label": "a=1"}
        for search, count in right.items()
        for n in range(40)
    )
    return markdown(Leaderboard(table, RECORD, {}).page())


def test_only_a_significant_lead_is_bold():
    clear, narrow = page("mine", sift=30, tree=15), page("mine", sift=30, tree=29)
    assert "| sift | **0.75** ±" in clear
    assert "sift leads significantly on mine." in clear
    assert "**" not in narrow
    assert "but not significantly, on mine." in narrow


def test_the_page_says_where_sift_is_behind_and_where_it_was_tuned():
    text = page("flights", sift=20, hotspot=30)
    assert "sift does not lead on flights (behind hotspot)." in text
    assert text.index("| hotspot¹") < text.index("| sift")
    assert "¹Made for sums" in text
    assert "flights† (40)" in text
    assert "†" not in page("mine", sift=20, hotspot=30)


def test_a_slow_search_is_spared_and_only_a_changed_search_runs_again(bench, saved):
    Path("slow.py").write_text(
        "class Slow:\n    def search(self, cube):\n        while True: pass\n"
    )
    line = "leaderboard --dataset :four --search :Largest --search slow.py:Slow --out out"
    bench(line, "--time-limit", 1, "--markdown", "board.md")
    board = Path("board.md").read_text()
    assert "| Slow | over limit | over limit |" in board
    assert "Precision" not in board
    assert "Precision" in Path("out/report.md").read_text()
    statuses = saved("out", "cases").query("search == 'Slow'")["status"]
    assert statuses.tolist() == ["timeout", "timeout", "skipped", "skipped"]

    before = saved("out", "cases").query("search == 'Largest'")["seconds"].tolist()
    Path("slow.py").write_text("class Slow:\n    def search(self, cube):\n        return []\n")
    shown = bench(f"{line} --dataset :quiet")
    runs = saved("out", "cases")
    assert runs.query("search == 'Largest' and dataset == 'four'")["seconds"].tolist() == before
    assert set(runs["status"]) == {"ok"}
    assert "75%" in shown.out


@pytest.mark.parametrize("entrant", command.gather_entrants(()), ids=lambda each: each.name)
def test_every_search_has_a_stated_grid_whose_points_all_build(entrant):
    if entrant.search not in plan.GRIDS:
        pytest.skip("It is a plug-in.")
    listed = plan.candidates(entrant, "flights", tune=True)
    assert 2 < len(listed) <= 9
    for candidate in listed:
        candidate.check()
    manual = Path(__file__).parents[2] / "docs" / "bench.md"
    assert f"`{plan.grid_text(plan.grid_for(entrant))}`" in manual.read_text("utf-8")


def test_a_search_made_for_success_rates_gets_them_by_default():
    (autoroot,), (robustspot,) = (
        plan.candidates(Entrant(name), "shop", tune=False) for name in ("autoroot", "robustspot")
    )
    assert (autoroot.params, robustspot.params) == ({"complement": True}, {})


def test_the_authors_answers_and_the_shapley_variants_have_rows(bench, data_folder):
    bench("leaderboard --dataset robustspot --cases 3 --no-tune --out out", "--data", data_folder)
    summary = pd.read_csv("out/summary.csv")
    assert summary.loc[summary["scorer"] == "aumann", "search"].tolist() == list(plan.WITH_AUMANN)
    assert summary.set_index("search").loc[plan.AUTHORS, ["cases", "failed"]].tolist() == [3, 0]
