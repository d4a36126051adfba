import io
import re
import subprocess
import sys
import warnings

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import rca_shapley as rca
from rca_shapley.reports import plot_style


def draw(ax):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ax.figure.savefig(io.BytesIO(), format="png", dpi=40)


def names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


@pytest.fixture
def chinese_font():
    if not plot_style._installed_fallbacks():
        pytest.skip("no font for Chinese is installed")


def test_the_waterfall_steps_from_reference_to_target(berkeley):
    ax = berkeley.plot(top=3)
    assert names(ax) == ["male", "B", "A", "E", "others (3)", "female"]
    starts = [bar.get_x() for bar in ax.patches]
    ends = [bar.get_x() + bar.get_width() for bar in ax.patches]
    assert starts == pytest.approx([1198 / 2691, *ends[:-1]])
    assert ends[0] - starts[0] == pytest.approx(0.005504 - 0.054612, abs=1e-6)
    assert ends[-1] == pytest.approx(557 / 1835)


def test_a_residual_closes_the_waterfall(explain_admissions):
    ax = explain_admissions(method="one-step").plot()
    assert names(ax)[-2] == "residual"
    assert ax.patches[-1].get_x() + ax.patches[-1].get_width() == pytest.approx(557 / 1835)


def test_the_heat_map_holds_the_contributions(berkeley):
    ax = berkeley.plot("heatmap")
    expected = berkeley.contributions.loc[names(ax)[:-1]].to_numpy()
    assert np.asarray(ax.collections[0].get_array()) == pytest.approx(expected)
    assert "-18.92" in [text.get_text() for text in ax.texts]


def test_rate_stands_against_mix(berkeley):
    rate, mix = berkeley.plot("rate_mix").containers
    assert (rate[1].get_width(), mix[1].get_width()) == pytest.approx((0.037177, -0.086201), 1e-4)
    assert rate[-1].get_width() + mix[-1].get_width() == pytest.approx(berkeley.change)


@pytest.mark.usefixtures("chinese_font")
def test_history_sets_each_cause_against_the_rest(incident, traffic):
    ax = incident.plot("history")
    inside = (traffic["cdn"] == 2) & (traffic["isp"] == "电信")
    for panel, rows in zip(ax.figure.axes, (traffic[inside], traffic[~inside]), strict=True):
        totals = rows.groupby("minute")[["stalls", "views"]].sum()
        assert panel.lines[0].get_ydata() == pytest.approx(totals["stalls"] / totals["views"])
    assert [label.get_text() for label in panel.get_xticklabels()] == list("12345")
    draw(ax)  # A letter that no font has would warn.


def test_unix_times_read_as_a_clock(traffic, localize_traffic):
    rows = traffic.assign(minute=1_566_397_500 + 60 * traffic["minute"])
    ax = localize_traffic([{"cdn": 2}], rows=rows).plot("history").figure.axes[-1]
    assert ax.get_xticklabels()[-1].get_text() == "14:30"
    assert ax.get_xlabel() == "2019-08-21 UTC"


def test_a_missing_font_is_named(incident, monkeypatch):
    monkeypatch.setattr(plot_style, "_installed_fallbacks", tuple)
    with pytest.warns(rca.RcaWarning, match="install Noto Sans CJK"):
        incident.plot()


@pytest.mark.parametrize("kind", ["waterfall", "heatmap", "rate_mix"])
def test_plots_draw_on_the_given_axes_and_keep_text_literal(awkward, kind):
    ax, other = Figure().subplots(2)
    assert awkward.plot(kind, ax=ax) is ax
    assert ax.has_data()
    assert not other.has_data()
    image = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(image, format="svg")
    assert re.search(">[$]x[$](, &lt;/script&gt;)?</text>", image.getvalue())


def test_a_wrong_plot_says_what_to_do(berkeley, many):
    with pytest.raises(rca.RcaError, match="Did you mean 'heatmap'"):
        berkeley.plot("heat map")
    with pytest.raises(rca.RcaError, match="need a ratio"):
        many.plot("rate_mix")


def test_a_notebook_shows_the_plot(berkeley):
    assert berkeley.plot()._repr_png_().startswith(b"\x89PNG")


def test_plots_leave_pyplot_and_settings_alone():
    script = """
import sys, matplotlib, rca_shapley as rca
settings = matplotlib.rcParams.copy()
rca.attribute([1, 2], [2, 5], "a").to_html()
changed = [key for key in set(settings) - {"backend"} if matplotlib.rcParams[key] != settings[key]]
print(changed, "matplotlib.pyplot" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "[] False\n", done.stderr


def test_shap_gets_every_contribution(explain_admissions):
    for why in (explain_admissions(), explain_admissions(method="one-step")):
        exported = why.to_shap()
        assert exported.base_values + exported.values.sum() == pytest.approx(why.target_value)
        assert exported.feature_names[1] == "dept=A: sum(applicants)"
        assert exported.values[1] == why.contributions.iloc[0, 1]


def test_shaps_own_plots_accept_it(berkeley, awkward):
    import shap
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    for why in (berkeley, awkward):
        for plot in (shap.plots.waterfall, shap.plots.bar):
            plot(why.to_shap(), show=False)
            pyplot.gcf().canvas.draw()
            assert any(why.by[0].strip("$")[:3] in name for name in names(pyplot.gcf().axes[0]))
            pyplot.close()
        assert shap.plots.force(why.to_shap()).html().count("</script>") == 1
        assert shap.plots.force(why.to_shap(), matplotlib=True, show=False).axes
        pyplot.close()


def test_without_shap_the_error_says_how_to_get_it(berkeley, monkeypatch):
    monkeypatch.setitem(sys.modules, "shap", None)
    with pytest.raises(rca.RcaError, match="pip install shap"):
        berkeley.to_shap()
