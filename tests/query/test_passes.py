"""The data is not asked what its footer or an earlier query has told already."""

import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca
from rca_shapley.io.open import open_table
from rca_shapley.io.session import Workspace


@pytest.fixture
def queries(monkeypatch):
    sent, run = [], Workspace._run
    monkeypatch.setattr(Workspace, "_run", lambda space, sql: sent.append(sql) or run(space, sql))
    return sent


def orders(size):
    row = np.arange(size)
    return pd.DataFrame({"day": row % 2, "shop": row // 2 % 5, "x": 1 + row % 7})


def test_a_parquet_file_is_asked_for_its_types_its_range_and_its_totals(tmp_path, queries):
    orders(30_000).to_parquet(path := tmp_path / "a.parquet")
    rca.explain(path, "sum(x)", by="shop", period="day")
    assert sum("read_parquet" in sql for sql in queries) == 3


@pytest.mark.filterwarnings("ignore:There is no value")
@pytest.mark.parametrize(("value", "passes"), [(0, 1), (np.nan, 2)])
def test_a_sum_of_zero_is_read_again_only_if_some_cell_is_empty(queries, value, passes):
    rows = orders(100).astype({"x": float})
    rows.loc[(rows.day == 1) & (rows.shop == 0), "x"] = value
    rca.explain(rows, "sum(x)", by="shop", period="day")
    assert sum(" AS v0 " in sql for sql in queries) == passes


def test_a_row_count_is_true_or_unknown(tmp_path):
    small, large, text, long = (tmp_path / n for n in ("a.parquet", "b.parquet", "c.csv", "d.csv"))
    orders(4).to_parquet(small)
    orders(30).to_parquet(large)
    orders(6).to_csv(text, index=False)
    orders(5000).to_csv(long, index=False)
    cases = [(small, 4), ([small, large], 34), (text, 6), (long, None), ((small, large), None)]
    for data, count in [*cases, ([small, long], None)]:
        with open_table(data) as table:
            assert "x" in table.types
            assert table.row_count == count
            assert table.filtered("FALSE").row_count is None
