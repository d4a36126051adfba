"""What this machine offers, and what it has installed."""

import os
import platform
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from rca_shapley import __version__

_LIBRARIES = ("numpy", "pandas", "scipy", "scikit-learn")
_PLUG_IN_GROUPS = ("searches", "attributors", "adapters", "datasets")


def cores() -> int:
    """Return the number of cores that this process may use, within a container's quota."""
    from joblib import cpu_count

    return cpu_count()


def memory() -> float:
    """Return the bytes of memory within a container's limit, or infinity if that is unknown."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def hardware() -> str:
    return f"{platform.system()} {platform.machine()}, {cores()} cores"


def versions() -> dict[str, str]:
    """Return the versions of Python, this package, its numerical libraries and each plug-in."""
    plug_ins = {
        entry.dist.name: entry.dist.version
        for group in _PLUG_IN_GROUPS
        for entry in metadata.entry_points(group=f"rca_shapley.{group}")
        if entry.dist
    }
    own = {"python": platform.python_version(), "rca-shapley": __version__}
    return own | {name: metadata.version(name) for name in _LIBRARIES} | plug_ins | own
