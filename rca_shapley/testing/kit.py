"""Running the checks, by a function or through pytest."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from rca_shapley import registry
from rca_shapley.errors import RcaError, check_choice, unknown_name
from rca_shapley.testing import attributors, searches

_Checks = Mapping[str, Callable[[Any], None]]


class ConformanceError(AssertionError):
    """A plug-in failed checks. `failures` maps each check's name to what went wrong."""

    def __init__(self, message: str, failures: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.failures = dict(failures or {})


def check_search(search: Any, *, exceptions: Mapping[str, str] | None = None) -> dict[str, str]:
    """Check a search, given by name, class or object. Raises `ConformanceError` if it fails.

    `exceptions`, like a class attribute `conformance_exceptions`, maps the checks that may fail to
    the reason. The result maps each check to `passed`, or to `excepted: ` and that reason.
    """
    return _run_all(registry.get_search(search), searches.CHECKS, exceptions)


def check_attributor(
    attributor: Any, *, exceptions: Mapping[str, str] | None = None
) -> dict[str, str]:
    """Check an attributor, as `check_search` checks a search."""
    return _run_all(registry.get_attributor(attributor), attributors.CHECKS, exceptions)


def parametrize_with_checks(plugins: Iterable[Any]) -> Any:
    """A pytest decorator that gives a test a `check` to call, for each plug-in and each check.

    A declared exception is an expected failure.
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
    methods = registry.names(registry.ATTRIBUTORS)
    if isinstance(plugin, str):
        known = [*registry.names(registry.SEARCHES), *methods]
        if plugin not in known:
            raise unknown_name("search or method", plugin, known)
    if plugin in methods or hasattr(plugin, "attribute"):
        return registry.get_attributor(plugin), attributors.CHECKS
    return registry.get_search(plugin), searches.CHECKS


def _run_all(plugin: Any, checks: _Checks, given: Mapping[str, str] | None) -> dict[str, str]:
    excepted = _exceptions(plugin, checks, given)
    outcomes, failures, cause = {}, {}, None
    for name, check in checks.items():
        try:
            check(plugin)
            outcomes[name] = "passed"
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
    excepted = {**getattr(plugin, "conformance_exceptions", {}), **(given or {})}
    if "completeness" in checks and not getattr(plugin, "complete", True):
        excepted.setdefault("completeness", "It sets complete = False, and reports its residual.")
    for name, reason in excepted.items():
        check_choice("check", name, checks)
        if not (isinstance(reason, str) and reason.strip()):
            raise RcaError(f"The exception from the check {name!r} needs a reason.")
    return excepted
