import csv
import io
import json
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca
from rca_shapley.reports.export import to_csv, to_json

SAMPLES = Path(__file__).parent / "samples"


def strict(text):
    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


@pytest.mark.parametrize("top", [None, 1])
def test_json_is_strict_and_adds_up(result, top):
    record = strict(to_json(result, top=top))
    if "causes" in record:
        parts = [cause["contribution"] for cause in record["causes"]] + [record["remainder"]]
    else:
        parts = [row["contribution"] for row in record["contributions"]] + [record["residual"]]
    assert sum(parts) == pytest.approx(result.change)
    assert record["format_version"] == 1


def test_to_dict_is_the_json(result):
    assert result.to_dict() == strict(to_json(result))


@pytest.mark.parametrize("top", [None, 1])
def test_csv_adds_up(result, top):
    total = sum(float(row["contribution"]) for row in rows_of(to_csv(result, top=top)))
    assert total + getattr(result, "residual", 0) == pytest.approx(result.change)


def test_json_holds_the_checked_contributions(berkeley):
    record = berkeley.to_dict()
    assert (record["method"], record["exact"]) == ("aumann", True)
    assert record["reference_value"] == pytest.approx(1198 / 2691)
    assert record["target_value"] == pytest.approx(557 / 1835)
    assert len(record["contributions"]) == 12
    assert record["contributions"][1] == {
        "segment": {"dept": "A"},
        "submeasure": "sum(applicants)",
        "contribution": pytest.approx(0.121504, abs=1e-6),
        "stderr": 0,
    }
    assert record["segments"][0]["mix"] == pytest.approx(-0.086201, abs=1e-6)


def test_top_folds_the_rest_into_others(many):
    assert len(many.to_dict()["contributions"]) == 12_000
    *kept, others = strict(to_json(many, top=3))["contributions"]
    assert [row["contribution"] for row in kept] == list(many.by_segment.nlargest(3))
    assert (others["segment"], others["others"]) == ({"segment": "others"}, 11_997)
    assert [row["others"] for row in rows_of(to_csv(many, top=3))] == ["0", "0", "0", "11997"]


def test_the_spread_of_others_is_that_of_their_sum():
    references = np.array([[0, 1, 9], [0, 5, 5], [0, 9, 1]])[..., None]
    why = rca.attribute(references, [[100], [5], [5]], "a")
    assert [row["spread"] for row in why.to_dict()["contributions"]] == [0, 4, 4]
    assert strict(to_json(why, top=1))["contributions"][1]["spread"] == 0


def test_dimension_values_keep_their_types():
    values = {"n": [2000, None], "flag": [True, False], "day": [date(2024, 1, 2)] * 2}
    rows = pd.concat([pd.DataFrame(values).assign(t=t, x=[t, 2 * t]) for t in (1, 2)])
    why = rca.explain(rows, "sum(x)", by=list(values), period="t")
    assert json.dumps([row["segment"] for row in why.to_dict()["contributions"]]) == (
        '[{"n": 2000, "flag": true, "day": "2024-01-02"}, '
        '{"n": null, "flag": false, "day": "2024-01-02"}]'
    )
    assert [row["n"] for row in rows_of(to_csv(why))] == ["2000", ""]
    alone = why.rollup("n").to_dict()["contributions"]
    assert json.dumps([row["segment"] for row in alone]) == '[{"n": 2000}, {"n": null}]'


def test_an_unknown_error_is_null(explain_admissions):
    why = explain_admissions(method="permutation", budget=24)
    assert {row["stderr"] for row in why.to_dict()["contributions"]} == {None}


def test_json_keeps_every_value_and_no_control_character(awkward, awkward_values):
    segments = strict(to_json(awkward))["segments"]
    assert [row["segment"]["[b]$d$"] for row in segments] == awkward_values
    before = pd.DataFrame({"a": [1]}, ["\x9b2J\u202e"])
    text = to_json(rca.attribute(before, before + 1, "a"))
    assert text.isascii()
    assert strict(text)["segments"][0]["segment"] == {"segment": "\x9b2J\u202e"}


def test_csv_cells_are_inert(awkward, awkward_values):
    rows = rows_of(to_csv(awkward))
    expected = ["'=cmd()" if value == "=cmd()" else value or "" for value in awkward_values]
    assert [row["[b]$d$"] for row in rows[::2]] == expected
    assert rows[0]["'=e"] == "</script>"


def test_a_dimension_does_not_displace_a_column():
    before = pd.DataFrame({"a": [1]}, pd.Index(["x"], name="contribution"))
    (row,) = rows_of(to_csv(rca.attribute(before, before + 1, "a")))
    assert (row["segment.contribution"], row["contribution"]) == ("x", "1.0")


def test_causes_and_alternatives(incident):
    record = incident.to_dict()
    assert record["causes"][0]["segment"] == {"cdn": 2, "isp": "电信"}
    assert record["causes"][0]["contribution"] == incident.causes[0].contribution
    assert record["alternatives"][1][0]["segment"] == {"cdn": 2}
    assert [row["segment"] for row in rows_of(to_csv(incident))] == ["cdn=2&isp=电信", "others"]


def assert_holds(today, stored):
    """Later releases may add keys and reword the summary, and nothing else."""
    if isinstance(stored, dict):
        for key in stored.keys() - {"summary", "notes", "evaluations"}:
            assert_holds(today[key], stored[key])
    elif isinstance(stored, list):
        for pair in zip(today, stored, strict=True):
            assert_holds(*pair)
    else:
        assert today == pytest.approx(stored)


@pytest.fixture(params=["explanation", "localization"])
def sample(request, berkeley, localize_traffic):
    rows = pd.DataFrame(
        {"minute": [1, 1, 2, 2], "cdn": [1, 2] * 2, "stalls": [1, 2, 1, 20], "views": 100}
    )
    if request.param == "explanation":
        return berkeley, SAMPLES / "explanation-1"
    return localize_traffic([{"cdn": 2}], rows=rows), SAMPLES / "localization-1"


def test_version_1_keeps_its_meaning(sample):
    result, name = sample
    record = strict(name.with_suffix(".json").read_text())
    assert_holds(in_order(strict(to_json(result, top=2))), in_order(record))
    stored = pd.read_csv(name.with_suffix(".csv"))
    today = pd.read_csv(io.StringIO(to_csv(result, top=2)))[stored.columns]
    key = stored.columns[0]
    tables = (each.sort_values(key, kind="stable", ignore_index=True) for each in (today, stored))
    pd.testing.assert_frame_equal(*tables)


def in_order(record):
    """The largest rows are now ranked by their effects."""
    lists = record.keys() & {"contributions", "segments"}
    return record | {key: sorted(record[key], key=lambda row: str(row["segment"])) for key in lists}
