"""The assertions that the checks of searches and of attributors share."""

import pickle
import random
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

_Result = TypeVar("_Result")


def expect(condition: Any, message: str) -> None:
    """Raise AssertionError unless the condition holds. `python -O` does not switch it off."""
    if not condition:
        raise AssertionError(message)


def expect_no_global_rng(work: Callable[[], _Result]) -> _Result:
    """Return the result of `work()`, and fail if it used or reseeded a global random generator."""
    saved = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        # A state that no seed gives, so that reseeding always shows.
        random.random(), np.random.random()  # noqa: NPY002
        before = _global_state()
        result = work()
        expect(
            _global_state() == before,
            "It used a global random generator. Make your own from a `seed` parameter.",
        )
        return result
    finally:
        random.setstate(saved[0])
        np.random.set_state(saved[1])  # noqa: NPY002


def _global_state() -> bytes:
    return pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002
