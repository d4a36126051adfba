"""Every view blames the segment or the factor that is to blame, and says what it is about."""

import html
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca
from rca_shapley.reports.export import to_csv

FAULTS = Path(__file__).parent / "faults"
CONVERSION = "sum(orders) / sum(visits)"


def summary(result):
    return result.to_dict()["summary"]


def labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def table(result):
    return pd.read_csv(io.StringIO(to_csv(result)))


def channels(growth):
    rates = {"email": 0.12, "search": 0.05, "display": 0.01, "social": 0.2, "direct": 0.08}
    before = pd.DataFrame({"channel": list(rates), "day": 1, "visits": 100_000})
    after = before.assign(day=2, visits=100_000 * growth)
    rows = pd.concat([before, after], ignore_index=True)
    worse = (rows.day == 2) & (rows.channel == "email")
    return rows.assign(orders=(rows.visits * rows.channel.map(rates).mask(worse, 0.1)).round())


@pytest.mark.parametrize("growth", [0.5, 0.8, 1, 1.2, 2])
def test_the_segment_that_got_worse_leads_at_any_growth(growth):
    options = {"by": "channel", "period": "day"}
    why = rca.explain(channels(growth), CONVERSION, **options)
    assert "all in channel=email. It is a rate effect" in summary(why)
    assert labels(why.plot())[1] == "email"
    where = rca.localize(channels(growth), CONVERSION, **options, direction="down")
    assert [(c.segment, c.share) for c in where.causes] == [
        ({"channel": "email"}, pytest.approx(1))
    ]
    assert "all in channel=email. It is a rate effect" in summary(where)


def test_growth_keeps_the_papers_figures_beside_the_effects():
    why = rca.explain(FAULTS / "growth.csv", CONVERSION, by="channel", period="day")
    expected = {"display": 0, "email": -0.02 / 3, "search": 0}
    segments, rows = why.to_dict()["segments"], table(why).groupby("channel")
    assert {s["segment"]["channel"]: s["effect"] for s in segments} == pytest.approx(expected)
    assert rows.effect.sum().to_dict() == pytest.approx(expected)
    assert why.by_segment.idxmin() == "display"
    assert [s["contribution"] for s in segments] == pytest.approx(list(why.by_segment))
    assert list(rows.contribution.sum()) == pytest.approx(list(why.by_segment))


def test_a_larger_share_of_a_shrinking_whole_is_mix():
    why = rca.explain(FAULTS / "shrinking.csv", "sum(cost) / sum(units)", by="item", period="year")
    assert why.effects["dear"] == pytest.approx(0.6625)
    assert "led by item=dear" in summary(why)
    assert summary(why).endswith("mix effect: item=dear went from 10.00% to 20.00% of sum(units).")


def test_halves_that_move_apart_are_not_in_line_with_size():
    assert "size" not in summary(rca.explain(FAULTS / "size.csv", "sum(v)", by="s", period="p"))


def test_a_funnel_names_its_leaking_step():
    measure = f"sum(visits) * ({CONVERSION}) * (sum(revenue) / sum(orders))"
    why = rca.explain(FAULTS / "funnel.csv", measure, by=[], period="month")
    assert list(why.by_factor) == pytest.approx([0, -2500, 0])
    assert summary(why).endswith(f"all through {CONVERSION}, which went from 10.00% to 5.00%.")
    assert [bar.get_width() for bar in why.plot().patches] == pytest.approx([0, -2500, 0])


def test_volume_and_price():
    why = rca.explain(FAULTS / "pvm.csv", "count(*) * avg(v)", by=[], period="p")
    assert summary(why).endswith("through count(*) (+11) and avg(v) (+5).")
    assert [each["effect"] for each in why.to_dict()["factors"]] == pytest.approx([11, 5])


def test_a_factor_is_traced_to_its_segment():
    rows = channels(1.05).assign(revenue=lambda each: 30 * each.orders)
    parts = {
        "traffic": "sum(visits)",
        "conversion": CONVERSION,
        "basket": "sum(revenue) / sum(orders)",
    }
    measure = "traffic * conversion * basket"
    why = rca.explain(rows, measure, submeasures=parts, by="channel", period="day")
    assert "conversion fell by 0.40 points, from 9.20% to 8.80%, all in channel=email" in summary(
        why
    )
    assert labels(why.plot())[1:-1] == list(parts)
    assert table(why)["factor.conversion"].sum() == pytest.approx(why.by_factor["conversion"])


