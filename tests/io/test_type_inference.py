"""Reading text columns as numbers, conditions, labels and periods."""

import csv
import io
from datetime import UTC, date, datetime

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rca_shapley as rca
from rca_shapley import RcaError, RcaWarning
from rca_shapley.io.open import open_table


@pytest.fixture
def column(save):
    def write(*cells, delimiter=","):
        out = io.StringIO()
        csv.writer(out, delimiter=delimiter).writerows([("id", "x"), *(("k", c) for c in cells)])
        return save(out.getvalue())

    return write


@pytest.mark.parametrize(
    ("delimiter", "cells", "expected"),
    [
        (
            ",",
            ["1", " 2.5 ", "", "1e3", "NaN", "NULL", "+.5"],
            [1, 2.5, None, 1e3, None, None, 0.5],
        ),
        (",", ["1.234", "5"], [1.234, 5]),
        (",", ["1,234", "0.5", "1,23,456"], [1234, 0.5, 123456]),
        (",", ["1,234", "1,234,567"], [1234, 1234567]),
        (",", ["1,234", "12,5"], [1.234, 12.5]),
        (",", ["$-5", "-$1,200.50", "($3)", "4 $", "7-", "−2"], [-5, -1200.5, -3, 4, -7, -2]),
        (",", [" $ 1,200.00 ", " $(1,100.00)", " $ -   "], [1200, -1100, 0]),
        (",", ["120 ms", "-1.5e2ms", "0"], [120, -150, 0]),
        (",", ["USD 12", "USD -1,200.5", "(USD 3)"], [12, -1200.5, -3]),
        (";", ["12,5 EUR", "1.200 EUR"], [12.5, 1200]),
        (";", ["R$ 1,20", "-R$ 1.000,00"], [1.2, -1000]),
        (",", ["00:01:32", "26:00:00.5", "1 days 00:00:01", "-0:00:02"], [92, 93600.5, 86401, -2]),
        (",", ["1.200", "980.000"], [1.2, 980]),
        (",", ["12.5%", "0.5"], [0.125, 0.5]),
        (",", ["TRUE", "false", "", "1"], [1, 0, None, 1]),
        (",", ["9007199254740993", "-1"], [9007199254740993, -1]),
        (";", ["1.234", "0,5", "1,5E-03", "2 000"], [1234, 0.5, 0.0015, 2000]),
        (";", ["1.234", "0.5"], [1.234, 0.5]),
        (";", ["1'234.50"], [1234.5]),
        ("\t", ["1.234"], [1.234]),
    ],
)
def test_numbers(read, column, delimiter, cells, expected):
    assert read(column(*cells, delimiter=delimiter), "number", "x") == expected


@pytest.mark.parametrize(
    ("delimiter", "cells", "message"),
    [
        (";", ["1.234", "5"], "'1.234' in row 1 .* decimals or thousands.*--decimal"),
        (";", ["1,234"], "--decimal"),
        ("\t", ["1,234"], "--decimal"),
        (",", ["1.5", "2.5", "3,5"], "'3,5' in row 3 .*--decimal"),
        (";", ["1,5", "2,5", "3.5"], "'3.5' in row 3"),
        (",", ["$1", "€2"], "'€2' in row 2"),
        (",", ["1", "1,2,3"], "not a number"),
        (",", ["120 ms", "130 ms", "2 s"], "'2 s' in row 3"),
        (",", ["120 ms", "130 ms", "2"], "'2' in row 3"),
        (",", ["1", "inf"], "'inf' in row 2"),
        (",", ["1", "1e999"], "'1e999' in row 2"),
        (",", ["1", "NA"], r"'NA' in row 2 \(line 3 of .*--missing NA"),
        (",", ["1", "2", "no"], "'no' in row 3"),
        (",", ["true", "false", "maybe"], "neither true nor false"),
    ],
)
def test_refused_numbers(read, column, delimiter, cells, message):
    with pytest.raises(RcaError, match=message):
        read(column(*cells, delimiter=delimiter), "number", "x")


@pytest.mark.parametrize("cell", ["3 apples", "<5", "1-2", "12:30", "5B", "1.2m", "-inf", "½"])
def test_a_figure_is_never_to_be_called_missing(read, column, cell):
    with pytest.raises(RcaError) as refusal:
        read(column("1", "2", cell), "number", "x")
    assert "missing" not in str(refusal.value).rpartition(".csv")[2]


def test_a_column_of_words_is_not_to_be_called_missing(read, column):
    with pytest.raises(
        RcaError, match=r"holds text where numbers are needed\. Use another column.$"
    ):
        read(column("US", "UA"), "number", "x")


def test_multiples(read, column):
    with pytest.warns(RcaWarning, match="rounded figures"):
        found = read(column("$1.5M", "($2k)", "$3 bn", "950"), "number", "x")
    assert found == [1.5e6, -2e3, 3e9, 950]


def test_another_column_shows_the_decimal_mark(read, save):
    assert read(save("x;y\n1.234;0,5\n"), "number", "x") == [1234]


def test_a_lone_comma_among_commas_is_thousands_with_a_warning(read, column):
    with pytest.warns(RcaWarning, match="--decimal"):
        assert read(column("1,234", "950"), "number", "x") == [1234, 950]
    assert read(column("1,234"), "number", "x", decimal=",") == [1.234]


def test_a_number_may_stand_for_missing(read, column):
    assert read(column("-999", "5", "N/A"), "number", "x", missing=[-999, "n/a"]) == [None, 5, None]


