"""Folders of Parquet files, table formats, and the types that Parquet itself lacks."""

import json
from datetime import UTC, date, datetime
from decimal import Decimal

import deltalake
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import rca_shapley as rca
from rca_shapley import RcaError
from rca_shapley.io.open import open_table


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


@pytest.mark.parametrize("frequency", [*"DMQYWh", "Q-MAR", "2W-MON"])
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


def test_two_deletes_from_one_delta_file_do_not_hide_it(read, commit, tmp_path):
    old, new = (
        {"path": "old.parquet", "deletionVector": {"storageType": "u", "pathOrInlineDv": name}}
        for name in "ab"
    )
    commit(1, {"add": NEW}, {"add": old}, {"remove": {"path": "old.parquet"}})
    commit(2, {"add": new}, {"remove": old})
    with pytest.raises(RcaError, match="deletionVectors"):
        read(tmp_path / "t", "number", "x")
    commit(3, {"remove": new})
    assert read(tmp_path / "t", "number", "x") == [2]


def test_data_files_need_no_ending(read, commit, save, tmp_path):
    save(parquet(x=[5]), "t/20240101_0001")
    commit(1, {"add": {"path": "20240101_0001"}})
    assert read(tmp_path / "t", "number", "x") == [5, 1]
    for name, content in {"a": parquet(x=[1]), "b.parquet": parquet(x=[2]), "_SUCCESS": ""}.items():
        save(content, f"plain/_w=1/{name}")
    assert read(tmp_path / "plain", "number", "x") == [1, 2]


PARTITIONS = {
    "version": ["1.1", "1.10", None],
    "_w": ["7", "a b/c=%", "007"],
    "number": [-1, 20, None],
    "day": [date(2024, 1, 1), date(2024, 2, 29), None],
    "at": [datetime(2024, 1, 1, hour, tzinfo=UTC) for hour in (0, 9, 23)],
    "flag": [True, False, None],
    "price": [Decimal("1.10"), Decimal("2.25"), None],
}


@pytest.mark.parametrize("key", PARTITIONS)
def test_a_delta_table_has_the_rows_that_deltalake_reads(tmp_path, key):
    rng = np.random.default_rng(list(PARTITIONS).index(key))

    def write(start, mode="append", **more):
        labels = pa.array(PARTITIONS[key]).take(rng.integers(3, size=10))
        rows = pa.table({"id": range(start, start + 10), key: labels, **more})
        deltalake.write_deltalake(tmp_path, rows, mode=mode, partition_by=key, schema_mode="merge")

    write(0)
    write(10, "overwrite")
    write(20)
    deltalake.DeltaTable(tmp_path).delete("id % 3 = 0")
    deltalake.DeltaTable(tmp_path).create_checkpoint()
    write(30, added=rng.random(10))
    deltalake.DeltaTable(tmp_path).update({"id": "id + 100"}, predicate="id % 4 = 0")
    expected = deltalake.DeltaTable(tmp_path).to_pyarrow_table().sort_by("id")
    with open_table(tmp_path) as table:
        found = table.query(f"FROM {table.sql} ORDER BY id").to_pylist()
        labels = table.query(f"SELECT {table.label(key)} FROM {table.sql} ORDER BY id")[0]
        assert table.restore_labels(key, labels.to_pylist()) == expected[key].to_pylist()
        assert not table.notes
    assert found == expected.to_pylist()


@pytest.mark.parametrize("layout", ["p={}/0.parquet", "file_index=9/p={}/0.parquet"])
def test_a_column_may_be_named_file_index(save, tmp_path, layout):
    stored = "other" if "file_index" in layout else "file_index"
    for period, values in {1: [10, 100], 2: [20, 200]}.items():
        save(parquet(x=values, **{stored: [0, 1]}), "[t]/" + layout.format(period))
    why = rca.explain(tmp_path / "[t]", "sum(x)", by="file_index", period="p")
    assert (why.reference_value, why.target_value) == (110, 220)


@pytest.mark.filterwarnings("error")
def test_spark_timestamps_are_instants(tmp_path):
    times = pd.date_range("2024-03-01 05:00", periods=48, freq="h", tz="UTC")
    frame = pd.DataFrame({"t": times, "x": range(48)})
    rows = pa.table({"t": pa.array(list(times)), "x": range(48)})
    path = tmp_path / "a.parquet"
    pq.write_table(rows, path, use_deprecated_int96_timestamps=True, store_schema=False)
    for data in (frame, frame.set_index("t"), path):
        why = rca.explain(data, "sum(x)", by=[], grain="day", timezone="America/New_York")
        assert (why.reference_value, why.target_value) == (sum(range(24)), sum(range(24, 48)))


def test_weekly_periods_compare_as_in_the_frame(save):
    frame = pd.DataFrame({"p": pd.period_range("2023-12-20", periods=3, freq="W"), "x": [1, 2, 4]})
    one, other = (
        rca.explain(data, "sum(x)", by=[], period="p") for data in (frame, save(frame.to_parquet()))
    )
    assert one.to_dict() == other.to_dict()
    assert (one.target_period, one.change) == ("2024-01-01/2024-01-07", 2)
