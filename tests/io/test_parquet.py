"""Folders of Parquet files, table formats, and the types that Parquet itself lacks."""

import json
from datetime import UTC, datetime

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import rca_shapley as rca
from rca_shapley import RcaError
from rca_shapley.io import open_table


def parquet(**columns):
    return pd.DataFrame(columns).to_parquet()


def test_only_folders_below_the_given_path_add_columns(read, save, tmp_path, monkeypatch):
    parts = [save(parquet(v=[n]), f"v=7/t/g={g}/0.parquet") for n, g in enumerate(["a%20b", "c"])]
    monkeypatch.chdir(tmp_path / "v=7")
    for given in ("t", "t/*/*.parquet", tmp_path / "v=7" / "t", parts):
        assert read(given, "number", "v") == [0, 1]
        assert read(given, "label", "g") == ["a b", "c"]


def test_a_folder_with_one_part_and_no_value(read, save, tmp_path):
    save(parquet(x=[1]), "g=__HIVE_DEFAULT_PARTITION__/0.parquet")
    assert read(tmp_path, "label", "g") == [None]


def test_a_folder_may_repeat_a_stored_column_but_not_contradict_it(read, save, tmp_path):
    save(parquet(v=[7]), "v=7/0.parquet")
    assert read(tmp_path, "number", "v") == [7]
    save(parquet(v=[8, 3]), "v=8/0.parquet")
    with pytest.raises(RcaError, match="folder v=8, yet its own column 'v' has '3'"):
        read(tmp_path, "number", "v")


@pytest.fixture
def commit(save):
    def write(version, *actions):
        save("\n".join(map(json.dumps, actions)), f"t/_delta_log/{version:020}.json")

    save(parquet(x=[1]), "t/old.parquet")
    save(parquet(x=[2]), "t/a b/new.parquet")
    write(0, {"protocol": {"minReaderVersion": 1}}, {"add": {"path": "old.parquet"}})
    return write


NEW = {"path": "a%20b/new.parquet", "partitionValues": {"g": "u"}}


@pytest.mark.parametrize("given", [".", "t", "t/**/*.parquet"])
def test_a_delta_table_after_an_overwrite(read, commit, tmp_path, given):
    commit(1, {"remove": {"path": "old.parquet"}}, {"add": NEW})
    assert read(tmp_path / given, "number", "x") == [2]
    assert read(tmp_path / given, "label", "g") == ["u"]


def test_a_delta_table_whose_log_starts_at_a_checkpoint(read, commit, tmp_path):
    log = tmp_path / "t" / "_delta_log"
    (log / f"{0:020}.json").unlink()
    commit(11, {"commitInfo": {}})
    with pytest.raises(RcaError, match="commits are missing"):
        read(tmp_path, "number", "x")
    rows = [{"add": NEW, "metaData": None, "protocol": None}]
    pq.write_table(pa.Table.from_pylist(rows), log / f"{10:020}.checkpoint.parquet")
    assert read(tmp_path, "number", "x") == [2]


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ({"add": NEW | {"deletionVector": {"cardinality": 1}}}, "deletionVectors"),
        ({"metaData": {"configuration": {"delta.columnMapping.mode": "name"}}}, "columnMapping"),
        ({"protocol": {"readerFeatures": ["v2Checkpoint"]}}, "v2Checkpoint"),
        ({"add": {"path": "gone.parquet"}}, "gone.parquet"),
        ({"remove": {"path": "old.parquet"}}, "no live rows"),
        ([], "cannot be read"),
    ],
)
def test_a_delta_table_that_its_files_do_not_give(read, commit, tmp_path, action, message):
    commit(1, action)
    with pytest.raises(RcaError, match=message):
        read(tmp_path, "number", "x")


@pytest.mark.parametrize(
    ("mark", "kind"), [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/1.commit", "Hudi")]
)
def test_other_table_formats_are_refused(read, save, tmp_path, mark, kind):
    part = save(parquet(x=[1]), "data/0.parquet")
    save("{}", mark)
    for given in (tmp_path, tmp_path / "data" / "*.parquet"):
        with pytest.raises(RcaError, match=kind):
            read(given, "number", "x")
    assert read(part, "number", "x") == [1]


def test_float32_and_durations_compare_as_in_pandas(save):
    seconds = pd.to_timedelta([9, 100, 200, 30], "s")
    frame = pd.DataFrame({"p": [1, 1, 2, 2], "v": [0.1, 0.2, 0.1, 0.1], "t": seconds})
    frame = frame.astype({"v": "float32"}).assign(u=pd.Timedelta(seconds=10))
    for data in (frame, save(frame.to_parquet())):
        for test in ("v <= 0.1", "t > u"):
            why = rca.explain(data, f"count_if({test})", by=[], period="p")
            assert (why.reference_value, why.target_value) == (1, 2)


def test_durations_are_seconds_in_whatever_unit_each_file_has(read, save, tmp_path):
    for unit in ("ms", "ns", "s", "us"):
        save(parquet(t=pd.to_timedelta(["90s", None]).as_unit(unit)), f"{unit}.parquet")
    assert read(tmp_path, "number", "t") == [90, None] * 4


@pytest.mark.parametrize("frequency", "DMQY")
def test_pandas_periods_keep_their_labels(read, save, frequency):
    periods = pd.PeriodIndex(["1969-05-31", "2024-11-30"], freq=frequency)
    labels = read(save(parquet(p=periods)), "label", "p")
    assert list(map(str, labels)) == list(map(str, periods))


@pytest.mark.parametrize("zone", [None, UTC])
@pytest.mark.parametrize("year", [1960, 2024])
def test_the_last_nanosecond_stays_in_its_month(read, save, zone, year):
    frame = pd.DataFrame({"t": [pd.Timestamp(f"{year}-01-31 23:59:59.999999999", tz=zone)]})
    for data in (frame, save(frame.to_parquet())):
        assert read(data, "period", "t") == [datetime(year, 1, 31, 23, 59, 59, 999999, zone)]


MONTHS = ["Dec 31", "Jan 31", "Feb 28"]
ORDERED = pd.DataFrame({"m": pd.Categorical(MONTHS[1::-1], MONTHS, ordered=True)})


@pytest.mark.parametrize(
    "convert",
    [
        lambda save: ORDERED,
        lambda save: save(ORDERED.to_parquet()),
        lambda save: pl.DataFrame({"m": MONTHS[1::-1]}, {"m": pl.Enum(MONTHS)}),
        lambda save: pl.LazyFrame({"m": MONTHS[1::-1]}, {"m": pl.Enum(MONTHS)}),
        lambda save: duckdb.connect().sql(f"SELECT 'Jan 31'::ENUM{tuple(MONTHS)} AS m"),
    ],
)
def test_ordered_categories_keep_their_order(save, convert):
    with open_table(convert(save)) as table:
        assert (table.label_order("m"), table.period("m")[1]) == (MONTHS, "label")


def test_unordered_categories_have_none():
    with open_table(pd.DataFrame({"m": pd.Categorical(MONTHS, MONTHS)})) as table:
        assert table.label_order("m") is None
