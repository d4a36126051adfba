import os
import sys

import pytest


def on_loopback(master, folder):
    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", SPARK_LOCAL_HOSTNAME="localhost")
    os.environ["PYSPARK_PYTHON"] = sys.executable
    from pyspark.find_spark_home import _find_spark_home
    from pyspark.sql import SparkSession

    os.environ.update(SPARK_HOME=_find_spark_home(), SPARK_SCALA_VERSION="2.13")
    os.environ["SPARK_WORKER_DIR"] = str(folder)
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.session.timeZone": "America/St_Johns",
        "spark.sql.warehouse.dir": str(folder),
    }
    return SparkSession.builder.master(master).config(map=settings).getOrCreate()


@pytest.fixture(scope="session")
def start_spark():
    return on_loopback


@pytest.fixture
def spark(tmp_path):
    session = on_loopback("local[2]", tmp_path)
    yield session
    session.stop()
