"""Answers and labelled folders as spreadsheets and other programs save them."""

import json
import unicodedata
from pathlib import Path

import pytest

from rca_datasets import load_dataset
from rca_shapley import RcaError, RcaWarning

LEAVES = "city,os,real,predict\nKöln,x,1,9\nKöln,y,5,5\nBonn,x,5,5\nBonn,Bonn,5,5\n"
DECOMPOSED = unicodedata.normalize("NFD", "Köln")
LABEL = ({"city": "Köln", "os": "x"},)


def folder(labels="timestamp,set\n1,city=Köln&os=x\n", leaves=LEAVES, encoding="utf-8"):
    Path("data").mkdir()
    Path("data/injection_info.csv").write_text(labels, encoding)
    Path("data/1.csv").write_text(leaves, encoding)
    return Path("data")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_folder_saved_by_a_spreadsheet(encoding):
    leaves = f"city;os;Real;Predict\nKöln ;x;1,5;9\n{DECOMPOSED};y;5;5\nBonn;x;5;5\n;;;\n"
    data = folder('Timestamp;Set\n1;"city=Köln & os=x; city=Bonn"\n;\n', leaves, encoding)
    cube, labels = load_dataset(data)[0].load()
    assert labels == (*LABEL, {"city": "Bonn"})
    assert cube.values(cube.mask({"city": "Köln"})) == (14, 6.5)


@pytest.mark.parametrize("text", ["Köln&x", f"os=x&{DECOMPOSED}", "City = Köln & x;"])
def test_bare_and_untidy_labels(text):
    assert load_dataset(folder(f"timestamp,set\n1,{text}\n"))[0].load()[1] == LABEL


@pytest.mark.parametrize(
    ("text", "message"),
    [("Bonn", "a value of city, os"), ("Ulm", "of no dimension"), ("x&y", "both 'x' and 'y'")],
)
def test_a_doubtful_bare_label_is_refused(text, message):
    with pytest.raises(RcaError, match=message):
        load_dataset(folder(f"timestamp,set\n1,{text}\n"))[0].load()


def test_a_label_that_no_search_can_find_is_pointed_out():
    with pytest.warns(RcaWarning, match="no such city"):
        load_dataset(folder("timestamp,set\n1,city=Ulm\n"))[0].load()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "Case;Cause;Seconds\r\n1;city=Köln &os=x;0,5\r\n;;\r\n"),
        ("a.csv", f"case,cause,seconds\n1,{DECOMPOSED}&x,0.5\n"),
        ("a.json", json.dumps([{"timestamp": 1, "elapsed_time": 0.5, "root_cause": "Köln &x"}])),
    ],
)
def test_answers_are_read_alike(bench, saved, name, text):
    Path(name).write_text(text, "utf-8")
    bench(f"score {name} --dataset {folder()} --out out")
    assert saved("out")[["f1", "seconds"]].to_numpy().tolist() == [[1, 0.5]]
