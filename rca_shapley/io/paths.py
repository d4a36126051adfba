"""Expand the paths, globs and folders that a user typed into files."""

import glob
import os
import re
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

from rca_shapley.errors import RcaError
from rca_shapley.io.delta import is_delta_table, live_files
from rca_shapley.io.files import File

STDIN = "-"
_HIDDEN = re.compile(r"\..*|_[^=]*")
_RATIO_SUFFIX = re.compile(r"\.([ab])(\.csv)$")


def expand(pattern: str | os.PathLike[str]) -> list[Path]:
    """Return the files of a path, a glob or a folder of Parquet files, sorted by name."""
    text = os.path.expanduser(os.fspath(pattern))
    if scheme := re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", text):
        # The rest of a URL may hold a password.
        raise RcaError(
            f"{scheme[0]}… is a URL, and only local files are read. Download it first; for a "
            "database, use from_sql or --connect."
        )
    if os.path.isdir(text):
        return _parquet_parts(Path(text))
    if os.path.exists(text):
        return [Path(text)]
    found = [Path(name) for name in sorted(glob.glob(text, recursive=True)) if os.path.isfile(name)]
    if found:
        return found
    if any(mark in text for mark in "*?["):
        raise RcaError(f"No file matches {text}.")
    raise RcaError(f"No such file: {text}.{_suggestion(Path(text))}")


def common_folder(patterns: Iterable[str | os.PathLike[str]]) -> Path:
    """Return the deepest existing folder that contains all the paths, globs and folders."""
    folders = []
    for pattern in patterns:
        folder = Path(os.path.abspath(os.path.expanduser(pattern)))
        folders.append(next(each for each in (folder, *folder.parents) if os.path.isdir(each)))
    return Path(os.path.commonpath(folders))


def halves(path: Path) -> tuple[Path, Path] | None:
    """Return a ratio's `.a.csv` and `.b.csv` files, if the path is one of them and both exist."""
    if not _RATIO_SUFFIX.search(path.name):
        return None
    a, b = (path.with_name(_RATIO_SUFFIX.sub(rf".{half}\2", path.name)) for half in "ab")
    return (a, b) if a.is_file() and b.is_file() else None


def _parquet_parts(folder: Path) -> list[Path]:
    """Return the files that a Delta log lists, or else the Parquet files below a folder.

    As in Spark, a name that starts with "." or "_" is skipped, unless it is `_column=value`.
    """
    if is_delta_table(folder):
        return [file.path for file in live_files(folder)]
    parts = [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file()
        and not any(map(_HIDDEN.fullmatch, path.relative_to(folder).parts))
        and (path.suffix == ".parquet" or File(str(path), path).head(4) == b"PAR1")
    ]
    if not parts:
        raise RcaError(
            f"{folder} is a folder with no Parquet files. "
            f"Name a file, or a quoted pattern such as '{folder / '*.csv'}'."
        )
    return parts


def _suggestion(path: Path) -> str:
    """Return a "Did you mean" sentence for a missing file, or "" if no name is close."""
    try:
        nearest = get_close_matches(path.name, os.listdir(path.parent), n=1, cutoff=0.8)
    except (OSError, ValueError):
        return ""
    return f" Did you mean {path.with_name(nearest[0])}?" if nearest else ""
