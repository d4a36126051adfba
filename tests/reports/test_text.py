import io
import re
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from rich.cells import cell_len

import rca_shapley as rca
from rca_shapley.reports.terminal import print_result


def sentence(result):
    return " ".join(repr(result).split("\n\n")[0].split())


def row(result, name):
    return next(line for line in repr(result).splitlines() if line.startswith(f"{name} ")).split()


def test_the_sentence_says_what_how_much_and_where(berkeley):
    assert sentence(berkeley) == (
        "sum(admitted) / sum(applicants) fell by 14.16 points, from 44.52% to 30.35%, "
        "mostly in dept=B and dept=A (69% of the change). "
        "It is a mix effect: the weights of the segments moved."
    )


def test_a_ratio_shows_rate_and_mix(berkeley):
    assert row(berkeley, "A") == ["A", "62.06%", "82.41%", "-4.90", "35%", "+3.72", "-8.62"]
    assert row(berkeley, "total")[-2:] == ["+3.61", "-17.78"]
    assert "At a fixed mix the measure would have risen" in " ".join(repr(berkeley).split())
    assert "Method: aumann, exact." in repr(berkeley)


@pytest.mark.parametrize(
    ("before", "after", "ending"),
    [
        ([10, 10, 10], [10, 30, 10], "by 20 (66.7%), from 30 to 50, all in segment=1."),
        ([10] * 4, [21, 20, 20, 19], "spread over 4 segments."),
        ([10, 10], [21, 19], "spread over 2 segments."),
        ([10] * 5, [20, 20, 11, 10, 10], "mostly in segment=0 and segment=1 (95% of the change)."),
        ([800, 100, 100], [880, 110, 110], "(80% of the change), in line with size."),
        ([10, 20, 5], [20, 10, 5], "at 35: segment=0 (+10) and segment=1 (-10) cancel out."),
        ([10, 20, 5], [20, 12, 5], "led by segment=0 (+10), largely offset by segment=1 (-8)."),
        ([10, 20], [10, 20], "no segment contributes to a change."),
        ([10] * 40, [15, 5] * 20, "rises and falls in 40 segments cancel out."),
        ([10] * 40, [15, 6] * 20, "the net of rises and falls spread over 40 segments."),
    ],
)
def test_the_sentence_is_honest_about_where(before, after, ending):
    assert sentence(rca.attribute(before, after, "a")).endswith(ending)


def test_the_sentence_names_a_coarser_segment_when_leaves_share_the_change():
    index = pd.MultiIndex.from_product([list("xyz"), range(8)], names=["region", "shop"])
    before = pd.DataFrame({"sales": 100}, index)
    why = rca.attribute(before, before + np.repeat([[0], [50], [1]], 8, axis=0), "sales")
    assert sentence(why).endswith("mostly in region=y (98% of the change).")


def test_the_sentence_names_what_the_leading_leaves_share(explain_traffic):
    assert "in cdn=2 & isp=电信 (" in sentence(explain_traffic())


def test_simpsons_paradox_is_pointed_out(berkeley):
    why = rca.attribute([[90, 100], [1, 10]], [[10, 10], [20, 100]], "a / b")
    assert re.search("fell by .* although it rose in every segment.*Simpson", sentence(why))
    assert "Simpson" not in repr(berkeley)


def test_several_references_tell_signal_from_usual_variation(explain_traffic):
    assert "usual variation" not in sentence(explain_traffic(previous=4))
    references = np.array([[90, 50], [100, 50], [110, 50]])[..., None]
    quiet = rca.attribute(references, [[105], [50]], "a")
    assert "within the usual variation" in sentence(quiet)
    assert row(quiet, "0")[-1] == "±10"


@pytest.mark.parametrize(
    ("columns", "before", "after", "expected"),
    [
        (["errors", "requests"], [20, 100], [25, 100], "5.00 points, from 20.00% to 25.00%"),
        (["a", "b"], [20.5, 100], [25.5, 100], "from 0.2050 to 0.2550"),
        (["latency_s", "requests"], [20, 100], [25, 100], "from 0.2000 to 0.2500"),
        (["a", "b"], [123_400, 100], [150_000, 100], "from 1,234 to 1,500"),
        (["a", "b"], [2, 10**7], [3, 10**7], "from 0.000020% to 0.000030%"),
        (["a", "b"], [999_990, 10**6], [999_950, 10**6], "from 99.9990% to 99.9950%"),
    ],
)
def test_units_suit_the_measure(columns, before, after, expected):
    frames = [pd.DataFrame([values], columns=columns) for values in (before, after)]
    assert expected in sentence(rca.attribute(*frames, " / ".join(columns)))


@pytest.mark.parametrize("test", ["time is null", "coalesce(time, 9) in (8, 9)", "time > 1"])
def test_a_condition_is_in_percent_whatever_it_mentions(test):
    rows = pd.DataFrame({"day": [1, 1, 2, 2], "time": [1, 1, 1, 2 if ">" in test else None]})
    assert "to 50.00%" in sentence(rca.explain(rows, f"avg({test})", by=[], period="day"))


def test_a_measure_already_in_percent_is_not_scaled_again():
    why = rca.attribute([[2, 1000]], [[3, 1000]], "100 * a / b")
    assert "from 0.2000 to 0.3000" in sentence(why)


