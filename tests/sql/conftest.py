import os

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


@pytest.fixture(
    scope="session",
    params=[
        "duckdb",
        "sqlite",
        pytest.param("postgres", marks=pytest.mark.warehouse),
        pytest.param("clickhouse", marks=pytest.mark.warehouse),
        pytest.param("spark", marks=pytest.mark.spark),
    ],
)
def started_warehouse(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    if request.param == "spark":
        yield warehouses.Spark(request.getfixturevalue("spark_session"), folder)
    else:
        with getattr(warehouses, f"start_{request.param}")(folder) as started:
            yield started


@pytest.fixture
def warehouse(started_warehouse):
    if started_warehouse.dialect == "spark":
        started_warehouse.session.conf.set("spark.sql.session.timeZone", "UTC")
    return started_warehouse
