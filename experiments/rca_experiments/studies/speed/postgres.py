"""`explain` and `localize` through `from_sql`, against the GROUP BY that PostgreSQL alone runs."""

import os
import shutil
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from warnings import warn

import rca_shapley as rca
from rca_experiments.studies.speed.scans import RATIO, SUMS
from rca_experiments.studies.speed.timing import Row, Work, timed

_LEAVES = ["region", "product"]


def rows(scale: float) -> Iterator[Row]:
    if find_spec("psycopg") is None or programs() is None:
        warn("PostgreSQL was not timed: install it and psycopg.", rca.RcaWarning, stacklevel=2)
        return
    size = int(10_000_000 * scale)
    with temporary_server() as url:
        for question, days, factor in (("explain", 2, 1.5), ("localize", 70, 2)):
            _write_requests(url, size, days)
            yield Row(
                f"{question} on PostgreSQL, a ratio, {size:,} rows, {days} days, 1,000 leaves",
                timed(_ask, question, url),
                "PostgreSQL's GROUP BY day and leaf",
                timed(_group_by, url),
                "at most",
                factor,
            )


def programs() -> Path | None:
    """Return the folder of PostgreSQL's programs, or None if it is not installed."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    initdb = debian[-1] if debian else shutil.which("initdb")
    return Path(initdb).resolve().parent if initdb else None


@contextmanager
def temporary_server(options: str = "") -> Iterator[str]:
    """Start a server on loopback in a temporary folder, and yield its URL.

    PostgreSQL refuses to run as root, who therefore runs it as the user `postgres`.
    """
    folder, user = programs(), "postgres" if os.geteuid() == 0 else None
    if folder is None:
        raise rca.RcaError("PostgreSQL's programs are not installed.")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with TemporaryDirectory() as home:
        if user:
            shutil.chown(home, user)

        def run(program: str, *arguments: str) -> None:
            command = [str(folder / program), "-D", f"{home}/data", *arguments]
            subprocess.run(command, user=user, cwd=home, check=True, stdout=subprocess.DEVNULL)

        password = os.urandom(16).hex()
        Path(home, "password").write_text(password)
        access = ["-U", "rca", "-A", "scram-sha-256", "--pwfile", f"{home}/password"]
        run("initdb", *access, "-E", "UTF8", "--locale", "C.UTF-8", "--no-sync")
        options = f"-h 127.0.0.1 -p {port} -k '' -F -c timezone=UTC {options}"
        run("pg_ctl", "-o", options, "-l", f"{home}/log", "-w", "start")
        try:
            yield f"postgresql://rca:{password}@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "-m", "immediate", "stop")


def _connect(url: str) -> Any:
    import psycopg

    return psycopg.connect(url, autocommit=True)


def _write_requests(url: str, size: int, days: int) -> None:
    """Store some days of requests in time order, with statistics and no index."""

    def random(seed: int, values: int) -> str:
        return f"abs(hashint8extended(i, {seed}) % {values})"

    with _connect(url) as connection:
        connection.execute(
            "DROP TABLE IF EXISTS requests; CREATE UNLOGGED TABLE requests AS "
            f"SELECT DATE '2024-01-01' + ({days} * i / {size})::INT AS day, "
            f"'region' || {random(1, 10)} AS region, 'product' || {random(2, 100)} AS product, "
            f"{random(3, 3)} AS errors, 3 + {random(4, 20)} AS requests "
            f"FROM (SELECT generate_series(0::BIGINT, {size - 1}) AS i) AS numbers"
        )
        connection.execute("VACUUM ANALYZE requests")


def _ask(question: str, url: str) -> Work:
    requests = rca.from_sql(_connect(url), "requests")
    return lambda: getattr(rca, question)(requests, RATIO, by=_LEAVES, period="day")


def _group_by(url: str) -> Work:
    query = f"SELECT day, region, product, {SUMS} FROM requests GROUP BY 1, 2, 3"
    connection = _connect(url)
    return lambda: connection.execute(query).fetchall()
