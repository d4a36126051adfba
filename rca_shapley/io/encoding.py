"""Detect a text file's encoding: by its byte order mark, as UTF-8 or 16, or as a legacy code page.

A table's non-ASCII text is often a handful of names, too little for the letter statistics of
charset-normalizer. So each code page is scored, from 0 to about 1, by whether the words that it
decodes could be words of a language that it serves.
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
_MAX_WORDS = 500

UTF8 = "utf-8-sig"
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: UTF8,
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROLS = re.compile(rb"[\x00-\x08\x0e-\x19]")
_HEAD_BYTES = 1 << 16
_MAX_SAMPLE_LINES = 2000


def detect_encoding(space: Workspace, file: File, *, thorough: bool = False) -> str:
    """Return a file's encoding, judged from its start or, if `thorough`, from all of it."""
    declared, head = space.options.encoding, file.head(_HEAD_BYTES)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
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
    return UTF8 if _is_utf8(head) and not thorough else _detect_from_content(space, file)


@contextmanager
def open_text(file: File, encoding: str, *, lenient: bool = False) -> Iterator[IO[str]]:
    """Open a file as text. Bad bytes raise an `RcaError`, or are replaced if `lenient`."""
    errors = "replace" if lenient else "strict"
    with file.open() as stream:
        try:
            yield io.TextIOWrapper(stream, encoding, errors, newline="")
        except UnicodeError:
            raise _decoding_error(file, encoding) from None


def _detect_from_content(space: Workspace, file: File) -> str:
    """Return UTF-8 if every line is valid in it; otherwise warn, and return the best code page."""
    foreign: set[bytes] = set()
    accented = valid = 0
    with file.open() as stream:
        while len(foreign) < _MAX_SAMPLE_LINES and (lines := stream.readlines(1 << 20)):
            odd = [line for line in lines if not line.isascii()]
            bad = [line for line in odd if not _is_utf8(line + b"\n")]
            accented, valid = accented + len(odd), valid + len(odd) - len(bad)
            foreign.update(bad)
    if not foreign:
        return UTF8
    # A code page's text is seldom valid UTF-8 by chance, so this is a mix or a damaged file.
    if valid >= accented / 2:
        raise _decoding_error(file, UTF8)
    guesses = guess_code_page(sorted(foreign))
    if not guesses:
        from charset_normalizer import from_bytes

        likely = from_bytes(b"".join(sorted(foreign))).best()
        raise _decoding_error(file, UTF8, likely.encoding if likely else "cp1252")
    (encoding, example), *others = guesses
    space.warn(
        f"{file.name} is not UTF-8 and was read as {encoding}, which gives {example!r}. "
        f"If that is wrong, name the encoding, as in "
        f"{how('encoding', others[0][0] if others else 'cp1252')}."
    )
    return encoding


