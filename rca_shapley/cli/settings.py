"""Options of the form `name=value`, for both commands."""

import ast
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from rca_shapley.errors import RcaError

_WORDS = {"true": True, "false": False, "none": None, "null": None}


def split_settings(
    texts: Iterable[str], flag: str, example: str, key: Callable[[str], str] = str
) -> dict[str, str]:
    """The values by name, still as text. `key` gives one spelling to each name."""
    settings: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not name or not equals:
            raise RcaError(f"{flag} takes {example}; got {text!r}.")
        if key(name) in settings:
            raise RcaError(f"{flag} sets {key(name)} twice.")
        settings[key(name)] = value
    return settings


def split_params(texts: Iterable[str], flag: str) -> dict[str, str]:
    """Parameters of searches, each `name=value` or `search.name=value`, still as text."""
    return split_settings(texts, flag, "name=value", _parameter_name)


def parse_params(texts: Iterable[str]) -> dict[str, Any]:
    return {name: parse_value(text) for name, text in split_params(texts, "--param").items()}


def parse_value(text: str) -> Any:
    """A number, a truth value, none, or a Python list or tuple; anything else is text."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    with suppress(ValueError, SyntaxError, TypeError, RecursionError):
        return float(text) if text in ("inf", "-inf") else ast.literal_eval(text)
    return text


def _parameter_name(typed: str) -> str:
    search, dot, name = typed.rpartition(".")
    return search + dot + name.replace("-", "_")
