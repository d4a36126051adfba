"""A search with its scorer and parameters, named so that any process can build it."""

import inspect
import json
import sys
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass, field, replace
from hashlib import sha256
from pathlib import Path
from typing import Any

from rca_datasets.user_code import load_code, names_code
from rca_shapley import Attribution, Attributor, plugins
from rca_shapley.attributors.one_step import OneStep
from rca_shapley.errors import RcaError
from rca_shapley.games.base import Game
from rca_shapley.search import Search


@dataclass(frozen=True)
class Rescaled(Attributor):
    """One-step values, scaled to add up to the change as Shapley values do.

    This is a control for RQ4. Only the bench knows it by name.
    """

    complete = False

    def attribute(self, game: Game) -> Attribution:
        steps = OneStep().attribute(game)
        before, after = game.ends()
        scale = (after - before) / (steps.values.sum() or 1)
        return replace(steps, values=steps.values * scale, method="rescaled")


OWN_SCORERS = {"rescaled": Rescaled}


ORIGINAL = "original"


@dataclass(frozen=True)
class Entrant:
    search: str
    """A registered name, or `file.py:Class`."""
    scorer: str = ORIGINAL
    params: Mapping[str, Any] = field(default_factory=dict)
    alias: str = ""
    """The name in results, where the class's own would be ambiguous."""

    @property
    def name(self) -> str:
        return self.alias or _short(self.search)

    @property
    def identity(self) -> dict[str, str]:
        """The columns that tell this entrant's rows from another's."""
        params = " ".join(f"{name}={value}" for name, value in sorted(self.params.items()))
        return {"search": self.name, "scorer": _short(self.scorer), "params": params}

    def build(self, seed: int) -> Search:
        named = OWN_SCORERS.get(self.scorer, self.scorer)
        scorer: Any = load_code(self.scorer) if names_code(self.scorer) else named
        if isinstance(scorer, type) and not hasattr(scorer, "attribute"):
            scorer = scorer()  # A scoring module; the registry builds attributors.
        return plugins.get_search(self.load(), scorer=scorer, params=self.params, seed=seed)

    def check(self) -> None:
        """Build the search once, so that a mistake gives one message and not one for each case."""
        defaults = self.defaults()
        for name, value in self.params.items():
            if isinstance(defaults.get(name), int | float) and isinstance(value, str):
                raise RcaError(
                    f"The parameter {name} of {self.name} takes a value like {defaults[name]!r}; "
                    f"got {value!r}."
                )
        try:
            with redirect_stdout(sys.stderr):
                self.build(0)
        except RcaError:
            raise
        except (Exception, SystemExit) as error:
            raise RcaError(f"Cannot build {self.name}: {type(error).__name__}: {error}") from error

    def record(self) -> dict[str, Any]:
        """Return what decides the answers: every plain parameter, and a checksum of the code."""
        plain = int | float | str | tuple | list | None
        defaults = {k: v for k, v in self.defaults().items() if isinstance(v, plain)}
        defaults.pop("seed", None)
        record = self.identity | {"params": defaults | dict(self.params), "code": self._code()}
        return json.loads(json.dumps(record, default=repr), parse_constant=str)

    def load(self) -> Any:
        """Return the class or object that the name of the search stands for."""
        if names_code(self.search):
            return load_code(self.search)
        return plugins.load(plugins.SEARCHES, "search", self.search)

    def defaults(self) -> dict[str, Any]:
        """Return the default of each of the search's parameters."""
        found = self.load()
        accepted = inspect.signature(found).parameters if isinstance(found, type) else {}
        return {name: parameter.default for name, parameter in accepted.items()}

    def _code(self) -> str:
        files = _source_files(self.search, plugins.SEARCHES)
        if self.scorer != ORIGINAL:
            files += _source_files(self.scorer, plugins.ATTRIBUTORS)
            files += _source_files("set-score", plugins.ADAPTERS)
        return sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]


def _short(text: str) -> str:
    return text.rpartition(":")[2] if names_code(text) else text


def _source_files(text: str, group: str) -> list[Path]:
    """Return a user's one file, or the modules that lie beside a registered class."""
    if names_code(text):
        return [Path(text.rpartition(":")[0]).expanduser()]
    module = inspect.getmodule(OWN_SCORERS.get(text) or plugins.load(group, "plug-in", text))
    file = Path(getattr(module, "__file__", None) or "")
    if not file.is_file():
        return []
    return sorted(file.parent.glob("*.py")) if getattr(module, "__package__", "") else [file]


def make_entrants(
    searches: Sequence[str], scorers: Sequence[str], params: Mapping[str, Any]
) -> list[Entrant]:
    """Return every search with every scorer. A parameter `search.name` is for that one alone."""
    searches, scorers = list(dict.fromkeys(searches)), list(dict.fromkeys(scorers))
    names = [_short(search) for search in searches]
    if len({_short(scorer) for scorer in scorers}) < len(scorers):
        raise RcaError("Two scorers have the same class name. Rename one, or run them apart.")
    for key in params:
        if "." in key and key.rpartition(".")[0] not in names:
            raise RcaError(f"The parameter {key} names none of the searches: {', '.join(names)}.")
    entrants = []
    for search, name in zip(searches, names, strict=True):
        own = {k.rpartition(".")[2]: v for k, v in params.items() if _is_for(k, name)}
        entrant = Entrant(search, params=own, alias=search if names.count(name) > 1 else "")
        entrants += [replace(entrant, scorer=scorer) for scorer in scorers]
    return entrants


def _is_for(key: str, search: str) -> bool:
    return key.rpartition(".")[0] in ("", search)
