import pytest

from rca_datasets import load_dataset
from rca_experiments.commands.tune import assign_folds, parse_grid


def test_a_fold_is_graded_with_what_the_others_chose(bench, saved):
    shown = bench(
        "tune --dataset :four --search :Largest --grid count=1,2 --folds 2 --split all --out out"
    )
    # c0 and c1 want one segment and c2 and c3 want two, so each fold chooses badly for the other.
    runs = saved("out", "cases").query("params == 'out-of-fold'").set_index("case")
    assert runs["fold"]["c0"] == runs["fold"]["c1"] != runs["fold"]["c2"] == runs["fold"]["c3"]
    f1 = saved("out").set_index("params")["f1"].to_dict()
    assert f1 == pytest.approx({"out-of-fold": 6 / 11, "count=1": 6 / 9, "count=2": 10 / 13})
    assert "Out-of-fold F1: 0.545" in shown.out


def test_tuning_leaves_the_test_split_alone(bench, saved):
    command = "tune --dataset :four --search :Largest --grid count=1,2 --out out"
    assert "2 groups" in bench(command, "--folds", 3, code=2).err
    bench(command)
    assert set(saved("out", "cases")["split"]) == {"development"}


def test_related_incidents_share_a_fold(data_folder):
    dataset = load_dataset(data_folder / "robustspot", split="development")
    fold_of = assign_folds(dataset, 5)
    assert len({(c.group, fold_of[c.name]) for c in dataset}) == len({c.group for c in dataset})
    assert set(fold_of.values()) == {1, 2, 3, 4, 5}


def test_grid_values():
    grid = parse_grid(["a-b=1, 0.5,true,none,text", "c=(1,2),[3]"])
    assert grid == {"a_b": [1, 0.5, True, None, "text"], "c": [(1, 2), [3]]}
