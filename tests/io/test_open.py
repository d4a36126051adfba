"""Opening files of each format, tables in memory, globs and pairs."""

import gzip
import io
import re
import sys
import tempfile
import zipfile
from datetime import date, datetime
from decimal import Decimal

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest

from rca_shapley import RcaError, RcaWarning
from rca_shapley.io.open import open_table
from rca_shapley.sql.identifiers import quote_name, quote_text

FRAME = pd.DataFrame({"g": ["a", None], "x": [1.5, np.nan]})


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame,
        pd.DataFrame.convert_dtypes,
        lambda frame: frame.astype("category"),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype({"x": "float16"}),
        lambda frame: frame.astype({"x": "Sparse[float]"}),
        lambda frame: frame.set_index("g"),
        lambda frame: pl.from_pandas(frame, nan_to_null=False),
        lambda frame: pl.from_pandas(frame).cast({"g": pl.Categorical}).lazy(),
        pa.table,
        lambda frame: pa.table(frame).to_reader(),
        lambda frame: pyarrow.dataset.dataset(pa.table(frame)),
        lambda frame: duckdb.connect().from_df(frame),
    ],
)
@pytest.mark.parametrize(("use", "name", "first"), [("label", "g", "a"), ("number", "x", 1.5)])
def test_tables_in_memory(read, convert, use, name, first):
    assert read(convert(FRAME), use, name) == [first, None]


@pytest.mark.parametrize(
    ("values", "use", "expected"),
    [
        ([1, "a", None, 2.5], "label", ["1", "a", None, "2.5"]),
        ([1, "2"], "label", [1, 2]),
        (["1", " 2"], "label", ["1", " 2"]),
        (pd.Categorical([1, "a"]), "label", ["1", "a"]),
        (pd.period_range("2024-01", periods=1, freq="M"), "label", ["2024-01"]),
        (pd.cut([1], [0, 5]), "label", ["(0, 5]"]),
        (np.float32([0.1]), "label", [0.1]),
        ([1, "2.5", None], "number", [1, 2.5, None]),
        ([2**62 + 1], "number", [2**62 + 1]),
        ([2**70 + 1], "number", [2**70 + 1]),
        ([Decimal("0.10")], "number", [Decimal("0.10")]),
        ([True, None], "number", [1, None]),
        ([None, None], "number", [None, None]),
        (pd.to_timedelta(["90s"]), "number", [90]),
        (
            [date(2024, 1, 1), datetime(2024, 1, 1, 9)],
            "period",
            [datetime(2024, 1, 1), datetime(2024, 1, 1, 9)],
        ),
    ],
)
def test_pandas_columns(read, values, use, expected):
    frame = pd.DataFrame({"x": values})
    before = frame.copy()
    assert read(frame, use, "x") == expected
    pd.testing.assert_frame_equal(frame, before)


def test_polars_wide_integers(read):
    assert read(pl.DataFrame({"x": pl.Series([2**70], dtype=pl.Int128)}), "number", "x") == [2**70]


def test_a_frames_bad_value_is_placed(read):
    with pytest.raises(RcaError, match=r"'inf' in row 2 of the data \(index k\)"):
        read(pd.DataFrame({"x": [1, np.inf]}, ["j", "k"]), "number", "x")
    with pytest.raises(RcaError, match="holds DATE"):
        read(pd.DataFrame({"x": [date.min]}), "number", "x")


def test_a_late_odd_date_in_a_frame(read):
    with pytest.raises(RcaError, match="'01/02/24' in row 5001"):
        read(pd.DataFrame({"day": ["2024-01-01"] * 5000 + ["01/02/24"]}), "period", "day")


def test_open_tables_share_nothing_and_leave_nothing():
    with open_table(FRAME) as one, open_table(FRAME.head(1)) as other:
        assert [len(table.query(f"FROM {table.sql}")) for table in (one, other)] == [2, 1]
    with open_table(FRAME) as table:
        assert len(table.query("FROM duckdb_views() WHERE NOT internal")) <= 1


def test_a_rewritten_file_is_read_afresh(read, save):
    for value in (1, 2):
        assert read(save(pd.DataFrame({"x": [value]}).to_parquet()), "number", "x") == [value]


def test_odd_column_names(read):
    frame = pd.DataFrame([range(6)], columns=[0, " Net  Sales ", "x", "X", "x_2", ("a", "b")])
    found = [read(frame, "number", name) for name in (0, "net sales", "x_1", "x_2", "X_3", "a_b")]
    assert found == [[0], [1], [2], [4], [3], [5]]
    with pytest.raises(RcaError, match=r"2 columns are named 'x'.*x_1, X_3"):
        read(frame, "number", "x")


