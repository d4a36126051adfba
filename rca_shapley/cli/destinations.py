"""Refusing, before any work, an output that cannot be written or would replace an input."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from rca_shapley.errors import RcaError
from rca_shapley.reading.paths import STDIN, expand, halves


def check_destinations(outputs: dict[str, str | None], inputs: list[str]) -> None:
    """`outputs` maps each flag to the path that it was given, if any."""
    claimed: dict[str, str] = {}
    for flag, given in outputs.items():
        if given is None:
            continue
        path = Path(os.path.expanduser(given))
        if path.is_dir():
            raise RcaError(f"{flag} {given!r} is a folder. Name a file inside it.")
        if not path.parent.is_dir():
            raise RcaError(f"Cannot write {given}: there is no folder {path.parent}. Create it.")
        if path.is_file() and any(os.path.samestat(path.stat(), s) for s in _identities(inputs)):
            raise RcaError(f"{flag} {given} would overwrite an input. Choose another name.")
        if (other := claimed.setdefault(os.path.realpath(path), flag)) != flag:
            raise RcaError(f"{other} and {flag} both name {given}. Give each its own file.")


def _identities(inputs: list[str]) -> Iterator[os.stat_result]:
    """Device and inode see through links and through any spelling of a path."""
    for pattern in inputs:
        if pattern == STDIN:
            with suppress(OSError, ValueError, AttributeError):
                yield os.fstat(sys.stdin.fileno())
        else:
            for path in expand(pattern):
                yield from (each.stat() for each in halves(path) or [path])
