"""Total rows are found by their arithmetic, and real segments are not taken for them."""

import gzip
import warnings
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest

import rca_shapley as rca
from rca_shapley.query import subtotals as scanning
from rca_shapley.query.subtotal_detection import Cells, find_totals

SAMPLES = Path(__file__).parent / "samples"
PLACES = [
    ("CA", "Toronto"),
    ("CA", "Ottawa"),
    ("FR", "Paris"),
    ("US", "Boston"),
    ("US", "Austin"),
    ("US", "Denver"),
]


def details(seed=0):
    rows = [(p, *place, item) for p in (1, 2) for place in PLACES for item in ("tea", "jam")]
    frame = pd.DataFrame(rows, columns=["p", "country", "city", "item"])
    return frame.assign(x=np.random.default_rng(seed).integers(100, 9000, len(frame)) / 4)


def grouped(frame, sets):
    query = f"SELECT p, country, city, item, sum(x) AS x FROM frame GROUP BY p, {sets}"
    return duckdb.sql(query).df().sample(frac=1, random_state=0)


def subtotalled(frame, word):
    """As a spreadsheet writes subtotals: "CA Total" with no city, then a grand total."""
    each = frame.groupby(["p", "country"], as_index=False).x.sum()
    whole = frame.groupby("p", as_index=False).x.sum().assign(country=f"Grand {word}")
    return pd.concat([frame, each.assign(country=each.country + f" {word}"), whole])


def ask(data, measure="sum(x)", **question):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        why = rca.explain(data, measure, **question)
    return (why.reference_value, why.target_value), " ".join(str(w.message) for w in caught)


def sums(frame):
    return pytest.approx(tuple(frame.groupby("p").x.sum()))


def segments(**columns):
    rows = [(p, g, x) for g, values in columns.items() for p, x in enumerate(values, 1)]
    return pd.DataFrame(rows, columns=["p", "g", "x"])


@pytest.mark.parametrize(
    ("names", "measure", "question", "values"),
    [
        (["subtotals.csv"], "sum(revenue)", {"by": "region", "period": "period"}, (100, 150)),
        (["rollup_null.csv"], "sum(rev)", {"by": ["country", "city"], "period": "p"}, (200, 160)),
        (
            ["unlabelled_total_before.csv", "unlabelled_total_after.csv"],
            "sum(sessions)",
            {"by": "channel"},
            (300, 210),
        ),
    ],
)
def test_samples(names, measure, question, values):
    paths = tuple(SAMPLES / name for name in names)
    found, told = ask(paths if len(paths) > 1 else paths[0], measure, **question)
    assert found == values
    assert "--keep-totals" in told


SHAPES = {
    "rollup": lambda f: grouped(f, "ROLLUP (country, city, item)"),
    "cube": lambda f: grouped(f, "CUBE ((country, city), item)"),
    "stars": lambda f: grouped(f, "ROLLUP (country, city, item)").fillna("*"),
    "foreign": lambda f: grouped(f, "CUBE (country, city, item)").fillna("Yhteensä"),
    "spreadsheet": lambda f: subtotalled(f, "Total"),
    "foreign spreadsheet": lambda f: subtotalled(f, "összeg"),
}


@pytest.mark.parametrize("by", [["country", "city", "item"], ["item"], []])
@pytest.mark.parametrize("shape", SHAPES)
def test_totals_under_any_label_and_in_any_column(shape, by):
    found, told = ask(SHAPES[shape](details()), by=by, period="p")
    assert found == sums(details())
    assert "Left out" in told


@pytest.mark.parametrize("shape", SHAPES)
def test_totals_in_a_large_file(shape, monkeypatch, save):
    monkeypatch.setattr(scanning, "SMALL_TABLE", 5)
    frame = SHAPES[shape](details())
    assert ask(frame, by=["country", "city", "item"], period="p")[0] == sums(details())
    assert ask(save(frame.to_csv(index=False)), by=[], period="p")[0] == sums(details())


def test_totals_in_a_lazy_frame():
    frame = pl.from_pandas(SHAPES["rollup"](details())).lazy()
    assert ask(frame, by=["country", "city", "item"], period="p")[0] == sums(details())


def test_a_large_table_without_totals_is_read_once(monkeypatch):
    monkeypatch.setattr(scanning, "SMALL_TABLE", 5)
    monkeypatch.delattr(scanning.CellReader, "_query_cells")
    assert ask(details(), by=["country", "item"], period="p") == (sums(details()), "")