def test_a_relation_is_scanned_on_its_own_connection_and_leaves_no_trace(read, tmp_path):
    with duckdb.connect(tmp_path / "db") as writer:
        writer.sql(
            "CREATE TABLE t AS SELECT TIMESTAMPTZ '2024-01-01 20:00:00+00' AS at_, 'oops' AS x"
        )
    connection = duckdb.connect(tmp_path / "db", read_only=True)
    connection.sql("SET TimeZone = 'Asia/Tokyo'")
    relation = connection.sql("SELECT at_::DATE AS day, x FROM t")
    assert read(relation, "period", "day") == [date(2024, 1, 2)]
    with pytest.raises(RcaError, match="'oops' in row 1"):
        read(relation, "number", "x")
    assert connection.sql("FROM duckdb_views() WHERE NOT internal").fetchall() == []
    assert relation.fetchall() == [(date(2024, 1, 2), "oops")]


def test_any_two_inputs_make_a_pair(read, save):
    both = (duckdb.connect().sql("SELECT 2000.0::DOUBLE AS G, 1.234 AS x"), save("x;g\n0,5;2000\n"))
    assert read(both, "label", "g") == [2000, 2000]
    assert read(both, "number", "x") == [1.234, 0.5]
    assert read(both, "label", "side") == ["reference", "target"]


def test_the_halves_of_a_ratio_are_joined(save):
    a = save("g,real,predict\nu,1,2\nu,3,4\n,5,6\n", "k.a.csv")
    b = save("predict,real,g\n20,10,u\n40,30,u\n60,50,\n80,70,v\n", "k.b.csv")
    for given in (a, b, (a, b), a.with_name("k.*.csv")):
        with open_table(given) as table:
            sums = ", ".join(f"sum({table.number(name)})" for name in table.columns[1:])
            found = table.query(f"SELECT g, {sums} FROM {table.sql} GROUP BY g ORDER BY g")
            assert table.columns == ["g", "real_a", "predict_a", "real_b", "predict_b"]
        rows = [tuple(row.values()) for row in found.to_pylist()]
        assert rows == [("u", 4, 6, 40, 60), ("v", 0, 0, 70, 80), (None, 5, 6, 50, 60)]


def test_a_glob_matches_columns_by_name_and_places_a_bad_value(read, save):
    save("g,x\na,1\n", "1.csv")
    pattern = save(gzip.compress(b"X,G\n2,b\n"), "2.csv").with_name("*.csv")
    assert read(pattern, "number", "x") == [1, 2]
    save("g,x\na,oops\n", "3.csv")
    with pytest.raises(RcaError, match=r"line 2 of .*3\.csv"):
        read(pattern, "number", "x")
    save("g,y\na,1\n", "3.csv")
    with pytest.raises(RcaError, match="different columns: only one has x, y"):
        read(pattern, "number", "x")


def test_a_folder_of_parquet_files(read, save, tmp_path):
    save(pd.DataFrame({"x": [1], "y": [1]}).to_parquet(), "code=007/0.parquet")
    save(pd.DataFrame({"x": [0.5]}).to_parquet(), "code=8/0.parquet")
    with pytest.warns(RcaWarning, match="Only some of the files have y"):
        assert read(tmp_path, "number", "x") == [1, 0.5]
        assert read(tmp_path, "label", "code") == ["007", "8"]


@pytest.mark.parametrize(
    "name", ["a[1].csv", "a*.csv", "it's; --.csv", "x=9/a.csv", "a.csv.gz", "a\\[.csv"]
)
def test_a_name_is_only_a_name(read, save, name):
    save("x\n2\n", "a1.csv")
    assert read(save("x\n1\n", name), "number", "x") == [1]


def test_standard_input_and_its_scratch_copy(read, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FRAME.to_parquet())))
    assert read("-", "number", "x") == [1.5, None]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1252", "São_Paulo Málaga Île-de-France"),
        ("cp1252", "Café"),
        ("cp1252", "Österreich €"),
        ("cp1250", "Łódź Kraków Gdańsk"),
        ("cp1250", "Plzeň Přerov Děčín Třebíč Žďár Šťáhlavy"),
        ("cp1254", "İstanbul Muğla Eskişehir"),
        ("cp1251", "Москва Казань"),
        ("cp1253", "Αθήνα Πάτρα Θεσσαλονίκη"),
        ("gbk", "电信 联通 移动"),
        ("gbk", "海外"),
        ("gbk", "华东A区 小运营商"),
        ("cp932", "東京 大阪 さいたま"),
        ("cp950", "臺北 高雄 新竹"),
        ("cp949", "서울 부산 대구 인천 광주"),
    ],
)
def test_code_pages(read, save, encoding, words):
    path = save(("g,x\n" + "".join(f"{word},1\n" for word in words.split())).encode(encoding))
    with pytest.warns(RcaWarning, match="--encoding"):
        assert read(path, "label", "g") == words.split()
    assert read(path, "label", "g", encoding=encoding) == words.split()


