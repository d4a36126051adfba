"""Guessing a legacy code page from a few words.

A table's non-ASCII text is often a handful of names, too little for the letter statistics of
charset-normalizer. So each reading is judged by whether its words could be words of a language
that the code page serves.

Which encoding a text file has.
"""

import codecs
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import IO

from rca_shapley.errors import RcaError
from rca_shapley.io.files import File
from rca_shapley.io.options import how
from rca_shapley.io.session import Workspace

_WORD = re.compile(r"[^\x00-@\[-`{-\x7f]+")
_SYMBOLS = "€£¥°§©®™±×µ²³½–—‘’“”„…«»•·\u00a0\u3000、。，（）：・№"
_VOWELS = "аеёиоуыэюяіїєъαεηιουωάέήίόύώ"
# Tables mix the western languages freely, so they count as one.
_WESTERN = "àáâãäåæçèéêëìíîïñòóôõöøœßùúûü¿¡ºª šž"
_MOST_WORDS = 500


def _alphabet(languages: str, words: list[str]) -> float:
    """Latin letters: accents come from one language, and stand among plain letters."""
    marks = [mark for word in words for mark in word if not mark.isascii()]
    alphabets = [letters + letters.upper() + _SYMBOLS for letters in languages.split()]
    one = max(sum(mark in letters for mark in marks) for letters in alphabets)
    known = sum(mark in "".join(alphabets) for mark in marks)
    shaped = sum(_is_cased(w) and not re.search(r"[^A-Za-z]{4}|^[^A-Za-z]{2,}$", w) for w in words)
    return (0.3 * one + 0.7 * known) / len(marks) * shaped / len(words)


def _script(name: str, words: list[str]) -> float:
    """Another alphabet: whole words are in it, with capitals and vowels where words have them."""

    def fits(word: str) -> bool:
        letters = word.strip(_SYMBOLS)
        sayable = letters.isupper() or letters.upper() == letters.lower()
        sayable = sayable or any(letter in _VOWELS for letter in letters.lower())
        own = all(unicodedata.name(letter, "").startswith(name) for letter in letters)
        return own and sayable and _is_cased(letters)

    return sum(map(fits, words)) / len(words)


def _ideographs(encoding: str, common: tuple[int, int], words: list[str]) -> float:
    """Two bytes a character: most lie in the block that the standard keeps for common ones."""

    def weight(mark: str) -> float:
        code = mark.encode(encoding, "replace")
        usual = len(code) == 2 and common[0] <= int.from_bytes(code) <= common[1]
        return 1 if usual or mark in _SYMBOLS else 0.5 if mark.isalpha() and len(code) == 2 else 0

    # An accent and the letter after it also pass for one such character.
    accidents = sum(len(w) > 1 and bool(re.fullmatch("[A-Za-z]*[^A-Za-z][a-z]*", w)) for w in words)
    weights = [weight(mark) for word in words for mark in word if not mark.isascii()]
    return sum(weights) / len(weights) * (1 - 0.3 * accidents / len(words))


def _hangul(words: list[str]) -> float:
    """Korean also reads as common Chinese, but Chinese seldom stays so long within its block."""
    score = _ideographs("euc_kr", (0xB0A1, 0xC8FE), words)
    syllables = set(re.findall("[가-힣]", "".join(words)))
    return score * (1.04 if score == 1 and len(syllables) > 8 else 1)


def _is_cased(word: str) -> bool:
    """Capitals stand where they would: all through, or not on or after an accent mid-word."""
    word = word.replace("ß", "")
    odd = any(b.isupper() and a.isalpha() and not (a + b).isascii() for a, b in pairwise(word))
    return word.isupper() or not odd


# Each with a slight preference, which decides between readings that are equally good.
_JUDGES: dict[str, tuple[float, Callable[[list[str]], float]]] = {
    "cp1252": (1, partial(_alphabet, _WESTERN)),
    "gb18030": (0.97, partial(_ideographs, "gb2312", (0xB0A1, 0xD7FE))),
    "cp932": (0.96, partial(_ideographs, "cp932", (0x8140, 0x9872))),
    "cp949": (0.95, _hangul),
    "cp950": (0.95, partial(_ideographs, "cp950", (0xA440, 0xC67E))),
    "cp1251": (0.96, partial(_script, "CYRILLIC")),
    "cp1250": (0.98, partial(_alphabet, "ąćęłńóśźż áčďéěíňóřšťúůýžľô áéíóöőúüű ăâîşţ čćđšž")),
    "cp1254": (0.97, partial(_alphabet, "çğıİöşü")),
    "cp1253": (0.94, partial(_script, "GREEK")),
    "cp850": (0.9, partial(_alphabet, _WESTERN)),
    "mac_roman": (0.89, partial(_alphabet, _WESTERN)),
    "cp1255": (0.9, partial(_script, "HEBREW")),
    "cp1256": (0.89, partial(_script, "ARABIC")),
}


def guess_code_page(lines: list[bytes]) -> list[tuple[str, str]]:
    """The code pages that make sense of the lines, best first, each with a word as it reads it."""
    joined, scored = b"\n".join(lines), []
    for encoding, (preference, judge) in _JUDGES.items():
        try:
            found = set(_WORD.findall(joined.decode(encoding)))
        except UnicodeDecodeError:
            continue
        words = sorted(word for word in found if not word.isascii())[:_MOST_WORDS]
        scored.append((preference * judge(words), encoding, max(words, key=len)[:30]))
    return [(encoding, word) for score, encoding, word in sorted(scored)[::-1] if score > 0.5]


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
