"""The data is not asked what its footer or an earlier query has told already."""

from datetime import date
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import rca_shapley as rca
from rca_shapley.io.open import open_table
from rca_shapley.io.session import Workspace

ENDS = 'SELECT min("{0}"), max("{0}") FROM t'


@pytest.fixture
def queries(monkeypatch):
    sent, run = [], Workspace._run
    monkeypatch.setattr(Workspace, "_run", lambda space, sql: sent.append(sql) or run(space, sql))
    return sent


def orders(size):
    row = np.arange(size)
    return pd.DataFrame({"day": row % 2, "shop": row // 2 % 5, "x": 1 + row % 7})


def test_a_parquet_file_is_asked_only_for_its_totals(tmp_path, queries):
    orders(30_000).to_parquet(path := tmp_path / "a.parquet")
    rca.explain(path, "sum(x)", by="shop", period="day")
    assert sum("read_parquet" in sql for sql in queries) == 1


def test_a_footer_gives_the_types_and_ranges_that_duckdb_finds(tmp_path):
    columns = {
        "flag": [True, False, None],
        "small": pa.array([3, -1, 2], pa.int32()),
        "large": [2**40, None, 5],
        "real": [0.5, 7.25, -1.0],
        "wide": pa.array([Decimal(10**30), Decimal(1), Decimal(2)], pa.decimal128(38, 0)),
        "day": [date(2024, 3, 1), date(2023, 1, 1), date(2024, 1, 1)],
        "text": ["b", "é", "a"],
        "long": pa.array(["y", "x", "z"], pa.large_string()),
    }
    pq.write_table(pa.table(columns), path := tmp_path / "a.parquet", row_group_size=2)
    rows = duckdb.read_parquet(str(path))
    for data in (pa.table(columns), path):
        with open_table(data) as table:
            assert table.types == dict(zip(rows.columns, map(str, rows.types), strict=True))
    with open_table(path) as table:
        for name in ("small", "large", "day", "text"):
            assert table.stated_range(name) == rows.query("t", ENDS.format(name)).fetchall()[0]
        assert table.filtered("flag").stated_range("day") is None
    pq.write_table(pa.table(columns), path, write_statistics=False)
    with open_table(path) as table:
        assert table.stated_range("day") is None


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
