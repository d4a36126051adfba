"""Make an input readable as a plain or gzipped file, and tell its format from its first bytes."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from rca_shapley.errors import RcaError
from rca_shapley.io.session import Workspace

_GZIP = b"\x1f\x8b"
_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_DECOMPRESSORS: dict[bytes, Any] = {b"BZh91AY": bz2.open, b"\xfd7zXZ\0": lzma.open}
# DuckDB cannot be given a name that is not UTF-8, and takes a backslash for a folder's end.
_UNNAMEABLE = re.compile(r"[\\\ud800-\udfff]")
_DAMAGE_ERRORS = (EOFError, zlib.error, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile)


@dataclass(frozen=True)
class File:
    """A file on disk that can be read many times."""

    name: str
    """The name used in messages."""
    path: Path
    gzipped: bool = False
    partition: dict[str, str | None] = field(default_factory=dict)
    """The values that its place in a folder of Parquet files gives to all its rows."""
    schema: dict[str, str | None] = field(default_factory=dict)
    """The columns that a table's log declares, each with its SQL type unless that is nested."""

    @property
    def compression(self) -> str:
        return "gzip" if self.gzipped else "uncompressed"

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        opener: Any = gzip.open if self.gzipped else open
        with _naming_damage(self.name), opener(self.path, "rb") as stream:
            yield stream

    def head(self, size: int) -> bytes:
        """Return the first `size` bytes, decompressed."""
        with self.open() as stream:
            return stream.read(size)


def local_file(space: Workspace, path: Path) -> File:
    """Return a file that can be read many times: a pipe is saved, and an archive unpacked."""
    try:
        if path.is_file() and not _UNNAMEABLE.search(path.absolute().as_posix()):
            return _unpack(space, File(str(path), path))
        with path.open("rb") as pipe:
            return _unpack(space, _save_copy(space, str(path), pipe))
    except OSError as error:
        raise RcaError(f"Cannot read {path}: {error.strerror or error}.") from None


def standard_input(space: Workspace) -> File:
    """Save standard input to a scratch file, and return that file."""
    if sys.stdin is None or sys.stdin.isatty():
        raise RcaError("'-' reads standard input, and nothing is piped in. Name a file instead.")
    stream = getattr(sys.stdin, "buffer", None) or io.BytesIO(sys.stdin.read().encode())
    return _unpack(space, _save_copy(space, "standard input", stream))


def file_format(file: File) -> str:
    """Return "parquet", "xlsx", "jsonl" or "csv", from a file's first bytes and its suffix."""
    start = file.head(256)
    if start.startswith(b"PAR1"):
        return "parquet"
    if start.startswith((_ZIP, _OLD_EXCEL)):
        return "xlsx"
    if file.path.suffix.lower() in (".parquet", ".xlsx") and start:
        raise RcaError(
            f"{file.name} is not a {file.path.suffix} file: it is damaged or misnamed. "
            "If it is text, add --input-format csv (read={'format': 'csv'})."
        )
    visible = start.translate(None, b"\0\xef\xbb\xbf\xff\xfe \t\r\n")
    named = file.path.suffix.lower() in (".json", ".jsonl", ".ndjson")
    return "jsonl" if named or visible.startswith((b'{"', b"[{", b"{}")) else "csv"


def _unpack(space: Workspace, file: File) -> File:
    """Decompress a file into a scratch copy. Gzipped text stays, since DuckDB reads it."""
    start = file.head(8)
    with _naming_damage(file.name):
        if start.startswith(_GZIP):
            file = File(file.name, file.path, gzipped=True)
            if not file.head(4).startswith((b"PAR1", _ZIP, _OLD_EXCEL)):
                return file
            with file.open() as stream:
                return _save_copy(space, file.name, stream)
        for magic, opener in _DECOMPRESSORS.items():
            if start.startswith(magic):
                with opener(file.path) as stream:
                    return _save_copy(space, file.name, stream)
        return _extract_only_member(space, file) if start.startswith(_ZIP) else file


def _extract_only_member(space: Workspace, file: File) -> File:
    """Extract the single file of a zip archive. A workbook, also a zip, is returned as it is."""
    with zipfile.ZipFile(file.path) as archive:
        names = [name for name in archive.namelist() if name[-1] != "/" and "__MACOSX" not in name]
        if "[Content_Types].xml" in names or "mimetype" in names:
            return file
        if len(names) != 1 or archive.getinfo(names[0]).flag_bits & 1:
            raise RcaError(f"{file.name} holds several files or has a password. Unpack it first.")
        with archive.open(names[0]) as stream:
            return _save_copy(space, file.name, stream)


def _save_copy(space: Workspace, name: str, stream: IO[bytes]) -> File:
    copy = space.new_file()
    with copy.open("wb") as out:
        shutil.copyfileobj(stream, out)
    return File(name, copy)


@contextmanager
def _naming_damage(name: str) -> Iterator[None]:
    """Turn decompression errors into an `RcaError` that names the file."""
    try:
        yield
    except _DAMAGE_ERRORS as error:
        raise RcaError(f"{name} is damaged or cut short ({error}). Fetch it again.") from None
