"""Finding a dataset by name, folder or `file.py:function`."""

import inspect
import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from rca_datasets import squeeze
from rca_datasets.case import Case, Dataset
from rca_datasets.generators import GENERATORS
from rca_datasets.robustspot import LABEL_FILE, cached_incidents, holds_incidents, read_incidents
from rca_datasets.tables.cases import TABLES
from rca_datasets.user_code import load_code, names_code
from rca_shapley import plugins
from rca_shapley.errors import RcaError, RcaWarning, check_choice, check_whole, unknown_name

DATASETS = "rca_shapley.datasets"
INCIDENTS = "robustspot"
PUBLIC = (*TABLES, INCIDENTS, "squeeze-b0")

Location = str | os.PathLike[str]


def load_dataset(
    name_or_dir: Location,
    *,
    cases: int | None = None,
    split: str | None = None,
    seed: int = 0,
    root: Location | None = None,
) -> Dataset:
    """Find a dataset of labelled cases.

    Args:
        name_or_dir: A generator's or public dataset's name, a folder of labelled cases, or
            `file.py:function` for a function that gives cases.
        cases: How many to make, or to take from the start.
        split: Keep only this split, such as "development".
        seed: Seeds the cases that are made.
        root: The folder that holds the public data. The default is `RCA_SHAPLEY_DATA`.

    Returns:
        The cases, whose cubes are built when they are loaded.

    Example:
        >>> from rca_datasets import load_dataset
        >>> load_dataset("poisson", cases=3)
        Dataset('poisson', 3 cases)
    """
    if cases is not None:
        check_whole("cases", cases, least=1)
    options = {"seed": seed} | ({} if cases is None else {"cases": cases})
    found = _find(name_or_dir, options, root)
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
    return list(dict.fromkeys([*PUBLIC, *GENERATORS, *plugins.names(DATASETS)]))


def public_location(name: str, root: Location | None = None) -> Path | None:
    """Return a public dataset's path under `root`, RCA_SHAPLEY_DATA or the cache, or None."""
    given = root or os.environ.get("RCA_SHAPLEY_DATA")
    if given and (location := Path(given).expanduser() / public_path(name)).exists():
        return location
    return cached_incidents() if name == INCIDENTS else None


def public_path(name: str) -> str:
    """Return a public dataset's path relative to the data folder."""
    return f"tables/{TABLES[name].file}.parquet" if name in TABLES else f"{name}/"


def find_public(name: str, root: Location | None) -> Path:
    """Return a public dataset's path, or raise an error that says how to get it."""
    if location := public_location(name, root):
        return location
    fetch = " `rca-bench rq4 --download` fetches it." if name == INCIDENTS else ""
    raise RcaError(
        f"The dataset {name!r} is not on this machine. Set RCA_SHAPLEY_DATA, or --data, to the "
        f"folder that holds {public_path(name)}.{fetch}"
    )


def _find(source: Location, options: dict[str, int], root: Location | None) -> Dataset:
    """Resolve a name, folder or `file.py:function` to all of its cases."""
    if not isinstance(source, str):
        return _from_folder(Path(source))
    if names_code(source):
        return _from_function(source.rpartition(":")[2], load_code(source), options)
    if source in PUBLIC and root is None and _holds_labels(Path(source)):
        return _from_folder(Path(source))
    if source in TABLES:
        make = partial(TABLES[source].make, find_public(source, root))
        return _from_function(source, make, options)
    if source in PUBLIC:
        return _from_folder(find_public(source, root))
    if source in dataset_names() and _holds_labels(Path(source)):
        message = f"Using the dataset named {source}. For the folder, give ./{source}."
        warnings.warn(message, RcaWarning, stacklevel=3)
    if source in GENERATORS:
        return _from_function(source, GENERATORS[source], options)
    if source in plugins.names(DATASETS):
        return _from_function(source, plugins.load(DATASETS, "dataset", source), options)
    if Path(source).expanduser().exists() or Path(source).name != source:
        return _from_folder(Path(source))
    raise unknown_name("dataset or folder", source, dataset_names())


def _holds_labels(folder: Path) -> bool:
    return folder.is_dir() and (holds_incidents(folder) or any(folder.rglob(squeeze.LABEL_FILE)))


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
    """Call a function that gives cases, with those of the options that it accepts."""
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
