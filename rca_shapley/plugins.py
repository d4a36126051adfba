"""Finding searches, attributors and adapters by name."""

import copy
import inspect
from collections.abc import Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from rca_shapley.attributors.base import Attributor
from rca_shapley.errors import RcaError, unknown_name
from rca_shapley.search import Search

SEARCHES = "rca_shapley.searches"
ATTRIBUTORS = "rca_shapley.attributors"
ADAPTERS = "rca_shapley.adapters"

_BUILT_IN = {
    SEARCHES: {"sift": "rca_shapley.sift:Sift"},
    ATTRIBUTORS: {
        "auto": "rca_shapley.attributors.auto:Auto",
        "linear": "rca_shapley.attributors.linear:LinearSplit",
        "aumann": "rca_shapley.attributors.aumann:Aumann",
        "riemann": "rca_shapley.attributors.aumann:Riemann",
        "rate-mix": "rca_shapley.attributors.rate_mix:RateMix",
        "exact": "rca_shapley.attributors.exact:Exact",
        "permutation": "rca_shapley.attributors.permutation:Permutation",
        "kernel": "rca_shapley.attributors.kernel:Kernel",
        "one-step": "rca_shapley.attributors.one_step:OneStep",
    },
}


def get_attributor(
    method: str | Attributor | type, *, budget: int | None = None, seed: int = 0
) -> Attributor:
    """Return an attributor from its name or class. An object is used as it is."""
    found = load(ATTRIBUTORS, "method", method) if isinstance(method, str) else method
    if isinstance(found, type):
        offered = {"seed": seed} | ({} if budget is None else {"budget": budget})
        found = _build(found, {}, offered)
    if not callable(getattr(found, "attribute", None)):
        raise RcaError(f"A method is a name or an Attributor; got {method!r}.")
    return found


def get_search(
    search: str | Search | type,
    *,
    scorer: str | Attributor | Any = "original",
    params: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> Search:
    """Return a search from its name, class or object, with `scorer` as its scoring module."""
    found = load(SEARCHES, "search", search) if isinstance(search, str) else search
    if isinstance(found, type):
        found = _build(found, params or {}, {"seed": seed})
    elif params:
        raise RcaError("params go with a search's name; set them on the object when you make it.")
    if not callable(getattr(found, "search", None)):
        raise RcaError(f"A search is a name or an object with a search method; got {search!r}.")
    if isinstance(scorer, str) and scorer == "original":
        return found
    return _with_scorer(found, scorer, seed)


def names(group: str) -> list[str]:
    """Return the names in an entry-point group. No plug-in is imported, so none can fail."""
    return list(_entries(group))


def load(group: str, kind: str, name: str) -> Any:
    """Import the plug-in with a name in a group. `kind` is what errors call it."""
    entries = _built_in(group)
    if name not in entries:  # Listing the installed ones reads every distribution's metadata.
        entries = _entries(group)
    if name not in entries:
        raise unknown_name(kind, name, entries)
    try:
        return entries[name].load()
    except (Exception, SystemExit) as error:
        raise RcaError(
            f"The {kind} {name!r} ({entries[name].value}) failed to load: {error!r}."
        ) from error


def _built_in(group: str) -> dict[str, EntryPoint]:
    """Return a group's built-in entry points by name."""
    return {name: EntryPoint(name, path, group) for name, path in _BUILT_IN.get(group, {}).items()}


@cache
def _entries(group: str) -> dict[str, EntryPoint]:
    """Return a group's entry points by name. A built-in one wins over an installed one."""
    own = _built_in(group)
    installed = sorted(entry_points(group=group), key=lambda entry: entry.name)
    return own | {entry.name: entry for entry in installed if entry.name not in own}


def _with_scorer(search: Search, scorer: Any, seed: int) -> Search:
    """Return a copy of the search with another scoring module.

    An attributor is wrapped in the adapter for the kind of module that it replaces.
    """
    if isinstance(scorer, str) and scorer not in names(ATTRIBUTORS):
        raise unknown_name("scorer", scorer, ["original", *names(ATTRIBUTORS)])
    published = getattr(search, "scoring", None)
    if published is None:
        raise RcaError(
            f"{type(search).__name__} declares no scoring module, so its only scorer is 'original'."
        )
    if getattr(scorer, "kind", None) == getattr(published, "kind", ""):
        module = scorer
    else:
        module = get_attributor(scorer, seed=seed)
        if not isinstance(published, Attributor):
            module = load(ADAPTERS, "kind of scoring module", published.kind)(module)
    swapped = copy.copy(search)
    object.__setattr__(swapped, "scoring", module)
    return swapped


def _build(factory: type, params: Mapping[str, Any], offered: Mapping[str, Any]) -> Any:
    """Call a class with all of `params`, and with those of `offered` that it accepts."""
    accepted = _parameters(factory)
    for name in params:
        if name not in accepted:
            raise unknown_name(f"parameter of {factory.__name__}:", name, accepted)
    return factory(**{k: v for k, v in offered.items() if k in accepted} | dict(params))


@cache
def _parameters(factory: type) -> tuple[str, ...]:
    return tuple(inspect.signature(factory).parameters)
