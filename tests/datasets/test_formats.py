import json
import math

import pandas as pd
import pytest

from rca_shapley import RcaError, formats

AWKWARD = ["007", "NA", "None", 'a,"b"\nc', "=cmd()", "联通", "x y"]


def test_a_sum_round_trips_with_its_values_as_written(tmp_path):
    leaves = pd.DataFrame({"a": [*AWKWARD, None], "real": 0.1 + 0.2, "predict": 1e-300})
    assert formats.write_leaves(leaves, tmp_path / "x.csv") == [tmp_path / "x.csv"]
    pd.testing.assert_frame_equal(formats.read_leaves(tmp_path / "x.csv"), leaves, check_exact=True)


@pytest.mark.parametrize("name", ["1.csv", "1.a.csv", "1.b.csv"])
def test_a_ratio_round_trips_as_a_pair(tmp_path, name):
    values = {"real_a": 1.0, "predict_a": 2.0, "real_b": 30.0, "predict_b": 40.0}
    leaves = pd.DataFrame({"a": [*AWKWARD, None], **values})
    written = formats.write_leaves(leaves, tmp_path / "1.csv")
    assert [path.name for path in written] == ["1.a.csv", "1.b.csv"]
    assert written[1].read_text("utf-8").startswith("a,real,predict\n007,30.0,40.0\n")
    pd.testing.assert_frame_equal(formats.read_leaves(tmp_path / name), leaves)


def test_a_pair_is_joined_by_leaf_and_not_by_position(tmp_path):
    (tmp_path / "1.a.csv").write_text("real,predict,a,b\n1,2,x,p\n3,4,y,p\n")
    (tmp_path / "1.b.csv").write_text("b,a,predict,real\np,z,60,50\np,y,40,30\np,x,20,10")
    rows = formats.read_leaves(tmp_path / "1.a.csv").to_numpy().tolist()
    assert rows == [["x", "p", 1, 2, 10, 20], ["y", "p", 3, 4, 30, 40], ["z", "p", 0, 0, 50, 60]]


@pytest.mark.parametrize(
    ("other", "message"), [(None, r"1\.b\.csv is missing"), ("b,real,predict\n", "same dimensions")]
)
def test_half_a_pair_is_refused(tmp_path, other, message):
    (tmp_path / "1.a.csv").write_text("a,real,predict\nx,1,2\n")
    if other:
        (tmp_path / "1.b.csv").write_text(other)
    with pytest.raises(RcaError, match=message):
        formats.read_leaves(tmp_path / "1.a.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a,real\nx,1\n", "needs the columns real and predict"),
        (b"a,real,predict\nx,1,\n", "row 1: predict holds nothing"),
        (b"a,real,predict\nx,1,inf\n", "'predict' has 'inf' in row 1"),
        (b"a,a,real,predict\nx,y,1,2\n", "'a' twice"),
    ],
)
def test_a_faulty_file_of_leaves_is_refused(tmp_path, content, message):
    (tmp_path / "x.csv").write_bytes(content)
    with pytest.raises(RcaError, match=message):
        formats.read_leaves(tmp_path / "x.csv")


def test_a_byte_order_mark_and_a_pandas_index_are_no_dimensions(tmp_path):
    (tmp_path / "x.csv").write_text("\ufeff,a,real,predict\n0,x,1,2\n", "utf-8")
    assert list(formats.read_leaves(tmp_path / "x.csv")) == ["a", "real", "predict"]


def test_squeeze_results_round_trip(tmp_path):
    causes = [{"a": "1", "b": "x&y"}, {"c": "3"}]
    results = [formats.SqueezeResult(1450653900, 1.5, causes), formats.SqueezeResult("q", 0.0, [])]
    formats.write_squeeze_results(results, tmp_path / "r.json")
    assert json.loads((tmp_path / "r.json").read_text())[0] == {
        "timestamp": 1450653900,
        "elapsed_time": 1.5,
        "root_cause": r"a=1&b=x\&y;c=3",
    }
    assert formats.read_squeeze_results(tmp_path / "r.json") == results


def test_an_unknown_time_stays_strict_json(tmp_path):
    formats.write_squeeze_results([formats.SqueezeResult(1, math.nan, [])], tmp_path / "r.json")
    assert "NaN" not in (tmp_path / "r.json").read_text()
    assert math.isnan(formats.read_squeeze_results(tmp_path / "r.json")[0].elapsed_time)


@pytest.mark.parametrize(
    "text", ["[{", "{}", '[{"timestamp": 1}]', '[{"timestamp": 1, "root_cause": "a"}]']
)
def test_faulty_squeeze_results_are_named(tmp_path, text):
    (tmp_path / "r.json").write_text(text)
    with pytest.raises(RcaError, match=r"r\.json"):
        formats.read_squeeze_results(tmp_path / "r.json")


def test_the_riskloc_table_round_trips(tmp_path):
    text = "Dataset,Folder,File,F1,TP,FP,FN,Time\nB0,one,007,0.5,1,2,0,0.25\nS,,2,,0,0,0,\n"
    (tmp_path / "t.csv").write_text(text)
    table = formats.read_riskloc_table(tmp_path / "t.csv")
    assert table.iloc[0].tolist() == ["B0", "one", "007", 0.5, 1, 2, 0, 0.25]
    formats.write_riskloc_table(table, tmp_path / "u.csv")
    assert (tmp_path / "u.csv").read_text() == text


def test_a_riskloc_count_must_be_whole(tmp_path):
    (tmp_path / "t.csv").write_text("Dataset,Folder,File,F1,TP,FP,FN,Time\nB0,a,1,1,0.5,0,0,1\n")
    with pytest.raises(RcaError, match="TP must be a count"):
        formats.read_riskloc_table(tmp_path / "t.csv")
