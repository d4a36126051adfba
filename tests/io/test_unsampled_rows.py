"""Oddities that lie outside the sampled rows of a file are still read rightly, or refused."""

import gzip
from datetime import date

import pytest

from rca_shapley import RcaError, RcaWarning
from rca_shapley.io import csv
from rca_shapley.io.open import open_table

HEADER, ROW = b"day,code,x,note\n", b"2024-01-01,7,1,\n"
BEFORE, AFTER = 9000, 1000


@pytest.fixture
def around(save):
    return lambda odd, row=ROW, header=HEADER: save(header + row * BEFORE + odd + row * AFTER)


def totals(path):
    with open_table(path) as table:
        cells = f"{table.period('day')[0]}, {table.label('code')}, sum({table.number('x')})"
        found = table.query(f"SELECT {cells} FROM {table.sql} GROUP BY 1, 2")
        codes = table.restore_labels("code", found[1].to_pylist())
        return dict(zip(codes, found[2].to_pylist(), strict=True))


def test_a_clean_file_is_never_copied(around, monkeypatch):
    monkeypatch.delattr(csv, "write_copy")
    assert totals(around(b'2024-01-02,,0.5,"a,\n""b"""\n\n')) == {7: 10_000, None: 0.5}


@pytest.mark.parametrize(
    ("odd", "expected"),
    [
        (b"2024-01-01,007,1,\n", {"7": 10_000, "007": 1}),
        (b" 2024-01-01 , 7 , 1.5 ,\n", {7: 10_001.5}),
        (b'2024-01-01,7,"1,000.5",\n', {7: 11_000.5}),
        (b"2024-01-01,7,1,\r\n", {7: 10_001}),
        (b",,,\n", {7: 10_000}),
        (b"  \n", {7: 10_000}),
        (HEADER, {7: 10_000}),
        (b"\xef\xbb\xbf" + HEADER, {7: 10_000}),
    ],
)
def test_read_rightly(around, odd, expected):
    assert totals(around(odd)) == expected


@pytest.mark.parametrize(
    ("odd", "message"),
    [
        (b"2024-01-01,7,oops,\n", r"'oops' in row 9001 \(line 9002 "),
        (b'2024-01-01,7,"1,5",\n', "'1,5' in row 9001 .*--decimal"),
        (b'2024-01-01,7,"1,500",\n', "decimals or thousands"),
        (b"2024-01-01,7,1,5,\n", "Line 9002 .* 5 fields"),
        (b"2024-01-01,7\n", "Line 9002 .* 2 fields"),
        (b'2024-01-01,"7,1,\n', "quote opens on line 9002"),
        (b'2024-01-01,"7,1,\n' + ROW + b'2024-01-01,"8,1,\n', "quote opens on line 9002"),
        (b"01/02/24,7,1,\n", "'01/02/24' in row 9001"),
        (b"2024-01-01 23:00,7,1,\n", "--date-format"),
    ],
)
def test_refused(around, odd, message):
    with pytest.raises(RcaError, match=message):
        totals(around(odd))


def test_a_late_code_page(around):
    with pytest.warns(RcaWarning, match="cp1252"):
        assert totals(around("2024-01-01,Zürich,1,\n".encode("cp1252"))) == {
            "7": 10_000,
            "Zürich": 1,
        }


def test_a_stray_byte_in_utf8(around):
    with pytest.raises(RcaError, match=r"Line 9002 .* not valid utf-8"):
        totals(around(b"2024-01-01,\xfc,1,\n", row="2024-01-01,ü,1,\n".encode()))


def test_a_late_value_settles_the_decimal_mark(around):
    path = around(b"2024-01-01;7;0,5\n", row=b"2024-01-01;7;1.000\n", header=b"day;code;x\n")
    assert totals(path) == {7: 10_000_000.5}


def test_a_late_day_settles_the_order(read, around):
    path = around(b"13/02/2024,7,1,\n", row=b"01/02/2024,7,1,\n")
    assert set(read(path, "period", "day")) == {date(2024, 2, 1), date(2024, 2, 13)}


@pytest.mark.parametrize("foot", [b"Total,,9000,\n", b"Grand total,7,9000,\n"])
def test_a_total_in_place_of_the_last_date(save, foot):
    with pytest.warns(RcaWarning, match="Left out line 9002"):
        assert totals(save(HEADER + ROW * BEFORE + foot)) == {7: 9000}


@pytest.mark.parametrize("lost", [4, 30, 5000])
def test_a_gzip_file_cut_short(save, lost):
    rows = b"".join(b"2024-01-01,%d,1,\n" % number for number in range(40_000))
    with pytest.raises(RcaError, match="cut short"):
        totals(save(gzip.compress(HEADER + rows)[:-lost]))


@pytest.mark.parametrize("delimiter", [",", ";"])
def test_a_column_that_starts_empty(read, save, delimiter):
    rows = ["g|x", *["a|"] * BEFORE, 'a|"0,5"']
    assert read(save("\n".join(rows).replace("|", delimiter)), "number", "x")[-1] == 0.5


def test_json_values_are_not_bent_to_the_first_rows_type(save):
    row = '{"day": "2024-01-01", "code": 7, "x": 1}\n'
    late = '{"x": 0.5, "code": "007", "day": "2024-01-01"}\n'
    assert totals(save(row * 30_000 + late)) == {"7": 30_000, "007": 0.5}
