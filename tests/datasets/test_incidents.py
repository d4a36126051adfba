import re
import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from rca_datasets import load_dataset
from rca_shapley import RcaError


def test_a_cube_holds_the_anomaly_minute_and_the_four_before(incidents):
    cube, labels = load_dataset(incidents)[0].load()
    assert labels == ({"cdn": "007"},)
    assert cube.labels().to_numpy().tolist() == [["007", "NA"], ["2", "联通"], ["2", None]]
    assert cube.target.tolist() == [[50, 100], [0, 0], [1, 10]]
    assert cube.reference.tolist() == [[2, 100], [2, 100], [0, 0]]
    assert cube.history[:, 1].tolist() == [[2, 100], [0, 0], [0, 0], [6, 300]]
    assert cube.rows[:, 1].tolist() == [1, 0, 0, 1, 0]


def test_the_past_holds_every_earlier_minute_and_adds_no_leaf(incidents):
    with (incidents / "b.csv").open("a") as file:
        file.write("420,007,NA,4,400\n420,gone,NA,7,70\n")
    cube, _ = load_dataset(incidents)[1].load()
    assert (cube.past.ages.tolist(), cube.past.unit) == ([7, 5, 4, 3, 2, 1], "minute")
    assert cube.past.values[:, 0, 0].tolist() == [4, 9, 1, 3, 1, 3]
    assert cube.past.rows[:, 1].tolist() == [0, 0, 1, 0, 0, 1]
    assert cube.levels[0] == ("007", "2")
    assert cube.reference.tolist() == [[2, 100], [2, 100], [0, 0]]


def test_a_minute_that_was_not_recorded_does_not_lower_the_forecast(incidents):
    (incidents / "b.csv").write_text("min,cdn,value,cnt\n780,007,2,100\n840,007,9,100\n")
    assert load_dataset(incidents)[1].load()[0].reference.tolist() == [[2, 100]]


def test_the_repository_layout_gives_the_same_cases(as_published, tmp_path):
    expected = load_dataset(as_published)[0].load()[0].target
    (tmp_path / "repo/config").mkdir(parents=True)
    (as_published / "anomaly.yaml").rename(tmp_path / "repo/config/anomaly.yaml")
    as_published.rename(tmp_path / "repo/data")
    dataset = load_dataset(tmp_path / "repo")
    assert dataset.published
    assert np.array_equal(dataset[0].load()[0].target, expected)


DAMAGE = {
    "missing": lambda path: path.unlink(),
    "truncated": lambda path: path.write_bytes(b"".join(path.read_bytes().splitlines(True)[:6])),
    "altered": lambda path: path.write_bytes(path.read_bytes().replace(b"007", b"008")),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", ["b.csv", "anomaly.yaml"])
def test_damage_to_published_data_names_the_file(as_published, name, damage):
    DAMAGE[damage](as_published / name)
    with pytest.raises(RcaError, match=re.escape(name)):
        load_dataset(as_published)


def test_windows_line_ends_are_no_damage(as_published):
    for path in as_published.iterdir():
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert load_dataset(as_published).published


def test_own_labels_beside_published_data(as_published):
    labels = as_published / "mine.yaml"
    labels.write_text("- {data: b, timestamp: 840, cause: [], split: dev, group: g}\n")
    dataset = load_dataset(labels)
    assert not dataset.published
    assert [(c.name, c.split, c.group, c.load()[1]) for c in dataset] == [("b", "dev", "g", ())]


def test_part_of_the_published_set_is_not_the_published_set(as_published):
    assert not load_dataset(as_published, cases=2).published


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("min,cdn,value,cnt\n780,1,2,100\n840,1,9", "cut short"),
        ("min,cdn,value,cnt\n780,1,2,100\n840,1,many,100\n", "'value' has 'many' in row 2"),
        ("min,cdn,value\n840,1,2\n", "lacks the column cnt"),
        ("min,cdn,value,cnt\n780,1,2,100\n", "min=840"),
        ("min,isp,value,cnt\n780,1,2,100\n840,1,2,100\n", "dimension 'cdn'"),
        ("", "no rows"),
    ],
)
def test_a_faulty_file_of_ones_own_is_named(incidents, text, message):
    (incidents / "b.csv").write_text(text)
    with pytest.raises(RcaError, match=message) as error:
        load_dataset(incidents)[1].load()
    assert "b.csv" in str(error.value)


@pytest.mark.parametrize("text", ["", "- data: b\n  timestamp: 840\n", "- {data: b", "- 3"])
def test_faulty_labels_are_named(incidents, text):
    (incidents / "anomaly.yaml").write_text(text)
    with pytest.raises(RcaError, match=r"anomaly\.yaml"):
        load_dataset(incidents)


def test_the_published_incidents(data_folder):
    dataset = load_dataset(data_folder / "robustspot")
    assert dataset.published
    assert Counter(case.split for case in dataset) == {"development": 100, "test": 35}
    assert all(case.name.startswith("case") == (case.split == "development") for case in dataset)
    loaded = [case.load() for case in dataset]
    assert sum(len(labels) for _, labels in loaded) == 143
    assert all(cube.mask(label).any() for cube, labels in loaded for label in labels)

    rows = pd.read_csv(data_folder / "robustspot" / f"{dataset[0].name}.csv")
    totals = rows[rows["min"] == 1566397800][["value", "cnt"]].sum()
    assert loaded[0][0].target.sum(axis=0).tolist() == totals.tolist()


def test_related_incidents_share_a_group(data_folder):
    group = {case.name: case.group for case in load_dataset(data_folder / "robustspot")}
    assert group["case15_1005_121873726"] == group["case19_1005_121873726"]  # One stream.
    assert group["case36_1114_679257140"] == group["case38_1114_1265329459"]  # One minute.
    assert group["case1_0821_1741394221"] != group["case2_0824_392202648"]


def test_a_changed_label_in_the_real_set_is_refused(data_folder, tmp_path):
    copy = shutil.copytree(
        data_folder / "robustspot", tmp_path / "c", copy_function=shutil.copyfile
    )
    labels = copy / "anomaly.yaml"
    labels.write_bytes(labels.read_bytes().replace(b"2000", b"2500", 1))
    with pytest.raises(RcaError, match=r"anomaly\.yaml is truncated or altered"):
        load_dataset(copy)
