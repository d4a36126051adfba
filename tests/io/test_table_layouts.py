"""Tables as analysts bring them: pivots, exports, value columns and nested records."""

import json
import warnings
from pathlib import Path

import openpyxl
import pandas as pd
import polars as pl
import pytest

import rca_shapley as rca
from rca_shapley import RcaError, RcaWarning

SAMPLES = Path(__file__).parent / "samples"
REVENUE = {"measure": "sum(revenue)", "by": "region", "period": "period"}


def ask(name, **question):
    """The two values, each segment's contribution, and the warnings as one text."""
    data = SAMPLES / name if isinstance(name, str) else name
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        why = rca.explain(data, **question)
    told = " ".join(str(each.message) for each in caught)
    return (why.reference_value, why.target_value), why.by_segment.to_dict(), told


@pytest.mark.parametrize(
    ("name", "question", "values", "warning"),
    [
        ("german_unicode_text.txt", {}, (1200, 980), "--decimal"),
        ("suffix.csv", {}, (1.2e6, 950), "M as a million"),
        ("accounting.csv", {}, (1200, -1100), ""),
        ("psql.txt", {"period": "day"}, (300, 210), "(4 rows)"),
        ("duration.xlsx", {"measure": "sum(t)", "period": "month"}, (92, 120), ""),
        ("wrapped.json", {"period": "month"}, (100, 110), ""),
        (
            "nested.jsonl",
            {"measure": "sum(m.revenue)", "by": "geo.region", "period": "month"},
            (100, 110),
            "",
        ),
        (
            "ga4_explore.csv",
            {"measure": "sum(sessions)", "by": "channel", "period": "date"},
            (100, 150),
            "Grand total",
        ),
    ],
)
def test_exports(name, question, values, warning):
    found, _, told = ask(name, **REVENUE | question)
    assert found == values
    assert warning in told if warning else not told


@pytest.mark.parametrize(
    "text",
    [
        "+---+---+\n| g | x |\n+---+---+\n| a | 1 |\n| b | 2 |\n+---+---+\n",
        "| g | x |\n|:--|--:|\n| a | 1 |\n| b | 2 |\n",
        "g,x\n---,---\na,1\nb,2\n",
    ],
)
def test_lines_drawn_across_a_table(read, save, text):
    assert read(save(text), "number", "x") == [1, 2]


def test_a_stray_cell_far_away_is_named():
    with pytest.raises(RcaError, match="Z1048576"):
        ask("stray_mid.xlsx", **REVENUE)


def test_a_far_cell_that_is_only_formatted_is_no_stray(read, tmp_path):
    book = openpyxl.Workbook()
    for row in [("g", "x"), ("a", 1)]:
        book.active.append(row)
    book.active["Z100000"].number_format = "0.00"
    book.save(tmp_path / "w.xlsx")
    assert read(tmp_path / "w.xlsx", "number", "x") == [1]


@pytest.mark.parametrize("load", [Path, pd.read_csv])
def test_pivot_blanks_are_pointed_out_and_filled_on_request(load):
    data = load(SAMPLES / "pivot_blanks.csv")
    assert "--fill-down region" in ask(data, **REVENUE)[2]
    filled = ask(data, **REVENUE, read={"fill_down": "region"})
    assert filled == ((700, 510), {"EU": 10, "US": -200}, "")


def test_blank_periods_are_pointed_out(save):
    path = save("period,region,revenue\n1,EU,5\n,US,7\n2,EU,6\n,US,9\n")
    assert "--fill-down period" in ask(path, **REVENUE)[2]
    assert ask(path, **REVENUE, read={"fill_down": ["period"]})[0] == (12, 15)


def test_filling_stops_where_an_outer_label_changes(read, save):
    path = save("a,b,x\nEU,DE,1\n,,2\n,FR,3\nUS,,4\n,,5\n")
    assert read(path, "label", "b", fill_down="b,a") == ["DE", "DE", "FR", None, None]


def test_filling_keeps_the_order_of_a_long_file(read, save):
    rows = "".join(f"{n // 7 if n % 7 == 0 else ''},{n}\n" for n in range(30_000))
    assert read(save("g,x\n" + rows), "label", "g", fill_down="g") == [
        n // 7 for n in range(30_000)
    ]


@pytest.mark.parametrize(
    "rows",
    ["1,a,10,7\n1,,23,8\n2,a,11,9\n2,,29,6\n", "1,a,10,7\n1,b,4,7\n1,,23,8\n2,,29,6\n2,a,11,9\n"],
)
def test_truly_missing_labels_are_no_pivot(save, rows):
    assert "pivot" not in ask(save("period,region,revenue,cost\n" + rows), **REVENUE)[2]


@pytest.mark.parametrize("values", [("5", "6", "7"), ("1/31/2024", "2/1/2024", "2/2/2024")])
def test_na_among_figures(save, values):
    text = (SAMPLES / "na_text.csv").read_text()
    for old, new in zip("567", values, strict=True):
        text = text.replace(f",{old}\n", f",{new}\n")
    question = {"measure": "avg(done_at is null)", "by": "site", "period": "day"}
    assert "--missing NA" in ask(save(text), **question)[2]
    found, _, told = ask(save(text), **question, read={"missing": "NA"})
    assert (found, told) == ((0, 0.5), "")