def test_the_bridge_is_told_drawn_and_written():
    before = pd.DataFrame({"q": [10, 10, 5], "r": [100, 300, 35]}, ["a", "b", "old"])
    after = pd.DataFrame({"q": [10, 10, 2], "r": [100, 310, 90]}, ["a", "b", "fresh"])
    why = rca.attribute(before, after, "sum(q) * (sum(r) / sum(q))")
    assert "The effect of new segments is +90, all in segment=fresh." in summary(why)
    steps = {"volume": 0, "price": 10, "mix": 0, "new": 90, "gone": -35}
    assert why.to_dict()["bridge"] == pytest.approx(steps)
    assert [bar.get_width() for bar in why.plot().patches] == pytest.approx(list(steps.values()))


def test_an_items_price_step_ignores_another_items_growth():
    measure = "sum(units) * (sum(revenue)/sum(units))"
    why = rca.explain(FAULTS / "bridge.csv", measure, by="item", period="month")
    steps = {"volume": 4800, "price": 200, "mix": -800, "new": 0, "gone": 0}
    assert why.to_dict()["bridge"] == pytest.approx(steps)
    assert "The effect of volume is +4,800, all in item=b." in summary(why)


@pytest.fixture(scope="module")
def sessions():
    """Single visits, so that by `user` every leaf is new or gone."""
    random = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"day": np.repeat([1, 2], 3000), "os": random.choice(list("abcdefg"), 6000)}
    )
    worse = (rows.day == 2) & (rows.os == "c")
    return rows.assign(user=np.arange(6000) // 10, ms=np.where(worse, 300, 100))


def test_thin_leaves_do_not_turn_rate_into_mix(sessions):
    class Names(rca.Search):
        def search(self, cube):
            return [[{"os": "c"}]]

    options = {"by": ["user", "os"], "period": "day"}
    for result in (
        rca.explain(sessions, "avg(ms)", **options),
        rca.localize(sessions, "avg(ms)", **options, search=Names()),
    ):
        assert "It is a rate effect: os=c went from 100.0 to 300.0." in summary(result)


def test_each_dimension_has_a_table_and_the_most_telling_leads(sessions):
    why = rca.explain(sessions, "avg(ms)", by=["user", "os"], period="day")
    _, *tables, _ = (block.splitlines() for block in repr(why).split("\n\n"))
    assert [lines[0].split("  ")[0] for lines in tables] == ["os", "user", "user, os"]
    assert tables[0][2].startswith("c ")
    assert labels(why.plot())[1] == "c"


@pytest.mark.parametrize("ask", [rca.explain, rca.localize])
def test_every_output_gives_the_name_the_selection_and_the_periods(ask):
    selected = "channel != 'direct'"
    result = ask(channels(1.2), f"{CONVERSION} as cvr", by="channel", period="day", where=selected)
    record, rows = result.to_dict(), table(result)
    assert (record["name"], record["measure"], record["where"]) == ("cvr", CONVERSION, selected)
    assert record["comparison"]["column"] == "day"
    assert set(zip(rows["name"], rows["where"], rows.target_period, strict=True)) == {
        ("cvr", selected, 2)
    }
    for text in (repr(result), result._repr_html_(), result.to_html()):
        assert f"cvr where {selected} fell" in html.unescape(text)
    for kind in ("waterfall", "rate_mix", "heatmap" if ask is rca.explain else "history"):
        title = result.plot(kind).get_title("left")
        assert "cvr" in title
        assert selected in title


def test_a_dimension_keeps_its_name_beside_a_newer_column():
    before = pd.DataFrame({"a": [1], "b": [2]}, pd.Index(["x"], name="rate"))
    row = table(rca.attribute(before, before + 1, "a / b")).iloc[0]
    assert (row["rate"], row["result.rate"]) == ("x", pytest.approx(1 / 6))