def _is_utf8(start: bytes) -> bool:
    """Return True if bytes are valid UTF-8, allowing a last character that is cut short."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return False
    return True


def _decoding_error(file: File, encoding: str, example: str = "cp1252") -> RcaError:
    """Return an error that names the first line that is not valid in an encoding."""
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


def guess_code_page(lines: list[bytes]) -> list[tuple[str, str]]:
    """Return the plausible code pages for some lines, best first, each with a word as decoded."""
    joined, scored = b"\n".join(lines), []
    for encoding, (preference, judge) in _SCORERS.items():
        try:
            found = set(_WORD.findall(joined.decode(encoding)))
        except UnicodeDecodeError:
            continue
        words = sorted(word for word in found if not word.isascii())[:_MAX_WORDS]
        scored.append((preference * judge(words), encoding, max(words, key=len)[:30]))
    return [(encoding, word) for score, encoding, word in sorted(scored)[::-1] if score > 0.5]


def _score_latin(languages: str, words: list[str]) -> float:
    """Score words as Latin text, whose accents come from one language and stand among ASCII.

    `languages` has the accented letters of each language, separated by spaces.
    """
    marks = [mark for word in words for mark in word if not mark.isascii()]
    alphabets = [letters + letters.upper() + _SYMBOLS for letters in languages.split()]
    one = max(sum(mark in letters for mark in marks) for letters in alphabets)
    known = sum(mark in "".join(alphabets) for mark in marks)
    shaped = sum(
        _has_plausible_case(w) and not re.search(r"[^A-Za-z]{4}|^[^A-Za-z]{2,}$", w) for w in words
    )
    return (0.3 * one + 0.7 * known) / len(marks) * shaped / len(words)


def _score_script(name: str, words: list[str]) -> float:
    """Return the share of words that are wholly in one script, with plausible case and vowels."""

    def fits(word: str) -> bool:
        letters = word.strip(_SYMBOLS)
        sayable = letters.isupper() or letters.upper() == letters.lower()
        sayable = sayable or any(letter in _VOWELS for letter in letters.lower())
        own = all(unicodedata.name(letter, "").startswith(name) for letter in letters)
        return own and sayable and _has_plausible_case(letters)

    return sum(map(fits, words)) / len(words)


def _score_double_byte(encoding: str, common: tuple[int, int], words: list[str]) -> float:
    """Score words by the share of their characters that are common in a double-byte encoding.

    `common` is the range of codes that the encoding's standard keeps for frequent characters.
    """

    def weight(mark: str) -> float:
        code = mark.encode(encoding, "replace")
        usual = len(code) == 2 and common[0] <= int.from_bytes(code) <= common[1]
        return 1 if usual or mark in _SYMBOLS else 0.5 if mark.isalpha() and len(code) == 2 else 0

    # An accent and the letter after it also pass for one such character.
    accidents = sum(len(w) > 1 and bool(re.fullmatch("[A-Za-z]*[^A-Za-z][a-z]*", w)) for w in words)
    weights = [weight(mark) for word in words for mark in word if not mark.isascii()]
    return sum(weights) / len(weights) * (1 - 0.3 * accidents / len(words))


def _score_hangul(words: list[str]) -> float:
    """Score words as Korean.

    Korean bytes also decode as common Chinese, but Chinese text seldom has many characters that all
    lie in the Hangul range. Such text gets a small bonus.
    """
    score = _score_double_byte("euc_kr", (0xB0A1, 0xC8FE), words)
    syllables = set(re.findall("[가-힣]", "".join(words)))
    return score * (1.04 if score == 1 and len(syllables) > 8 else 1)


def _has_plausible_case(word: str) -> bool:
    """Return True if a word is all capitals, or has no inner capital on or after an accent."""
    word = word.replace("ß", "")
    odd = any(b.isupper() and a.isalpha() and not (a + b).isascii() for a, b in pairwise(word))
    return word.isupper() or not odd


# Each with a slight preference, which decides between readings that are equally good.
_SCORERS: dict[str, tuple[float, Callable[[list[str]], float]]] = {
    "cp1252": (1, partial(_score_latin, _WESTERN)),
    "gb18030": (0.97, partial(_score_double_byte, "gb2312", (0xB0A1, 0xD7FE))),
    "cp932": (0.96, partial(_score_double_byte, "cp932", (0x8140, 0x9872))),
    "cp949": (0.95, _score_hangul),
    "cp950": (0.95, partial(_score_double_byte, "cp950", (0xA440, 0xC67E))),
    "cp1251": (0.96, partial(_score_script, "CYRILLIC")),
    "cp1250": (0.98, partial(_score_latin, "ąćęłńóśźż áčďéěíňóřšťúůýžľô áéíóöőúüű ăâîşţ čćđšž")),
    "cp1254": (0.97, partial(_score_latin, "çğıİöşü")),
    "cp1253": (0.94, partial(_score_script, "GREEK")),
    "cp850": (0.9, partial(_score_latin, _WESTERN)),
    "mac_roman": (0.89, partial(_score_latin, _WESTERN)),
    "cp1255": (0.9, partial(_score_script, "HEBREW")),
    "cp1256": (0.89, partial(_score_script, "ARABIC")),
}