@pytest.mark.parametrize("step", [1, -1])
def test_subtotals_that_only_their_place_shows(step):
    rows = {"DE": (137, 151), "FR": (262, 219), "Europe": (399, 370)}
    rows |= {"US": (811, 905), "MX": (94, 67), "Americas": (905, 972), "World": (1304, 1342)}
    assert ask(segments(**rows)[::step], by="g", period="p")[0] == (1304, 1342)


def test_a_total_of_rounded_figures():
    frame = segments(a=(104.3, 98.1), b=(220.4, 310.6), c=(57.4, 61.2), Firm=(382.2, 469.8))
    assert ask(frame, by="g", period="p")[0] == pytest.approx((382.1, 469.9))


def test_a_total_that_is_smaller_than_its_parts():
    frame = segments(income=(1301, 3370), costs=(-2450, -2103), net=(-1149, 1267))
    assert ask(frame, by="g", period="p")[0] == (-1149, 1267)


def test_measures_that_do_not_add_up_leave_totals_out_too():
    expected = tuple(details().groupby("p").x.median())
    assert ask(SHAPES["rollup"](details()), "median(x)", by="item", period="p")[0] == expected


def test_totals_among_value_columns():
    frame = pd.DataFrame({"g": ["a", "b", "Σ"], "plan": [413, 977, 1390], "real": [388, 504, 892]})
    assert ask(frame, None, reference="plan", target="real")[0] == (1390, 892)


def test_a_total_among_the_periods(save):
    text = "g,p,x\n" + "".join(
        f"{g},2024-04-01,{a}\n{g},2024-04-02,{b}\n{g},Total,{a + b}\n"
        for g, a, b in [("u", 1, 2), ("v", 5, 9)]
    )
    assert ask(save(text), by="g", period="p")[0] == (6, 11)


def test_totals_can_be_kept_or_selected():
    frame = segments(a=(1, 2), b=(3, 5), Total=(4, 7))
    assert ask(frame, by="g", period="p", read={"keep_totals": True}) == ((8, 14), "")
    assert ask(frame, by=[], period="p", where={"g": "Total"}) == ((4, 7), "")


def test_a_selection_with_a_total_and_only_some_of_its_parts_is_warned_of():
    frame = segments(a=(1371, 2209), b=(3002, 517), World=(4373, 2726))
    found, told = ask(frame, by="g", period="p", where={"g": ["a", "World"]})
    assert found == (5744, 4935)
    assert "Kept the rows whose g is 'World'" in told


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ({"a": (1371, 2209), "b": (1371, 2209)}, ""),
        ({"a": (1, 2), "b": (2, 2), "c": (3, 4)}, ""),
        ({"a": (137, 220), "b": (300, 51), "c": (437, 280)}, ""),
        ({"a": (100, 110), "b": (200, 220), "c": (300, 330)}, ""),
        ({"a": (100, 110), "b": (200, 150), "c": (300, 260)}, "look like totals"),
        ({"a": (5001, 7003), "b": (5001, 7003), "control": (10002, 14006)}, "look like totals"),
        ({"a": (131, 37), "All other": (131, 37)}, "look like totals"),
        ({"a": (100, 150), "a Σ": (100, 150), "b": (70, 75), "b Σ": (70, 75)}, "look like totals"),
        ({"BP": (2, 3), "Eni": (3, 4), "Total": (4, 9)}, "look like totals"),
        ({"BP": (2, 3), "Eni": (3, 4), "Total Energies": (4, 9)}, ""),
    ],
)
def test_real_segments_are_kept(columns, warning):
    found, told = ask(segments(**columns), by="g", period="p")
    assert found == sums(segments(**columns))
    assert warning in told if warning else not told


def test_events_without_a_label_are_no_total():
    counts = segments(a=(50, 21), b=(33, 40), c=(83, 61)).replace("c", None)
    events = counts.loc[counts.index.repeat(counts.x)].assign(x=1)
    assert ask(events, by="g", period="p") == ((166, 122), "")


def test_chance_seldom_warns_and_never_drops_a_labelled_row():
    generator, findings = np.random.default_rng(0), []
    for _ in range(600):
        labels = list("abcdefgh")[: generator.integers(2, 9)]
        codes = np.array([(p, g) for p in (0, 1) for g in range(len(labels))])
        values = generator.integers(0, generator.choice([3, 10, 50]), (len(codes), 1))
        values = values * generator.choice([1.0, 100.0])
        findings += find_totals(
            Cells(([1, 2], labels), codes, values, np.ones(len(codes)), (0,)), in_order=True
        )
    assert len(findings) <= 6
    assert not any(finding.is_sure for finding in findings)


