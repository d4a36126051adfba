import os
from contextlib import ExitStack
from functools import cache

import pytest

from . import warehouses

ODD_ZONE = "America/St_Johns"


@pytest.fixture(scope="session")
def spark_session(tmp_path_factory):
    """One JVM for all tests. Set RCA_SPARK_MASTER=local-cluster[2,1,1024] for real executors."""
    master = os.environ.get("RCA_SPARK_MASTER", "local[2]")
    session = warehouses.spark_session(master, tmp_path_factory.mktemp("spark"))
    yield session
    session.stop()


@pytest.fixture
def spark(spark_session):
    """In a time zone that shows whatever depends on the session's."""
    spark_session.conf.set("spark.sql.session.timeZone", ODD_ZONE)
    yield spark_session
    assert not [t for t in spark_session.catalog.listTables() if t.name.startswith("rca_")]


@pytest.fixture(scope="session")
def start(tmp_path_factory):
    """Starts each engine once, when a test first asks for it."""
    with ExitStack() as stack:
        yield cache(
            lambda name: stack.enter_context(
                getattr(warehouses, f"start_{name}")(tmp_path_factory.mktemp(name))
            )
        )


@pytest.fixture(
    params=[
        "sqlite",
        pytest.param("postgres", marks=pytest.mark.warehouse),
        pytest.param("mysql", marks=pytest.mark.warehouse),
    ]
)
def database(request, start):
    """An engine that `from_sql` is tested on."""
    return start(request.param)


@pytest.fixture(
    scope="session",
    params=[
        "duckdb",
        "sqlite",
        pytest.param("postgres", marks=pytest.mark.warehouse),
        pytest.param("mysql", marks=pytest.mark.warehouse),
        pytest.param("clickhouse", marks=pytest.mark.warehouse),
        pytest.param("spark", marks=pytest.mark.spark),
    ],
)
def started_warehouse(request, start, tmp_path_factory):
    if request.param == "spark":
        session = request.getfixturevalue("spark_session")
        return warehouses.Spark(session, tmp_path_factory.mktemp("spark"))
    return start(request.param)


@pytest.fixture
def warehouse(started_warehouse):
    if started_warehouse.dialect == "spark":
        started_warehouse.session.conf.set("spark.sql.session.timeZone", "UTC")
    return started_warehouse
