"""The views of verdicts, ranges, near misses, long histories and incidents."""

import html
import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca
from rca_shapley.cube.cube import Past
from rca_shapley.reports.export import to_csv, to_json
from rca_shapley.results.incidents import Incident, Incidents
from rca_shapley.search import Span

DAYS = tuple(pd.date_range("2025-01-01", periods=71).strftime("%Y-%m-%d"))


def summary(result):
    return result.to_dict()["summary"]


def row(result, name):
    line = next(line for line in repr(result).splitlines() if line.startswith(f"{name}  "))
    return line.removeprefix(name).split()


@pytest.fixture(scope="module")
def hours(localize_traffic):
    """Localize with set answers, on a day whose hours from 14 stall three times as often."""
    rows = pd.MultiIndex.from_product([[1, 2], range(12, 18)], names=["minute", "hour"])
    rows = rows.to_frame(index=False).assign(views=1000)
    rows["stalls"] = np.where((rows.minute == 2) & (rows.hour >= 14), 60, 20)

    def localize(*answers, **fields):
        where = localize_traffic(*([{"hour": h} for h in each] for each in answers), rows=rows)
        answers = [[replace(cause, **fields) for cause in each] for each in where.alternatives]
        return replace(where, causes=answers[0] if where.causes else [], alternatives=answers)

    return localize


@pytest.fixture(scope="module")
def with_history(hours):
    where = hours([14], since=DAYS[-2], unusual="beyond any of the last 70 days", evidence=30.0)
    stalls = np.random.default_rng(0).binomial(1000, 0.02, (70, 6))
    values = np.stack([stalls, np.full_like(stalls, 1000)], axis=2).astype(float)
    past = Past(values=values, ages=np.arange(70, 0, -1), labels=DAYS[:-1], unit="day")
    why = replace(where.explanation, target_period=DAYS[-1])
    return replace(where, _cube=replace(where.cube, past=past), explanation=why)


@pytest.fixture(scope="module")
def incidents(with_history):
    def incident(segment, start, end, effect, evidence):
        return Incident(
            segment=rca.Segment(segment),
            start=DAYS[start],
            end=DAYS[end],
            effect=effect,
            periods=end - start + 1,
            expected=0.02,
            actual=0.02 + 6 * effect,
            evidence=evidence,
            ongoing=end == 70,
        )

    found = [
        incident({"hour": "=<b>"}, 10, 14, 0.004, 25.0),
        incident({}, 30, 30, -0.003, 0.1),
        incident({"hour": "14..17"}, 70, 70, 0.01, 40.0),
    ]
    timeline, why = with_history.history(), with_history.explanation
    return Incidents(incidents=found, timeline=timeline, unit="day", explanation=why)


def test_neighbouring_values_are_told_as_one_range(hours):
    where = hours([14, 15, 16, 17], span=Span("hour", 14, 17))
    assert "all in hour 14 to 17. It is a rate effect: hour 14 to 17 went from" in summary(where)
    assert row(where, "hour 14 to 17")[:4] == ["2.00%", "6.00%", "+2.67", "100%"]
    assert [bar.get_width() for bar in where.plot().patches] == pytest.approx([0.16 / 6, 0])
    assert where.to_dict()["causes"][3]["span"] == {"dimension": "hour", "first": 14, "last": 17}
    assert list(pd.read_csv(io.StringIO(to_csv(where))).span[:4]) == ["hour=14..17"] * 4


def test_a_marginal_cause_is_worded_as_one(hours):
    doubtful, clear = (summary(hours([14, 15, 16], evidence=odds)) for odds in (0.5, 9.0))
    assert ", perhaps mostly in hour=14" in doubtful
    assert doubtful.endswith("is marginal: it may be noise, or part of a wider change.")
    assert "perhaps" not in clear
    assert "marginal" not in clear


def test_a_cause_says_how_unusual_it_is_and_since_when(with_history):
    assert summary(with_history).endswith(
        "hour=14 has been out of its usual range since 2025-03-11 (beyond any of the last 70 days)."
    )


@pytest.mark.parametrize(
    ("verdict", "words"),
    [("usual", "no segment stands out"), ("everywhere", "everything moved together")],
)
def test_the_verdict_is_told(hours, verdict, words):
    where = replace(hours(), search="sift", verdict=verdict)
    assert words in summary(where)
    assert where.to_dict()["verdict"] == verdict
    assert pd.read_csv(io.StringIO(to_csv(where))).verdict[0] == verdict