@pytest.mark.parametrize(
    ("name", "by", "value"),
    [
        ("flights", ["origin", "daypart"], "cancelled"),
        ("shop", ["account", "price_band"], "quantity"),
        ("traffic", ["c", "l"], "value"),
    ],
)
def test_real_tables_have_no_totals_until_they_are_added(data_folder, name, by, value):
    rows = pd.read_parquet(data_folder / "tables" / f"{name}.parquet")
    frame = rows.groupby(["date", *by], as_index=False, dropna=False)[value].sum()
    question = {"measure": f"sum({value})", "by": by, "period": "date"}
    values, told = ask(frame, **question)
    assert "counted twice" not in told
    margins = frame.groupby(["date", by[0]], as_index=False, dropna=False)[value].sum()
    assert ask(pd.concat([frame, margins.assign(**{by[1]: "x"})]), **question)[0] == values


def test_a_total_is_told_from_a_firm_by_its_sum(save):
    text = "firm,plan,real\nBP,2,4\nEni,3,5\nTotal,{}\n"
    sides = {"reference": "plan", "target": "real"}
    assert ask(save(text.format("5,9")), None, **sides)[0] == (5, 9)
    assert ask(save(text.format("1,2")), None, **sides) == ((6, 11), "")


@pytest.mark.parametrize("small_table", [scanning.SMALL_TABLE, 5])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("foot", ["Total,,9000", "Grand total,7,9000", ",Total,9000", "Total,9000"])
def test_a_total_at_the_foot_of_a_long_file(save, monkeypatch, small_table, pack, foot):
    monkeypatch.setattr(scanning, "SMALL_TABLE", small_table)
    text = "day,code,x\n" + "2024-01-01,7,1\n" * 4000 + "2024-01-02,7,1\n" * 5000 + foot
    found, told = ask(save(pack(text.encode())), by="code")
    assert found == (4000, 5000)
    assert "left out" in told.lower()


def test_a_total_at_the_foot_of_each_of_two_large_files(save, monkeypatch):
    monkeypatch.setattr(scanning, "SMALL_TABLE", 5)
    rows = "g,x\n" + "a,1\nb,2\n" * 1500 + "Total,4500\n"
    assert ask((save(rows, "1.csv"), save(rows, "2.csv")), by=[])[0] == (4500, 4500)


@pytest.mark.parametrize(
    ("label", "other", "is_dropped"),
    [
        ("Total", (10, 12, 20, 22, 15, 17), True),  # An average price
        ("Total", (620, 655, 870, 533, 410, 380), False),
        ("All Saints", (1.5, 1.2, 2.5, 2.2, 1.9, 1.6), True),
        ("All Saints", (620, 655, 870, 533, 700, 600), False),
        ("All Saints", (620, 655, 870, 533, 1490, 1188), True),
    ],
)
def test_columns_outside_the_measure_have_a_say(label, other, is_dropped):
    frame = segments(a=(20, 20), b=(11, 12), **{label: (31, 32)}).assign(y=other)
    found, told = ask(frame, by="g", period="p")
    assert found == ((31, 32) if is_dropped else (62, 64))
    assert ("Left out" if is_dropped else "Kept") in told


@pytest.mark.parametrize(
    "test", ["g = 'Revenue'", "g in ('Revenue', 'Tax')", "g like 'Rev%'", "lower(g) = 'revenue'"]
)
def test_rows_that_the_user_names_are_never_dropped(test):
    frame = segments(Revenue=(951, 873), Cost=(470, 521), Profit=(481, 352))
    for measure in (f"sum(x) filter (where {test})", f"sum(case when {test} then x end)"):
        assert ask(frame, measure, by=[], period="p") == ((951, 873), "")
    found, told = ask(frame, by=[], period="p", where=f"{test} or g <> 'Tax'")
    assert found == (1902, 1746)
    assert "Left out" not in told


def test_naming_a_part_still_drops_its_subtotals():
    frame, rows = SHAPES["rollup"](details()), details()
    found, _ = ask(frame, "sum(x) filter (where country = 'US')", by=[], period="p")
    assert found == sums(rows[rows.country == "US"])
    # Here the selection leaves each total with one part, which alone would prove nothing.
    frame = segments(a=(11, 23), b=(35, 57), Total=(46, 80)).assign(h="u")
    lone = segments(a=(7, 9), Total=(7, 9)).assign(h="v")
    assert ask(pd.concat([frame, lone]), by="g", period="p", where={"h": "v"})[0] == (7, 9)
