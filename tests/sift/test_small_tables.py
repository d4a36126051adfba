"""Tables of a few leaves, whose answer can be seen at a glance."""

import numpy as np
import pandas as pd
import pytest

SUMS = {
    "one of two halves": ([100, 100], [100, 50], "B"),
    "the other wobbles": ([100, 200], [102, 100], "B"),
    "a small change among unchanged leaves": ([100, 200, 300], [100, 190, 300], "B"),
    "causes that cancel": ([100, 100, 100], [150, 50, 101], "AB"),
    "no leaf is left quiet": ([100, 100], [150, 50], "AB"),
    "most leaves fail": ([100] * 4, [50, 50, 50, 100], "ABC"),
    "causes of different sizes": ([100, 200, 300, 400, 500], [100, 100, 300, 340, 500], "BD"),
    "new": ([100, 200, 0], [101, 199, 80], "C"),
    "vanished": ([100, 200, 80], [101, 199, 0], "C"),
    "from nothing": ([0, 0, 0], [0, 5, 0], "B"),
    "a loss deepens": ([-100, 200, 50, -20], [-300, 202, 49, -20.3], "A"),
    "a fault amid drift": ([100, 200, 300, 400], [121, 238, 180, 483], "C"),
    "a flicker beside a fault": ([1000, 900, 800, 0, 0], [1000, 450, 800, 0, 1], "B"),
    "wobble": ([100, 200, 300, 400], [102, 197, 305, 396], ""),
    "wobble by one amount": ([100, 200, 300, 400, 500], [105, 190, 315, 380, 525], ""),
    "wobble with one leaf unchanged": ([100, 200, 300, 400], [100, 204, 303, 412], ""),
    "drift by a factor": ([100, 200, 300, 400], [120, 240, 360, 480], ""),
    "drift by an amount": ([100, 200, 300, 400], [110, 210, 310, 410], ""),
    "one leaf is spared a drift": ([100] * 10, [50] * 9 + [100], ""),
    "no change": ([1, 2, 3], [1, 2, 3], ""),
    "all zeros": ([0, 0], [0, 0], ""),
    "one leaf": ([5], [9], ""),
}

RATIOS = {
    "a rate halves": ([[50, 1000]] * 3, [[50, 1000], [25, 1000], [50, 1000]], "B"),
    "errors appear": ([[0, 100]] * 3, [[0, 100], [30, 100], [0, 100]], "B"),
    "successes fall": ([[100, 100]] * 3, [[100, 100], [60, 100], [100, 100]], "B"),
    "an average triples": ([[2000.5, 10], [3000, 20]], [[2010, 10], [9000, 20]], "B"),
    "traffic moves to a high rate": ([[10, 100], [90, 100]], [[10, 100], [270, 300]], "B"),
    "a bad segment is new": (
        [[10, 100], [10, 100], [0, 0]],
        [[10, 100], [11, 100], [50, 100]],
        "C",
    ),
    "traffic grows at the usual rate": ([[10, 100]] * 3, [[10, 100], [10, 100], [30, 300]], ""),
    "one error appears": ([[0, 100]] * 3, [[0, 100], [1, 100], [0, 100]], ""),
    "no trials": ([[0, 0]] * 2, [[0, 0]] * 2, ""),
    "Berkeley": (
        [[512, 825], [353, 560], [120, 325], [138, 417], [53, 191], [22, 373]],
        [[89, 108], [17, 25], [202, 593], [131, 375], [94, 393], [24, 341]],
        "AB",
    ),
}

STEADY = [[200, 201, 199, 200, 200], [300, 302, 299, 301, 300]]
HISTORIES = {
    "a restless leaf within its range": ([[100, 160, 40, 130, 150], *STEADY], ""),
    "a steady leaf moves less than a restless one": (
        [[100, 160, 40, 130, 150], [50, 51, 50, 49, 40], *STEADY],
        "B",
    ),
    "a spike in the past": ([[100, 100, 400, 100, 100], *STEADY], ""),
    "one leaf leaves a trend": (
        [[100, 110, 120, 130, 140], [200, 220, 240, 260, 280], [300, 330, 360, 390, 200]],
        "C",
    ),
    "every leaf breaks with its past": (
        [[100, 101, 99, 100, 150], [200, 201, 199, 200, 120]],
        "AB",
    ),
}


def regions(count):
    return pd.DataFrame({"region": list("ABCDEFGHIJ")[:count]})


def named(letters):
    return {f"region={letter}" for letter in letters}


@pytest.mark.parametrize(
    ("before", "after", "expected"), (SUMS | RATIOS).values(), ids=list(SUMS | RATIOS)
)
def test_one_dimension(causes, before, after, expected):
    assert causes(regions(len(before)), before, after) == named(expected)


@pytest.mark.parametrize(("series", "expected"), HISTORIES.values(), ids=list(HISTORIES))
def test_history(causes, series, expected):
    assert causes(regions(len(series)), *np.transpose(series)) == named(expected)


@pytest.mark.parametrize(("direction", "expected"), [("up", "A"), ("down", "B")])
def test_direction(causes, direction, expected):
    assert causes(regions(3), [100] * 3, [150, 50, 100], direction=direction) == named(expected)


@pytest.mark.parametrize("wobble", [0, 0.02])
@pytest.mark.parametrize(
    ("sizes", "fault", "expected"),
    [
        ((2, 2), "a == 0 & b == 1", {"a=0&b=1"}),
        ((2, 2), "a == 0", {"a=0"}),
        ((3, 2), "a < 2", {"a=0", "a=1"}),
        ((4, 3), "a < 2 & b == 1", {"a=0&b=1", "a=1&b=1"}),
        ((4, 3), "a == 0 | b == 1", {"a=0", "b=1"}),
        ((3, 3, 3), "a == 0 & (b == 1 | c == 2)", {"a=0&b=1", "a=0&c=2"}),
    ],
)
def test_shortest_description(causes, grid, rng, sizes, fault, expected, wobble):
    labels = grid(*sizes)
    before = rng.integers(80, 300, len(labels))
    after = before * rng.uniform(1 - wobble, 1 + wobble, len(labels))
    assert causes(labels, before, after * np.where(labels.eval(fault), 0.5, 1)) == expected


def test_no_dimension(causes):
    assert causes(pd.DataFrame(index=[0]), [5], [9]) == set()
