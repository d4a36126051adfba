"""Input over the limits is refused before it is grouped, and input inside them is not."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import rca_shapley as rca
from rca_shapley.io.table import DuckDBTable
from rca_shapley.query import group_by, limits, source

LEAVES = 30_000


@pytest.fixture(params=["long", "parquet", "wide"])
def explain(request, tmp_path, monkeypatch):
    """Explains 30,000 leaves, with the thresholds scaled down to them."""
    monkeypatch.setattr(group_by, "FEW_ROWS", 1000)
    monkeypatch.setattr(source, "_MAX_PARTIAL_ROWS", 1000)
    leaf = np.tile(np.arange(LEAVES), 2)
    rows = pa.table({"p": np.repeat([1, 2], LEAVES), "a": leaf // 200, "b": leaf % 200})
    if request.param == "wide":
        rows = rows.append_column("predict", rows["p"]).append_column("real", rows["p"])
        return lambda: rca.explain(rows, by=["a", "b"])
    if request.param == "parquet":
        pq.write_table(rows, rows := tmp_path / "rows.parquet")
    return lambda: rca.explain(rows, "sum(p)", by=["a", "b"], period="p")


@pytest.fixture
def largest(monkeypatch):
    """The most rows that any query returned."""
    found, query = [0], DuckDBTable.query

    def recorded(table, sql):
        found[0] = max(found[0], len(result := query(table, sql)))
        return result

    monkeypatch.setattr(DuckDBTable, "query", recorded)
    return found


def test_one_leaf_too_many_is_refused_before_the_groups_come_back(explain, largest, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LEAVES", LEAVES - 1)
    with pytest.raises(rca.RcaError, match="over 29,999 leaves"):
        explain()
    assert largest[0] < LEAVES
    monkeypatch.setattr(limits, "MAX_LEAVES", LEAVES)
    assert len(explain().contributions) == LEAVES


def test_what_would_not_fit_in_memory_is_refused_unless_there_is_more(
    explain, largest, monkeypatch
):
    monkeypatch.setattr(limits, "_FIELD_BYTES", 10**5)
    monkeypatch.setattr(limits, "memory_limit", lambda: limits.MIN_MEMORY)
    with pytest.raises(rca.RcaError, match="limit of 6 GB"):
        explain()
    assert largest[0] < LEAVES
    monkeypatch.setattr(limits, "memory_limit", lambda: 64 * 10**9)
    assert len(explain().contributions) == LEAVES


def test_a_containers_limit_counts_but_never_for_less_than_6_gb(tmp_path, monkeypatch):
    monkeypatch.setattr(limits.os, "sysconf", lambda name: 10**6)
    monkeypatch.setattr(limits, "_MEMORY_FILES", [path := tmp_path / "memory.max"])
    for text, expected in {"max": 1e12, "7000000000": 7e9, "1000000000": 6e9}.items():
        path.write_text(f"{text}\n")
        assert limits.memory_limit() == expected