def test_na_among_words_is_a_word(save):
    path = save("p,country\n1,NA\n1,DE\n2,NA\n2,NA\n")
    found, _, told = ask(path, measure="count_if(country = 'NA')", by=[], period="p")
    assert (found, told) == ((1, 2), "")


@pytest.mark.parametrize("by", ["region", None])
def test_a_column_for_each_month(by):
    found = ask("wide.csv", by=by, reference="2024-04", target="2024-05")
    assert found == ((700, 510), {"EU": 10, "US": -200}, "")


@pytest.mark.parametrize(
    "text",
    [
        "g;2023;2024\na;1,5;2,5\nb;3;4\n",
        "Sales,Q1\n\ng,2023,2024\na,1.5,2.5\nb,3,4\n",
        "g,2023,2024\nc,n/a,n/a\na,1.5,2.5\nb,3,4\n",
    ],
)
def test_a_header_of_years(save, text):
    found = ask(save(text), reference=2023, target=2024, read={"missing": "n/a"})
    assert found[0] == (4.5, 6.5)


@pytest.mark.parametrize("load", [Path, pd.read_csv, pl.scan_csv])
def test_budget_against_actual(load):
    found = ask(load(SAMPLES / "budget.csv"), by="city", reference="Budget", target="actual")
    assert found == ((200, 171), {"a": -30, "b": 1}, "")


YEARS = pd.DataFrame({"g": ["a", "b"], 2021: [1, 20], 2022: [3, 40], 2023: [8, 0], 2024: [9, 70]})


@pytest.mark.parametrize(
    ("question", "expected"),
    [
        ({"reference": [2021, 2022], "target": 2024}, {"a": 7, "b": 40}),
        ({"previous": 2, "target": 2023}, {"a": 6, "b": -30}),
        ({"reference": "2021..2022", "target": "2023..2024"}, {"a": 13, "b": 10}),
    ],
)
def test_several_value_columns(question, expected):
    assert ask(YEARS, **question)[1] == expected


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({}, "--reference '2023' --target '2024'"),
        ({"target": 2024}, "reference's column"),
        ({"reference": 2023}, "target's column"),
        ({"reference": 2023, "target": 2025}, "Unknown column"),
        ({"reference": "2021..2023", "target": 2023}, "in both"),
        ({"reference": "2022..2021", "target": 2023}, "Swap"),
        ({"measure": "count(*)", "reference": 2023, "target": 2024}, "leave out the measure"),
    ],
)
def test_value_columns_that_are_unclear(question, message):
    with pytest.raises(RcaError, match=message):
        ask(YEARS, **question)


def test_notes_made_during_the_scan_reach_a_table_of_leaves(save):
    why = rca.explain(save("g,real,predict\nEU,1,2\neu,5,7\n"))
    assert any("both 'EU' and 'eu'" in note for note in why.notes)


RECORDS = [{"a": {"b": {"c": 1.5}, "it's": "u"}}, {"a": {"b": None, "it's": "v"}}, {"a": None}]


@pytest.mark.parametrize("form", ["jsonl", "wrapped", "parquet", "pandas", "lazy"])
def test_fields_are_reached_with_dots(read, save, form):
    data = {
        "jsonl": lambda: save("\n".join(map(json.dumps, RECORDS))),
        "wrapped": lambda: save(
            json.dumps({"n": 3, "page": {"rows": RECORDS}}, indent=2), "a.json"
        ),
        "parquet": lambda: save(pd.DataFrame(RECORDS).to_parquet()),
        "pandas": lambda: pd.DataFrame(RECORDS),
        "lazy": lambda: pl.LazyFrame(RECORDS),
    }[form]()
    assert read(data, "number", "a.b.c") == [1.5, None, None]
    assert read(data, "label", "a.it's") == ["u", "v", None]


def test_a_column_named_with_a_dot_comes_before_a_field(read, save):
    assert read(save('{"a": {"b": 1}, "a.b": 2}\n' * 2), "number", "a.b") == [2, 2]


def test_lists_are_no_dimension():
    with pytest.raises(RcaError, match="holds lists or records"):
        ask("tags.jsonl", measure="sum(n)", by="tags", period="p")


def test_an_object_with_two_tables_is_refused(read, save):
    with pytest.raises(RcaError, match=r"several lists of records: \.a, \.b"):
        read(save('{"a": [{"x": 1}], "b": [{"x": 2}]}'), "number", "x")


def test_one_line_of_json_is_a_row(read, save):
    assert read(save('{"x": 1.10}'), "number", "x") == [1.1]


def test_a_record_of_the_wrong_shape_in_json_is_refused(read, save):
    with pytest.raises(RcaError, match="scan of"):
        read(save('{"m": {"x": 1}}\n{"m": 5}\n'), "number", "m.x")


def test_thousands_are_doubted_in_unicode_text(read, save):
    with pytest.warns(RcaWarning, match="If the point marks thousands"):
        assert read(save("g\tx\na\t1.234\nb\t2.345\n".encode("utf-16")), "number", "x")[0] == 1.234
