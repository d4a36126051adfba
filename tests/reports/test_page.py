import html
import re

import pytest

import rca_shapley as rca


@pytest.mark.filterwarnings("error", "ignore:No font known")
def test_every_result_makes_a_page_that_needs_nothing_else(result):
    page = result.to_html()
    leading = re.findall(r'<(?:h1|p class="lead")>(.*)</', page)
    assert html.unescape(" ".join(leading)) == result.to_dict()["summary"]
    assert "does not prove a cause" in page
    assert "<svg" in page
    assert not re.search(r"""(src=|href=|url\()(?!["']?(#|data:))|@import|https?://""", page)
    assert not re.search(r"\b(nan|None)\b", page)


def test_the_page_is_written_and_is_the_same_each_time(berkeley, tmp_path):
    page = berkeley.to_html(tmp_path / "why.html")
    assert (tmp_path / "why.html").read_text("utf-8") == page == berkeley.to_html()
    assert page.count("<svg") == 2


def test_the_page_never_replaces_data(berkeley, tmp_path):
    data = tmp_path / "export.csv"
    data.write_text("a,b\n")
    with pytest.raises(rca.RcaError, match="looks like data"):
        berkeley.to_html(data)
    assert data.read_text() == "a,b\n"


def test_a_notebook_gets_the_sentence(result):
    assert result.to_dict()["summary"] in html.unescape(result._repr_html_())


def test_a_notebook_gets_a_table_and_no_script(awkward):
    fragment = awkward._repr_html_()
    assert "<td>&lt;script&gt;window.ran=1&lt;/script&gt;" in fragment
    assert not re.search("<(script|img|html|body)", fragment)