def test_near_misses_show_their_values(hours):
    where = hours([], [15], [12])
    assert row(where, "hour=15")[:3] == ["2.00%", "6.00%", "+0.67"]
    for page in (where._repr_html_(), where.to_html()):
        assert "near miss" in page
        assert ">6.00%</td>" in page


def test_alternatives_are_told_apart_by_their_text(hours):
    where = hours([12, 13, 14, 15], [12, 13, 14, 16], [12, 13, 14, 15, 17], [12, 13, 14])
    for text in (" ".join(repr(where).split()), where._repr_html_(), where.to_html()):
        assert "the best answer, with hour=16 in place of hour=15" in text
        assert "the best answer, plus hour=17" in text
        assert "the best answer, less hour=15" in text


def test_the_history_plot_has_the_long_history_and_its_band(with_history):
    cause, rest = with_history.plot("history").figure.axes
    for ax, outside in ((cause, False), (rest, True)):
        history = with_history.history({"hour": 14}, outside=outside)
        assert ax.lines[0].get_ydata() == pytest.approx(history["actual"].to_numpy())
        band = ax.collections[0].get_paths()[0].vertices[:, 1]
        assert band.max() == pytest.approx(history["high"].max())
    assert rest.get_xticklabels()[-1].get_text() == DAYS[-1]


def test_incidents_as_text(incidents):
    assert summary(incidents).endswith(
        "had 3 incidents from 2025-01-01 to 2025-03-12. The largest was an outage in "
        "hour==<b>, from 2025-01-11 to 2025-01-15 (+0.40 points). 1 is still going on."
    )
    assert row(incidents, "hour==<b>")[:6] == [
        "outage",
        DAYS[10],
        DAYS[14],
        "2.00%",
        "4.40%",
        "+0.40",
    ]
    assert "everything" in repr(incidents)
    assert max(map(len, repr(incidents).splitlines())) <= 80


def test_incidents_as_json_and_csv(incidents):
    record, rows = json.loads(to_json(incidents)), pd.read_csv(io.StringIO(to_csv(incidents)))
    assert [each["segment"] for each in record["incidents"]][1:] == [{}, {"hour": "14..17"}]
    assert [each["period"] for each in record["timeline"]] == list(DAYS)
    assert list(rows.effect) == [each["effect"] for each in record["incidents"]]
    assert list(rows.marginal) == [False, True, False]
    folded = json.loads(to_json(incidents, top=2))
    assert ([each["start"] for each in folded["incidents"]], folded["others"]) == (
        [DAYS[10], DAYS[70]],
        1,
    )


def test_the_timeline_places_each_incident(incidents):
    bars = incidents.plot().figure.axes[1].patches
    assert [(bar.get_x(), bar.get_width()) for bar in bars] == [(-60.5, 5), (-0.5, 1), (-40.5, 1)]


@pytest.mark.parametrize("count", [0, 3])
def test_incidents_make_a_page(incidents, count):
    found = replace(incidents, incidents=incidents.incidents[:count])
    for page in (found.to_html(), found._repr_html_()):
        assert summary(found) in html.unescape(page).replace('</h1>\n<p class="lead">', " ")
        assert "<b>" not in page
    assert to_csv(found).count("\n") == count + 1


def test_a_forecast_is_no_earlier_value():
    leaves = pd.DataFrame({"os": list("abc"), "predict": 1000, "real": [1000, 1921, 1000]})
    assert "was 3,921, 30.7% above the expected 3,000, all in os=b." in summary(
        rca.localize(leaves)
    )


def test_a_page_has_warnings_at_its_top_and_routine_notes_at_its_foot(hours):
    where = hours([14])
    why = replace(where.explanation, notes=("Routine.", "Beware."), warnings=("Beware.",))
    top, rest = replace(where, explanation=why).to_html().split("</header>")
    assert ("Beware." in top, "Routine." in top) == (True, False)
    assert ("Beware." in rest, "Routine." in rest) == (False, True)


def test_months_read_as_months():
    months = pd.date_range("2015-01-01", periods=40, freq="MS")
    rows = pd.DataFrame({"month": months, "n": np.where(months == "2016-12-01", 5000, 1000)})
    found = rca.incidents(rows, "sum(n)", by=[], period="month")
    assert "a spike everywhere, in 2016-12 (+4,000)" in summary(found)
    assert found.plot().figure.axes[-1].get_xticklabels()[-1].get_text() == "2018-04"
