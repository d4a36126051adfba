"""The plain rules, against their definitions worked out with pandas."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from rca_baselines import ExcessShare, RiskRatio
from rca_shapley import Cube

BY = ["a", "b", "c"]


def random_leaves(seed, kind):
    rng = np.random.default_rng(seed)
    leaves = pd.MultiIndex.from_product([range(3)] * 3, names=BY).to_frame(index=False)
    before, after = rng.uniform(50, 150, (2, len(leaves)))
    hit = (leaves.a == 1) & (leaves.b >= seed % 3)
    factor = rng.normal(1, 0.1, len(leaves)) * np.where(hit, [0.3, 2][seed % 2], 1)
    if kind == "sum":
        cube = Cube.from_leaves(leaves, before, before * factor)
        return cube, leaves.assign(excess=before * (factor - 1), volume=before)
    rate = rng.uniform(0.1, 0.2, len(leaves))
    reference, target = np.c_[rate * before, before], np.c_[rate * factor * after, after]
    cube = Cube.from_leaves(leaves, reference, target)
    return cube, leaves.assign(excess=rate * after * (factor - 1), volume=after)


def shares_by_segment(leaves):
    for by in (list(each) for size in (1, 2, 3) for each in combinations(BY, size)):
        for key, rows in leaves.groupby(by):
            shares = (rows[name].sum() / leaves[name].sum() for name in ("excess", "volume"))
            yield dict(zip(by, key, strict=True)), *shares


@pytest.mark.parametrize("kind", ["sum", "ratio"])
@pytest.mark.parametrize("seed", range(6))
def test_the_rules_follow_their_definitions(seed, kind):
    cube, leaves = random_leaves(seed, kind)
    best = max(shares_by_segment(leaves), key=lambda each: each[1] - each[2])[0]
    assert ExcessShare().search(cube)[0].segments == (best,)

    leaves["excess"] = (leaves.excess * np.sign(leaves.excess.sum())).clip(lower=0)
    ratios = [(s, e / v / ((1 - e) / (1 - v))) for s, e, v in shares_by_segment(leaves) if e >= 0.6]
    expected = [(s,) for s, ratio in sorted(ratios, key=lambda each: -each[1])[:1] if ratio >= 3]
    assert [answer.segments for answer in RiskRatio().search(cube)] == expected


@pytest.mark.parametrize("rule", [ExcessShare(), RiskRatio()])
def test_direction_and_a_change_that_is_everywhere(rule):
    cube = Cube.from_leaves(pd.DataFrame({"a": list("wxyz")}), [10] * 4, [1, 10, 10, 14])
    assert rule.search(cube)[0].segments == ({"a": "w"},)
    assert rule.search(replace(cube, direction="down"))[0].segments == ({"a": "w"},)
    assert rule.search(replace(cube, direction="up"))[0].segments == ({"a": "z"},)
    assert rule.search(replace(cube, target=2 * cube.reference)) == []
