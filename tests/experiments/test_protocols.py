import pandas as pd
import pytest
from numpy.testing import assert_allclose

from rca_experiments.protocols import PROTOCOLS
from rca_shapley import Cube, RcaError, Segment
from rca_shapley.search import Alternative

PAPER, CORRECTED = PROTOCOLS["paper"], PROTOCOLS["corrected"]
A, B, C = Segment(cdn=1), Segment(cdn=2), Segment(bitrate=500, cdn=3)


@pytest.fixture
def cube():
    """Leaves that are steady, absent from one earlier minute, new, and vanished."""
    history = [[[1, 10], [0, 0], [0, 0], [1, 5]], [[9, 30], [2, 8], [0, 0], [1, 5]]]
    return Cube.from_leaves(
        pd.DataFrame({"cdn": [1, 2, 3, 4]}),
        [[5, 20], [1, 4], [0, 0], [1, 5]],
        [[10, 20], [1, 10], [3, 6], [0, 0]],
        history=history,
        direction="up",
    )


def test_paper_shows_the_complement_for_leaves_with_a_row(cube):
    seen = PAPER.prepare(cube, "hotspot")
    assert_allclose(seen.target, [[10, 20], [9, 10], [3, 6]])
    assert_allclose(seen.reference, [[15, 20], [6, 8], [0, 0]])
    assert_allclose(seen.forecast, [(0.9 + 0.7) / 2, 0.75, 0])
    assert seen.direction == "down"


def test_paper_gives_two_searches_the_ratio_of_the_means(cube):
    assert_allclose(PAPER.prepare(cube, "squeeze").forecast, [0.75, 0.75, 0])
    assert_allclose(PAPER.prepare(cube, "robustspot").forecast, [0.25, 0.25, 0])


def test_paper_refuses_a_sum():
    total = Cube.from_leaves(pd.DataFrame({"cdn": [1]}), [1], [2])
    with pytest.raises(RcaError, match="'corrected'"):
        PAPER.prepare(total, "hotspot")


def test_only_paper_pools_robustspots_alternatives():
    ranked = [Alternative((A,)), Alternative((A, B))]
    assert PAPER.answer(ranked, "robustspot") == [{"cdn": "1"}, {"cdn": "2"}]
    assert CORRECTED.answer(ranked, "robustspot") == [{"cdn": "1"}]


def test_only_paper_counts_a_squeeze_cluster_as_one():
    ranked = [Alternative((A, B, C), groups=(0, 0, 1))]
    assert PAPER.answer(ranked, "squeeze") == [{"(several)": "cdn:1 | cdn:2"}, C.as_text()]
    assert len(CORRECTED.answer(ranked, "squeeze")) == 3


def test_only_paper_mispairs_r_adtributor():
    ranked = [Alternative((C,))]
    assert PAPER.answer(ranked, "r_adtributor") == [{"bitrate": "3", "cdn": "500"}]
    assert CORRECTED.answer(ranked, "r_adtributor") == [{"bitrate": "500", "cdn": "3"}]


@pytest.mark.parametrize("search", ["squeeze", "robustspot", "r_adtributor", "hotspot"])
def test_no_alternatives_is_an_empty_answer(search):
    assert PAPER.answer([], search) == CORRECTED.answer([], search) == []
