"""Real engines with one interface: load a table, then fetch a query as a frame or as CSV."""

import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from rca_experiments.studies.speed import postgres


def as_frame(cursor):
    """Without pandas' guess at types, which would round large ids."""
    return pd.DataFrame(cursor.fetchall(), columns=[c[0] for c in cursor.description], dtype=object)


class DuckDb:
    dialect = "duckdb"

    def __init__(self, connection):
        self.connection = connection
        connection.execute("SET TimeZone = 'UTC'")

    def load(self, name, table):
        self.connection.register(name, table)

    def frame(self, sql):
        return self.connection.sql(sql).to_arrow_table()

    def write_csv(self, sql, path):
        self.connection.sql(sql).write_csv(str(path))


class Sqlite:
    dialect = "sqlite"

    def __init__(self, connection, url):
        self.connection, self.url = connection, url

    def load(self, name, table):
        """SQLite has no decimals, 32-bit floats or times."""
        rows = [[self._stored(value) for value in row.values()] for row in table.to_pylist()]
        frame = pd.DataFrame(rows, columns=table.column_names, dtype=object)
        reals = {f.name: "REAL" for f in table.schema if pa.types.is_floating(f.type)}
        reals |= {f.name: "REAL" for f in table.schema if pa.types.is_decimal(f.type)}
        frame.to_sql(name, self.connection, index=False, if_exists="replace", dtype=reals)

    @staticmethod
    def _stored(value):
        if hasattr(value, "isoformat"):
            return str(value).removesuffix("+00:00")
        return float(value) if hasattr(value, "quantize") else value

    def frame(self, sql):
        return as_frame(self.connection.execute(sql))


class Postgres:
    dialect = "postgres"

    def __init__(self, connection, client, url):
        self.connection, self._client, self.url = connection, client, url
        connection.execute("CREATE TYPE labelled AS (g text, v bigint)")

    def load(self, name, table):
        from psycopg.sql import SQL, Identifier

        types = {"double": "float8", "float": "real", "int32": "int", "int64": "bigint"}
        types |= {"string": "text", "bool": "bool", "date32[day]": "date", "uint32": "bigint"}
        types |= {"timestamp[us]": "timestamp", "timestamp[us, tz=UTC]": "timestamptz"}
        types |= {"struct<g: string, v: int64>": "labelled"}
        columns = SQL(", ").join(
            Identifier(field.name) + SQL(" " + types.get(str(field.type), "numeric"))
            for field in table.schema
        )
        create = SQL("DROP TABLE IF EXISTS {0}; CREATE TABLE {0} ({1})")
        self.connection.execute(create.format(Identifier(name), columns))
        with self.connection.cursor().copy(
            SQL("COPY {} FROM STDIN").format(Identifier(name))
        ) as to:
            for row in table.to_pylist():
                to.write_row([(*v.values(),) if isinstance(v, dict) else v for v in row.values()])

    def frame(self, sql):
        return as_frame(self.connection.execute(sql))

    def write_csv(self, sql, path):
        subprocess.run([*self._client, "--csv", "-o", path], input=sql.encode(), check=True)


class MariaDb:
    dialect = "mysql"

    def __init__(self, connection, url):
        self.connection, self.url = connection, url

    def load(self, name, table):
        """MariaDB has no NaN."""
        types = {"double": "double", "float": "float", "int32": "int", "int64": "bigint"}
        types |= {"string": "varchar(99)", "bool": "bool", "date32[day]": "date"}
        types |= {"timestamp[us]": "datetime(6)", "timestamp[us, tz=UTC]": "timestamp(6) null"}
        columns = ", ".join(
            f"`{field.name.replace('`', '``')}` {types.get(str(field.type), 'decimal(30, 3)')}"
            for field in table.schema
        )
        rows = [[None if v != v else v for v in row.values()] for row in table.to_pylist()]
        with self.connection.cursor() as cursor:
            cursor.execute(f"CREATE OR REPLACE TABLE `{name}` ({columns})")
            places = ", ".join(["%s"] * table.num_columns)
            cursor.executemany(f"INSERT INTO `{name}` VALUES ({places})", rows)

    def frame(self, sql):
        with self.connection.cursor() as cursor:
            cursor.execute(sql)
            return as_frame(cursor)


