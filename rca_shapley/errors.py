"""The one error and the one warning that a user's input can cause, and their common messages."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral

_MAX_LISTED = 12


class RcaError(ValueError):
    """Bad input. The message names the cause and the way out. It is a `ValueError`.

    Example:
        >>> import rca_shapley as rca
        >>> try:
        ...     rca.attribute([[1, 10]], [[2, 10]], "a / b", method="auman")
        ... except rca.RcaError as error:
        ...     print(error)
        Unknown method 'auman'. Did you mean 'aumann'? ...
    """


class RcaWarning(UserWarning):
    """The result stands, but there is something to know about it. It is a `UserWarning`.

    Example:
        >>> import warnings
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> sales = pd.DataFrame({"day": [1, 2, None], "units": [3, 4, 5]})
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     why = rca.explain(sales, "sum(units)", by=[], period="day")
        >>> why.change, caught[0].category.__name__
        (1.0, 'RcaWarning')
    """


def listing(names: Iterable[object]) -> str:
    """Join names for a message, leaving out the middle of a long list."""
    texts = [str(name) for name in names]
    if len(texts) <= _MAX_LISTED:
        return ", ".join(texts)
    half = _MAX_LISTED // 2
    return f"{', '.join(texts[:half])}, … {', '.join(texts[-half:])} ({len(texts):,} in all)"


def did_you_mean(name: object, known: Iterable[object]) -> str:
    """Return a suggestion to append to a message, or "" if no known name is near."""
    by_folded = {text.casefold(): text for text in map(str, known)}
    nearest = get_close_matches(str(name).casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def unknown_name(kind: str, name: object, known: Iterable[object]) -> RcaError:
    """Return the error for an unknown name, which suggests the nearest and lists the choices."""
    texts = [str(each) for each in known]
    choices = f" Choose from: {listing(texts)}." if texts else ""
    return RcaError(f"Unknown {kind} {name!r}.{did_you_mean(name, texts)}{choices}")


def check_choice(kind: str, name: object, known: Iterable[str]) -> None:
    """Raise `RcaError` unless the name is among the known ones."""
    known = list(known)
    if name not in known:
        raise unknown_name(kind, name, known)


def check_whole(name: str, value: object, *, least: int) -> None:
    """Raise `RcaError` unless the value is an integer, not a boolean, of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise RcaError(f"{name} must be a whole number of at least {least}; got {value!r}.")


@contextmanager
def needs_dependencies(name: str) -> Iterator[None]:
    """Say what to install if an import inside fails, as after `pip install --no-deps`."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"{name} needs {error.name}. Install rca-shapley with its dependencies: run "
            "`pip install .` in its folder, without --no-deps.",
            name=error.name,
        ) from error