def test_the_tail_folds_into_others(many):
    tail = many.by_segment.drop(many.by_segment.abs().nlargest(10).index).sum()
    assert row(many, "others")[1] == "(11,990)"
    assert f"{tail:+,.0f}" in row(many, "others")
    assert len(repr(many).splitlines()) < 22


def test_top_and_others_make_the_change(berkeley):
    top = berkeley.top(3)
    assert list(top.index) == ["B", "A", "E", "others"]
    assert top["effect"].sum() == pytest.approx(berkeley.change)
    assert top["contribution"].sum() == pytest.approx(berkeley.change)
    assert top.loc["others", "reference"] == pytest.approx((120 + 138 + 22) / (325 + 417 + 373))
    assert list(berkeley.top(6).index) == list("BAEFCD")


def test_a_segment_called_others_stays_apart():
    before = pd.DataFrame({"a": [1, 1, 1]}, ["others", "x", "y"])
    top = rca.attribute(before, before + np.array([[9], [2], [1]]), "a").top(1)
    assert top["contribution"].to_dict() == {"others": 9, "(others)": 3}


@pytest.mark.parametrize("count", [0, -1, 2.5, None])
def test_top_needs_a_positive_count(berkeley, count):
    with pytest.raises(rca.RcaError, match="whole number"):
        berkeley.top(count)


def test_a_residual_has_its_own_row(explain_admissions):
    why = explain_admissions(method="one-step")
    assert row(why, "residual")[-1] == f"{100 * why.residual:+.2f}"
    assert why.top(2)["contribution"].sum() == pytest.approx(why.change)
    crossed = rca.attribute([[1, 1]], [[9, 9]], "a * b + a", method="one-step")
    assert "unattributed" in sentence(crossed)
    assert "not exact" in repr(why)


def test_sampling_shows_its_error(explain_admissions):
    why = explain_admissions(method="permutation", budget=480)
    assert row(why, "A")[-1] == f"±{100 * np.linalg.norm(why.stderr.loc['A']):.2f}"
    assert "estimated from" in repr(why)
    assert row(explain_admissions(method="permutation", budget=24), "A")[-1] == "unknown"


def test_every_result_fits_80_columns(result):
    text = repr(result)
    assert max(map(cell_len, text.splitlines())) <= 80
    assert sentence(result).startswith(result.measure)
    assert not re.search(r"\b(nan|inf|None)\b", text)


def test_numbers_stay_whole_beside_long_names():
    before = pd.DataFrame({"a": [123_456_789_012_345, 5]}, ["very " * 40, "长" * 60])
    text = repr(rca.attribute(before, before * 3, "a"))
    assert max(map(cell_len, text.splitlines())) <= 80
    assert "+246,913,578,024,690" in text
    assert text.count("长") == 60


def test_a_narrow_terminal_overflows_rather_than_cut_a_number(monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "20")
    print_result(rca.attribute([123_456_789_012_345, 5], [0, 6], "a"))
    assert "-123,456,789,012,345" in capsys.readouterr().out


def test_values_stay_text_in_the_terminal(awkward, capsys):
    print_result(awkward)
    text = capsys.readouterr().out
    for value in ("=cmd()", "$x$", "[red]x[/red]", "'; --", ":smile:", "[b]$d$", "(missing)"):
        assert value in text
    assert r"a\x1b[2J\rb" in text
    assert not re.search("[\x1b\r]", text)


def test_output_survives_an_encoding_without_chinese(incident, monkeypatch):
    out = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stdout", out)
    print_result(incident)
    out.seek(0)
    assert r"\u7535\u4fe1" in out.read()


def test_causes_lead_and_alternatives_follow(incident):
    assert "in cdn=2 & isp=电信 (" in sentence(incident)
    assert f"{100 * incident.remainder:+.2f}" in row(incident, "others")
    assert "Alternative: cdn=2 (" in repr(incident)


def test_the_rate_and_mix_of_causes_make_the_change(traffic, localize_traffic):
    rows = traffic.assign(views=traffic["views"] * (6 - traffic["minute"]))
    where = localize_traffic([{"cdn": 2}], rows=rows)
    rate, mix = map(float, row(where, "total")[-2:])
    assert rate + mix == pytest.approx(100 * where.change, abs=0.011)


def test_a_minor_cause_is_not_called_the_main_one(localize_traffic):
    text = sentence(localize_traffic([{"cdn": 1}]))
    assert "elsewhere" in text
    assert "mostly" not in text


def test_only_a_search_that_models_noise_speaks_of_it(localize_traffic):
    nothing = localize_traffic()
    assert sentence(nothing).endswith("; Answers found no cause.")
    assert re.search("no segment.*noise", sentence(replace(nothing, search="sift")))


def test_new_vanished_and_equivalent_causes_are_marked(traffic, localize_traffic):
    rows = traffic.assign(
        cdn=traffic["cdn"].mask((traffic["cdn"] == 2) & (traffic["minute"] == 5), 9)
    )
    rows["site"] = "s" + rows["cdn"].astype(str)
    text = repr(localize_traffic([{"cdn": 9}, {"cdn": 2}], rows=rows))
    assert "cdn=9 (new)" in text
    assert "cdn=2 (vanished)" in text
    assert "cdn=9 selects the same rows as site=s9." in text