class ClickHouse:
    dialect = "clickhouse"

    def __init__(self, session, folder):
        self.session, self._folder = session, folder
        session.query("SET session_timezone = 'UTC', max_threads = 1, compile_expressions = 0")

    def load(self, name, table):
        pq.write_table(table, path := self._folder / f"{name}.parquet")
        rows = f"SELECT * FROM file('{path}')"
        self.session.query(f"CREATE OR REPLACE TABLE `{name}` ENGINE = Memory AS {rows}")

    def frame(self, sql):
        return pa.ipc.open_file(self.session.query(sql, "Arrow").bytes()).read_all()

    def write_csv(self, sql, path):
        path.write_bytes(self.session.query(sql, "CSVWithNames").bytes())


class Spark:
    dialect = "spark"

    def __init__(self, session, folder):
        self.session, self._folder = session, folder

    def load(self, name, table):
        pq.write_table(table, path := self._folder / f"{name}.parquet")
        self.session.read.parquet(str(path)).createOrReplaceTempView(name)

    def frame(self, sql):
        self.session.sql(sql).coalesce(1).write.parquet(str(self._folder / "out"), "overwrite")
        return pq.read_table(self._folder / "out")


@contextmanager
def start_duckdb(folder):
    with duckdb.connect() as connection:
        yield DuckDb(connection)


@contextmanager
def start_sqlite(folder):
    with closing(sqlite3.connect(folder / "tests.db")) as connection:
        connection.execute("PRAGMA synchronous = OFF")
        yield Sqlite(connection, f"sqlite:///{folder / 'tests.db'}")


@contextmanager
def start_clickhouse(folder):
    from chdb.session import Session

    with closing(Session(str(folder / "clickhouse"))) as session:
        yield ClickHouse(session, folder)


@contextmanager
def start_postgres(folder):
    import psycopg

    with (
        postgres.temporary_server("-c jit=off") as url,
        psycopg.connect(url, autocommit=True) as connection,
    ):
        client = [postgres.programs() / "psql", "-Xv", "ON_ERROR_STOP=1", url]
        yield Postgres(connection, client, url.replace("://", "+psycopg://"))


@contextmanager
def start_mysql(folder):
    """A MariaDB server of our own on loopback, with the collation that Debian gives it."""
    import pymysql

    server = shutil.which("mariadbd", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    assert server, "MariaDB's server is not installed"
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    password = os.urandom(16).hex()
    with tempfile.TemporaryDirectory() as home:
        common = ["--no-defaults", f"--datadir={home}/data", "--innodb-log-file-size=4M"]
        common += ["--user=root"] * (os.geteuid() == 0)
        install = ["mariadb-install-db", *common, "--skip-test-db", "--skip-name-resolve"]
        subprocess.run(install, check=True, capture_output=True)
        Path(home, "init.sql").write_text(
            "CREATE DATABASE shop CHARACTER SET utf8mb4 COLLATE utf8mb4_general_ci;\n"
            f"GRANT ALL ON *.* TO tests@'127.0.0.1' IDENTIFIED BY '{password}';\n"
        )
        options = ["--bind-address=127.0.0.1", f"--port={port}", f"--socket={home}/socket"]
        options += [f"--init-file={home}/init.sql", "--default-time-zone=+00:00"]
        options += ["--skip-name-resolve", "--innodb-flush-log-at-trx-commit=0"]
        command = [server, *common, *options, "--log-warnings=0"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                assert any("ready for connections" in line for line in process.stderr)
                access = {"host": "127.0.0.1", "port": port, "user": "tests", "password": password}
                with pymysql.connect(**access, database="shop", autocommit=True) as connection:
                    url = f"mysql+pymysql://tests:{password}@127.0.0.1:{port}/shop"
                    yield MariaDb(connection, url)
            finally:
                process.kill()


def spark_session(master, folder):
    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", SPARK_LOCAL_HOSTNAME="localhost")
    os.environ["PYSPARK_PYTHON"] = sys.executable
    from pyspark.find_spark_home import _find_spark_home
    from pyspark.sql import SparkSession

    home = _find_spark_home()
    scala = next(Path(home, "jars").glob("spark-core_*")).name.split("_")[1].split("-")[0]
    os.environ.update(SPARK_HOME=home, SPARK_SCALA_VERSION=scala, SPARK_WORKER_DIR=str(folder))
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1",  # Halves the work of starting.
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.warehouse.dir": str(folder),
    }
    return SparkSession.builder.master(master).config(map=settings).getOrCreate()
