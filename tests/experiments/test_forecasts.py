from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rca_experiments.studies import forecasts
from rca_shapley import Cube
from rca_shapley.cube.cube import Past


def cube_of(reference, target, periods):
    cube = Cube.from_leaves(pd.DataFrame({"a": ["x", "y"]}), reference, target)
    values = np.array(periods, float).reshape(len(periods), *cube.target.shape)
    return replace(cube, past=Past(values=values, ages=np.arange(len(periods), 0, -1)))


def test_the_errors_of_a_sum():
    cube = cube_of([9, 2], [10, 0], [[10, 0], [0, 0]] * 4)
    assert forecasts.errors(cube, season=2).tolist() == [3, 5, 0, 10]


def test_a_ratio_is_judged_at_its_actual_denominator():
    cube = cube_of([[1, 10], [0, 0]], [[30, 100], [2, 10]], [[[3, 10], [1, 10]]] * 4)
    # The reference knows nothing of y, which therefore gets the overall ratio.
    assert forecasts.errors(cube, season=1).tolist() == pytest.approx([20 + 1, 1, 1, 32])


def test_the_report_has_a_row_for_each_measure(data_folder):
    table = forecasts.measure(data_folder, periods=1)
    assert table["table"].unique().tolist()[:4] == ["flights", "shop", "traffic", "transit"]
    assert (table[["expected", "last_four", "last_seasons"]] > 0).all(axis=None)
    assert len(forecasts.report(table).sections[0].grid.rows) == len(table)
