"""The incidents as published: their checksums, and fetching them into the user's cache."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from urllib.parse import quote

from rca_shapley.errors import RcaError
from rca_shapley.formats import read_file

COMMIT = "1ca0a102d71b1a9505ec0240e40a8ad463302ce0"
LABEL_FILE = "anomaly.yaml"

_SOURCE = f"https://raw.githubusercontent.com/robustspotproject/RobustSpot/{COMMIT}"
_RETRIES = 2
_WAY_OUT = "Restore it, or get a fresh copy with `rca-bench rq4 --download`."


@cache
def checksums() -> dict[str, str]:
    """The SHA-256 of each published file, by name."""
    lines = files("rca_datasets").joinpath("robustspot.sha256").read_text("utf-8").splitlines()
    return {name: checksum for checksum, name in (line.split("  ", 1) for line in lines)}


def is_published(label_file: Path, data: Path) -> bool:
    """Whether these are the published incidents. If they are, every file must be intact."""
    paths = [label_file if name == LABEL_FILE else data / name for name in checksums()]
    faulty = [p for p, name in zip(paths, checksums(), strict=True) if not _intact(p, name)]
    # Other labels beside a whole, mostly intact copy of the data are damage, not another dataset.
    whole = all(path.is_file() for path in paths if path != label_file)
    if label_file in faulty and not (whole and 2 * len(faulty) <= len(paths)):
        return False
    if not faulty:
        return True
    first = label_file if label_file in faulty else faulty[0]
    fault = "is truncated or altered: its checksum differs" if first.is_file() else "is missing"
    others = f" {len(faulty) - 1} more are missing or differ." if len(faulty) > 1 else ""
    own = " For labels of your own, give them another file name and pass that file."
    raise RcaError(f"The file {first} {fault}.{others} {_WAY_OUT}{own * (first == label_file)}")


def _intact(path: Path, name: str) -> bool:
    if not path.is_file():
        return False
    # Git on Windows checks the files out with other line ends.
    return sha256(read_file(path).replace(b"\r\n", b"\n")).hexdigest() == checksums()[name]


def cache_folder() -> Path:
    import pooch

    root = os.environ.get("RCA_SHAPLEY_CACHE") or pooch.os_cache("rca-shapley")
    return Path(root).expanduser() / f"robustspot-{COMMIT[:7]}"


def cached_incidents() -> Path | None:
    """The folder of a finished download, if there is one."""
    return cache_folder() if (cache_folder() / LABEL_FILE).is_file() else None


def download_incidents() -> Path:
    """Fetch the files that the cache lacks or holds damaged, and give the folder."""
    import pooch
    from tqdm import tqdm

    source = (os.environ.get("RCA_SHAPLEY_MIRROR") or _SOURCE).rstrip("/")
    # The labels come last, so that their presence marks a finished download.
    names = sorted(checksums(), key=lambda name: name == LABEL_FILE)
    urls = {n: f"{source}/{'config' if n == LABEL_FILE else 'data'}/{quote(n)}" for n in names}
    store = pooch.Pooch(cache_folder(), source, checksums(), urls, retry_if_failed=_RETRIES)
    wanted = [name for name in names if not _intact(cache_folder() / name, name)]
    with _without_log(), tqdm(wanted, "downloading", unit="file", disable=not wanted) as progress:
        for name in progress:
            try:
                store.fetch(name)
            except (OSError, ValueError) as error:
                reason = str(error) if isinstance(error, OSError) else "its checksum differs"
                raise RcaError(
                    f"Cannot download {name} from {source}: {reason.rstrip('.')}. Run the command "
                    "again to go on from here, or pass a copy with --data."
                ) from error
    return cache_folder()


@contextmanager
def _without_log() -> Iterator[None]:
    import pooch

    logger = pooch.get_logger()
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled
