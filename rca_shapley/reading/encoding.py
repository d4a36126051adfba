"""Which encoding a text file has."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from rca_shapley.errors import RcaError
from rca_shapley.reading.code_pages import guess_code_page
from rca_shapley.reading.files import File
from rca_shapley.reading.options import how
from rca_shapley.reading.workspace import Workspace

UTF8 = "utf-8-sig"
_MARKS = {
    codecs.BOM_UTF8: UTF8,
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROLS = re.compile(rb"[\x00-\x08\x0e-\x19]")
_HEAD_BYTES = 1 << 16
_EVIDENCE_LINES = 2000


def detect_encoding(space: Workspace, file: File, *, thorough: bool = False) -> str:
    """The encoding that the file's start shows or, if `thorough`, that all of it does."""
    declared, head = space.options.encoding, file.head(_HEAD_BYTES)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark) and not (declared and encoding == UTF8 and not _is_utf8(head)):
            return encoding
    if declared:
        return UTF8 if declared == "utf-8" else declared
    start = head[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) / 10, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(_CONTROLS.findall(start)) > len(start) / 20 and not space.options.delimiter:
        raise RcaError(f"{file.name} is not a CSV, TSV, Parquet, JSON Lines or Excel file.")
    return UTF8 if _is_utf8(head) and not thorough else _by_content(space, file)


@contextmanager
def open_text(file: File, encoding: str, *, lenient: bool = False) -> Iterator[IO[str]]:
    errors = "replace" if lenient else "strict"
    with file.open() as stream:
        try:
            yield io.TextIOWrapper(stream, encoding, errors, newline="")
        except UnicodeError:
            raise _undecodable(file, encoding) from None


def _by_content(space: Workspace, file: File) -> str:
    """UTF-8 if every line is; otherwise the code page that makes most sense of the rest."""
    foreign: set[bytes] = set()
    accented = valid = 0
    with file.open() as stream:
        while len(foreign) < _EVIDENCE_LINES and (lines := stream.readlines(1 << 20)):
            odd = [line for line in lines if not line.isascii()]
            bad = [line for line in odd if not _is_utf8(line + b"\n")]
            accented, valid = accented + len(odd), valid + len(odd) - len(bad)
            foreign.update(bad)
    if not foreign:
        return UTF8
    # A code page's text is seldom valid UTF-8 by chance, so this is a mix or a damaged file.
    if valid >= accented / 2:
        raise _undecodable(file, UTF8)
    guesses = guess_code_page(sorted(foreign))
    if not guesses:
        from charset_normalizer import from_bytes

        likely = from_bytes(b"".join(sorted(foreign))).best()
        raise _undecodable(file, UTF8, likely.encoding if likely else "cp1252")
    (encoding, example), *others = guesses
    space.warn(
        f"{file.name} is not UTF-8 and was read as {encoding}, which gives {example!r}. "
        f"If that is wrong, name the encoding, as in "
        f"{how('encoding', others[0][0] if others else 'cp1252')}."
    )
    return encoding


def _is_utf8(start: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return False
    return True


def _undecodable(file: File, encoding: str, example: str = "cp1252") -> RcaError:
    place = file.name
    with file.open() as stream:
        try:
            lines = enumerate(io.TextIOWrapper(stream, encoding, errors="replace"), 1)
            place = next((f"Line {n} of {file.name}" for n, s in lines if "\ufffd" in s), place)
        except UnicodeError:
            pass
    return RcaError(
        f"{place} is not valid {encoding.removesuffix('-sig')}. Save the whole file as UTF-8, "
        f"or name its encoding, as in {how('encoding', example)}."
    )
