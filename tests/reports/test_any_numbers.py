import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rca_shapley as rca
from rca_shapley.reports.export import to_json


@settings(max_examples=100)
@given(
    cells=st.lists(st.tuples(*[st.integers(0, 4)] * 4), min_size=1, max_size=13),
    scale=st.sampled_from([1, -1, 0.37, 1e-14, 1e20]),
    formula=st.sampled_from(["a / b", "a - b", "a * b"]),
    method=st.sampled_from(["auto", "one-step", "riemann"]),
)
def test_any_numbers_display_and_add_up(cells, scale, formula, method):
    table = np.array(cells, float) * [scale, 1, scale, 1]
    table[0, [1, 3]] += 1
    why = rca.attribute(table[:, :2], table[:, 2:], formula, method=method)
    assert not re.search(r"\b(nan|inf)\b|[-+]0(\.0+)?\s", repr(why))
    size = np.abs(table).sum() ** 2 if formula == "a * b" else np.abs(table).sum()
    assert why.top(2)["contribution"].sum() == pytest.approx(why.change, abs=1e-9 * size)
    assert len(json.loads(to_json(why, top=2))["segments"]) == min(len(cells), 3)
