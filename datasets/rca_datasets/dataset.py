"""Finding a dataset by name, folder or `file.py:function`."""

import inspect
import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rca_datasets import squeeze
from rca_datasets.case import Case
from rca_datasets.generators import GENERATORS
from rca_datasets.published import LABEL_FILE, cached_incidents
from rca_datasets.robustspot import holds_incidents, read_incidents
from rca_datasets.user_code import load_code, names_code
from rca_shapley import registry
from rca_shapley.errors import RcaError, RcaWarning, check_choice, check_whole, unknown_name

DATASETS = "rca_shapley.datasets"
INCIDENTS = "robustspot"
PUBLIC = (INCIDENTS, "squeeze-b0")


@dataclass(frozen=True, kw_only=True, repr=False)
class Dataset(Sequence[Case]):
    """A named sequence of labelled cases."""

    name: str
    cases: tuple[Case, ...]
    published: bool = False
    """Whether these are all 135 published incidents, verified by their checksums."""

    def __getitem__(self, position: Any) -> Any:
        return self.cases[position]

    def __len__(self) -> int:
        return len(self.cases)

    def __repr__(self) -> str:
        return f"Dataset({self.name!r}, {len(self):,} cases)"


def load_dataset(
    name_or_dir: str | os.PathLike[str],
    *,
    cases: int | None = None,
    split: str | None = None,
    seed: int = 0,
) -> Dataset:
    """A dataset from its name, its folder, or `file.py:function`.

    `cases` is how many to generate, or to take from the start. `seed` goes to generators.
    """
    if cases is not None:
        check_whole("cases", cases, least=1)
    found = _find(name_or_dir, {"seed": seed} | ({} if cases is None else {"cases": cases}))
    if not found.cases:
        raise RcaError(f"The dataset {found.name!r} has no cases.")
    name, count = Counter(case.name for case in found).most_common(1)[0]
    if count > 1:
        raise RcaError(f"The dataset {found.name!r} has {count} cases named {name!r}. Rename them.")
    if split is not None:
        splits = dict.fromkeys(case.split for case in found if case.split)
        if not splits:
            raise RcaError(f"The dataset {found.name!r} has no splits. Leave the split out.")
        check_choice("split", split, splits)
    kept = tuple(case for case in found if split in (None, case.split))[:cases]
    return replace(found, cases=kept, published=found.published and len(kept) == len(found))


def dataset_names() -> list[str]:
    return list(dict.fromkeys([*PUBLIC, *GENERATORS, *registry.names(DATASETS)]))


def public_folder(name: str, root: Path | None = None) -> Path | None:
    """Where a public dataset lies: under `root` or RCA_SHAPLEY_DATA, or else in the cache."""
    given = root or os.environ.get("RCA_SHAPLEY_DATA")
    if given and (folder := Path(given).expanduser() / name).is_dir():
        return folder
    return cached_incidents() if name == INCIDENTS else None


def _find(source: str | os.PathLike[str], options: dict[str, int]) -> Dataset:
    if not isinstance(source, str):
        return _from_folder(Path(source))
    if names_code(source):
        return _from_function(source.rpartition(":")[2], load_code(source), options)
    if source in PUBLIC:
        return _from_folder(Path(source) if Path(source).is_dir() else _find_public(source))
    if source in dataset_names() and any(Path(source).rglob(squeeze.LABEL_FILE)):
        message = f"Using the dataset named {source}. For the folder, give ./{source}."
        warnings.warn(message, RcaWarning, stacklevel=3)
    if source in GENERATORS:
        return _from_function(source, GENERATORS[source], options)
    if source in registry.names(DATASETS):
        return _from_function(source, registry.load(DATASETS, "dataset", source), options)
    if Path(source).expanduser().exists() or Path(source).name != source:
        return _from_folder(Path(source))
    raise unknown_name("dataset or folder", source, dataset_names())


def _find_public(name: str) -> Path:
    if folder := public_folder(name):
        return folder
    fetch = " `rca-bench rq4 --download` fetches it." if name == INCIDENTS else ""
    raise RcaError(
        f"The dataset {name!r} is not on this machine. Give its folder, or set RCA_SHAPLEY_DATA "
        f"to the folder that holds {name}/.{fetch}"
    )


def _from_folder(given: Path) -> Dataset:
    folder = given.expanduser()
    name = folder.resolve().stem if folder.is_file() else folder.resolve().name
    if holds_incidents(folder) or not folder.exists():
        cases, published = read_incidents(folder)
        return Dataset(name=INCIDENTS if published else name, cases=(*cases,), published=published)
    if cases := squeeze.load_squeeze(folder):
        return Dataset(name=name, cases=tuple(cases))
    raise RcaError(
        f"The labels are missing from {given}: it needs {LABEL_FILE} (or config/{LABEL_FILE}) "
        f"for incidents, or {squeeze.LABEL_FILE} beside real/predict files."
    )


def _from_function(name: str, make: Callable[..., Iterable], options: dict[str, int]) -> Dataset:
    try:
        accepted = inspect.signature(make).parameters
        cases = tuple(make(**{key: value for key, value in options.items() if key in accepted}))
    except RcaError:
        raise
    except (Exception, SystemExit) as error:
        raise RcaError(f"The dataset {name!r} failed: {type(error).__name__}: {error}") from error
    if wrong := [case for case in cases if not isinstance(case, Case)]:
        raise RcaError(f"The dataset {name!r} must give rca_datasets.Case; got {wrong[0]!r:.200}.")
    return Dataset(name=name, cases=cases)
