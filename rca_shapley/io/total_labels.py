"""The words that mark a row as a total, in several languages.

A word is only a hint, since Total is also a firm's name. Among dates it is conclusive.
"""

import re

TOTAL = re.compile(
    "(?i)(((grand|sub|overall)[ -]?)?totals?|sum|summe|gesamt(ergebnis|summe)?|total général"
    "|totale|totaal|итого|всего|合计|总计|合計|總計|総計|합계|zwischensumme|小计|小計|汇总|集計):?"
)
"""A label that says "total" or "subtotal"."""

_ALL_WORDS = re.compile("(?i)all|alle|overall|tous|todos|全部")
WORD = re.compile(r"\w+")


def is_total_word(text: str) -> bool:
    """Return True if a label is just a word for "total" or "all"."""
    return bool(TOTAL.fullmatch(text) or _ALL_WORDS.fullmatch(text))


def has_total_word(text: str) -> bool:
    """Return True if any word of a label means "total" or "all"."""
    return any(map(is_total_word, WORD.findall(text)))
