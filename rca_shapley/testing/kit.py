"""Running the checks, by a function or through pytest."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any
from unittest import SkipTest

from rca_shapley import plugins
from rca_shapley.errors import RcaError, check_choice, unknown_name
from rca_shapley.testing import attributors, searches

_Checks = Mapping[str, Callable[[Any], None]]


class ConformanceError(AssertionError):
    """A plug-in failed some checks.

    Args:
        message: A line for each failure.
        failures: What went wrong, by the check's name. It is kept as an attribute.

    Example:
        >>> from rca_shapley import Search
        >>> from rca_shapley.testing import ConformanceError, check_search
        >>> class Silent(Search):
        ...     def search(self, cube):
        ...         return []
        >>> try:
        ...     check_search(Silent)
        ... except ConformanceError as error:
        ...     print(error.failures)
        {'plain-fault': 'On a sum that tripled in region=north, it named nothing.'}
    """

    def __init__(self, message: str, failures: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.failures = dict(failures or {})


def check_search(search: Any, *, exceptions: Mapping[str, str] | None = None) -> dict[str, str]:
    """Run every check of a search.

    Args:
        search: A name, a class or an object.
        exceptions: The checks that may fail, each with its reason. They add to the class's own
            `conformance_exceptions`.

    Returns:
        For each check: `passed`, `skipped` if it does not apply, or `excepted: ` and the reason.

    Raises:
        ConformanceError: If any other check fails.

    Example:
        >>> from rca_shapley.testing import check_search
        >>> outcomes = check_search("sift")
        >>> outcomes["plain-fault"], outcomes["scoring-module"]
        ('passed', 'skipped')
    """
    return _run_all(plugins.get_search(search), searches.CHECKS, exceptions)


def check_attributor(
    attributor: Any, *, exceptions: Mapping[str, str] | None = None
) -> dict[str, str]:
    """Run every check of an attributor.

    Args:
        attributor: A name, a class or an object.
        exceptions: The checks that may fail, each with its reason.

    Returns:
        Each check's outcome, as from `check_search`.

    Raises:
        ConformanceError: If any other check fails.

    Example:
        >>> from rca_shapley.testing import check_attributor
        >>> check_attributor("aumann")["symmetry"]
        'passed'
    """
    return _run_all(plugins.get_attributor(attributor), attributors.CHECKS, exceptions)


def parametrize_with_checks(plugins: Iterable[Any]) -> Any:
    """Make each check of each plug-in a pytest test of its own.

    Args:
        plugins: Searches and attributors, as names, classes or objects.

    Returns:
        A decorator that gives a test a `check` to call. A declared exception is an expected
        failure, and a check that does not apply is skipped.

    Example:
        >>> from rca_shapley.testing import parametrize_with_checks
        >>> @parametrize_with_checks(["sift", "aumann"])
        ... def test_conformance(check):
        ...     check()
    """
    import pytest

    cases = []
    for given in plugins:
        plugin, checks = _resolve(given)
        excepted = _exceptions(plugin, checks, None)
        label = given if isinstance(given, str) else type(plugin).__name__
        for name, check in checks.items():
            marks = []
            if name in excepted:
                marks.append(pytest.mark.xfail(reason=excepted[name], strict=False))
            cases.append(pytest.param(partial(check, plugin), id=f"{label}-{name}", marks=marks))
    return pytest.mark.parametrize("check", cases)


def _resolve(plugin: Any) -> tuple[Any, _Checks]:
    """Return a search or an attributor as an object, with the checks of its kind."""
    methods = plugins.names(plugins.ATTRIBUTORS)
    if isinstance(plugin, str):
        known = [*plugins.names(plugins.SEARCHES), *methods]
        if plugin not in known:
            raise unknown_name("search or method", plugin, known)
    if plugin in methods or hasattr(plugin, "attribute"):
        return plugins.get_attributor(plugin), attributors.CHECKS
    return plugins.get_search(plugin), searches.CHECKS


def _run_all(plugin: Any, checks: _Checks, given: Mapping[str, str] | None) -> dict[str, str]:
    """Run every check and return the outcomes, or raise `ConformanceError` with all failures."""
    excepted = _exceptions(plugin, checks, given)
    outcomes, failures, cause = {}, {}, None
    for name, check in checks.items():
        try:
            check(plugin)
            outcomes[name] = "passed"
        except SkipTest:
            outcomes[name] = "skipped"
        except Exception as error:
            if name in excepted:
                outcomes[name] = f"excepted: {excepted[name]}"
            else:
                own = isinstance(error, AssertionError)
                failures[name] = str(error) if own else f"{type(error).__name__}: {error}"
                cause = cause or error
    if failures:
        lines = [f"{type(plugin).__name__} failed {len(failures)} of {len(checks)} checks."]
        lines += [f"  {name}: {message}" for name, message in failures.items()]
        raise ConformanceError("\n".join(lines), failures) from cause
    return outcomes


def _exceptions(plugin: Any, checks: _Checks, given: Mapping[str, str] | None) -> dict[str, str]:
    """Return the checks that may fail, with their reasons: the plug-in's own and those given."""
    excepted = {**getattr(plugin, "conformance_exceptions", {}), **(given or {})}
    if "completeness" in checks and not getattr(plugin, "complete", True):
        excepted.setdefault("completeness", "It sets complete = False, and reports its residual.")
    for name, reason in excepted.items():
        check_choice("check", name, checks)
        if not (isinstance(reason, str) and reason.strip()):
            raise RcaError(f"The exception from the check {name!r} needs a reason.")
    return excepted