@given(st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=5), st.sampled_from(".,"))
def test_grouped_amounts_round_trip(cents, decimal):
    swap = str.maketrans(".,", ",.") if decimal == "," else {}
    frame = pd.DataFrame({"x": [f"{amount / 100:,.2f}".translate(swap) for amount in cents]})
    with open_table(frame) as table:
        found = table.query(f"SELECT {table.number('x')} FROM {table.sql}")[0].to_pylist()
    assert found == [amount / 100 for amount in cents]


@pytest.mark.parametrize("cells", [["Yes", "n", ""], ["2", "0", ""], ["true", "0", "NULL"]])
def test_flags(read, column, cells):
    assert read(column(*cells), "flag", "x") == [True, False, None]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2000", "-5", ""], [2000, -5, None]),
        (["007", "7"], ["007", "7"]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
        (["1", "1.0"], ["1", "1.0"]),
        (["0.5", "2"], [0.5, 2]),
        (["1e5", "2"], ["1e5", "2"]),
        (["True", "False"], [True, False]),
        (["2024-01-31"], [date(2024, 1, 31)]),
        (["2024-02-31"], ["2024-02-31"]),
        ([" a\t", "\u00a0a b\u3000", " ", "nan"], ["a", "a b", None, "nan"]),
    ],
)
def test_labels(read, column, cells, expected):
    assert repr(read(column(*cells), "label", "x")) == repr(expected)


def test_labels_that_differ_only_in_case_are_pointed_out(column):
    with open_table(column("EU", "eu")) as table:
        assert table.restore_labels("x", ["EU", "eu"]) == ["EU", "eu"]
        assert "both 'EU' and 'eu'" in table.notes[0]


@pytest.mark.parametrize(
    ("cells", "kind", "first"),
    [
        (["before", "after"], "label", "before"),
        (["2024-03", "2024-04"], "label", "2024-03"),
        (["1.10", "1.1"], "label", "1.10"),
        (["1.2.10", "1.2.11"], "label", "1.2.10"),
        (["09", "10"], "number", 9),
        (["1566397800"], "number", 1566397800),
        (["1566397800.25"], "number", 1566397800.25),
        (["2024-03-04", "", "NaT"], "date", date(2024, 3, 4)),
        (["2024-3-4", "13/3/2024"], "date", date(2024, 3, 4)),
        (["3/4/24", "3/31/24"], "date", date(2024, 3, 4)),
        (["04.03.2024"], "date", date(2024, 3, 4)),
        (["Monday, March 4th, 2024", "5 SEPT 2024"], "date", date(2024, 3, 4)),
        (["Mar 2024", "April 2024"], "date", date(2024, 3, 1)),
        (["Mar-24"], "date", date(2024, 3, 1)),
        (["03/2024"], "date", date(2024, 3, 1)),
        (["2024-03-04", "2024-03-04T10:30"], "timestamp", datetime(2024, 3, 4)),
        (["3/14/2024 1:05 PM", "3/14/2024"], "timestamp", datetime(2024, 3, 14, 13, 5)),
        (["3/14/2024 12:05:09 am"], "timestamp", datetime(2024, 3, 14, 0, 5, 9)),
        (["2024-03-04 10:30:00,25"], "timestamp", datetime(2024, 3, 4, 10, 30, 0, 250000)),
        (["2024-03-04T10:30:00+02:00"], "instant", datetime(2024, 3, 4, 8, 30, tzinfo=UTC)),
        (["2024-03-04T10:30Z"], "instant", datetime(2024, 3, 4, 10, 30, tzinfo=UTC)),
        (["2024-03-04 10:30:00.5 UTC"], "instant", datetime(2024, 3, 4, 10, 30, 0, 500000, UTC)),
        (["Mon, 04 Mar 2024 10:30:00 -0500"], "instant", datetime(2024, 3, 4, 15, 30, tzinfo=UTC)),
        (["04/Mar/2024:10:30:00 +0100"], "instant", datetime(2024, 3, 4, 9, 30, tzinfo=UTC)),
    ],
)
def test_periods(column, cells, kind, first):
    with open_table(column(*cells)) as table:
        sql, found = table.period("x")
        assert (found, table.query(f"SELECT {sql} FROM {table.sql}")[0][0].as_py()) == (kind, first)
        assert table.read_period("x", cells[0]) == (None if kind == "label" else first)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2024"], "1 February 2024 or 2 January 2024.*--date-format dmy"),
        (["13/02/24"], "13 February 2024 or 24 February 2013"),
        (["13/02/2024", "14/02/2024", "02/15/2024"], "'02/15/2024' in row 3"),
        (["2024-01-01", "2024-02-30"], "'2024-02-30' in row 2"),
        (["2024-01-01", "2024-01-02", "soon"], "'soon' in row 3"),
        (["2024-01-01 10:00:00Z", "2024-01-01 11:00:00"], "lacks the time zone"),
        (["2024-01-01 10:00 CST", "2024-01-01 11:00 CST"], "--date-format"),
    ],
)
def test_refused_periods(read, column, cells, message):
    with pytest.raises(RcaError, match=message):
        read(column(*cells), "period", "x")


def test_a_pattern_reads_any_spelling(read, column):
    found = read(column("2024030410"), "period", "x", date_format="%Y%m%d%H")
    assert found == [datetime(2024, 3, 4, 10)]
    with pytest.raises(RcaError, match="%Q"):
        read(column("2024"), "period", "x", date_format="%Q")


def test_codes_with_a_digit_are_not_advised_away(tmp_path):
    path = tmp_path / "codes.csv"
    codes = ["US", "UA", "AA", "DL", "B6"]
    path.write_text("p,code\n" + "".join(f"{p},{code}\n" for p in (1, 2) for code in codes))
    with pytest.raises(RcaError, match="Use another column"):
        rca.explain(path, "count(*)", by=[], period="p", where="code > 5")