def test_layout_options(read, save):
    path = save("a:b\nx:y\n1:2\n")
    assert read(path, "number", "y", delimiter=":", header_row=2) == [2]


def test_a_file_of_words_only(read, save):
    assert read(save("g,h\n\na,b\n\nc,d\n"), "label", "g") == ["a", "c"]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_sheets(read, tmp_path):
    one, two = [("g", "x"), ("a", 1.234), ("b", "1.000,5")], [("g", "x"), ("a", 2)]
    path = workbook(tmp_path / "w.xlsx", Cover=[("Sales",)], One=one, Two=two)
    with pytest.raises(RcaError, match=r"One, Two.*--sheet One"):
        read(path, "number", "x")
    assert read(path, "number", "x", sheet="one") == [1.234, 1000.5]
    assert read(path, "number", "x", sheet=4) == [2]


@pytest.mark.parametrize(("cell", "shown"), [("#DIV/0!", "#DIV/0!"), ("=1+1", "#UNCALCULATED")])
def test_a_cell_without_a_value_is_not_taken_for_empty(read, tmp_path, cell, shown):
    path = workbook(tmp_path / "w.xlsx", One=[("g", "x"), ("a", 1), ("b", cell)])
    with pytest.raises(RcaError, match=f"'{shown}' in row 3"):
        read(path, "number", "x")


@pytest.mark.parametrize(
    ("cell", "shown"),
    [
        ('<c r="B3"><f>1+1</f><v>0</v></c>', "#UNCALCULATED"),  # As XlsxWriter writes it.
        ('<c t="e" s="0" r="B3"><v>#N/A</v></c>', "#N/A"),
        ('<c r="B3"><f>1+1</f><v>2</v></c>', None),
    ],
)
def test_cells_as_other_writers_store_them(read, tmp_path, cell, shown):
    plain, path = (
        workbook(tmp_path / "p.xlsx", One=[("g", "x"), ("a", 0), ("b", 9)]),
        tmp_path / "w",
    )
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(path, "w") as copy:
        assert b'fullCalcOnLoad="1"' in source.read("xl/workbook.xml")
        for name in source.namelist():
            copy.writestr(name, re.sub(b'<c r="B3".*?</c>', cell.encode(), source.read(name)))
    if shown is None:
        assert read(path, "number", "x") == [0, 2]
    else:
        with pytest.raises(RcaError, match=f"'{shown}' in row 3"):
            read(path, "number", "x")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", b"", "no rows"),
        ("a.csv", bytes(range(256)), "not a CSV"),
        ("a.csv", b"x,y\n1,2\n3", "Line 3 .* cut short"),
        ("a.csv", b'"x,y\n1,2\n', "quote opens on line 1"),
        ("a.parquet", b"x\n1\n", "--input-format csv"),
        ("a.parquet", FRAME.to_parquet()[:-20], "a.parquet"),
        ("a.xlsx", b"PK\x03\x04 and no more", "damaged"),
        ("a.jsonl", b'{"x": 1}\n{"x": \n', "a.jsonl"),
        ("a.jsonl", b'{"x": 1}\n{"X": 1}\n', "differ only in case"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damaged_files(read, save, name, content, message):
    with pytest.raises(RcaError, match=message):
        read(save(content, name), "number", "x")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("http://127.0.0.1/a.csv", {}, "URL"),
        ("none-*.csv", {}, "No file matches"),
        (5, {}, "got int"),
        ([FRAME, FRAME], {}, "tuple"),
        ((FRAME, FRAME.head(0)), {}, "no rows in the target"),
        (pl.Series([1]), {}, "the data"),
        ((FRAME,) * 3, {}, "3 items"),
        (FRAME, {"delimeter": ","}, "Did you mean 'delimiter'"),
        (FRAME, {"header_row": 0}, "counted from 1"),
    ],
)
def test_what_cannot_be_opened(read, data, options, message):
    with pytest.raises(RcaError, match=message):
        read(data, "number", "x", **options)


def test_no_extension_is_fetched():
    with open_table(FRAME) as table:
        for setting in ("autoinstall_known_extensions", "autoload_known_extensions"):
            assert table.query(f"SELECT current_setting('{setting}')")[0].to_pylist() == [False]


def test_quoting():
    text = "'; --\"\\"
    found = duckdb.connect().sql(f"SELECT {quote_text(text + chr(0))} AS {quote_name(text)}")
    assert (found.columns, found.fetchall()) == ([text], [(text + "\0",)])
