"""Writing a command's results, with the record of how they came about."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import UTC, datetime
from hashlib import sha256
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from rca_experiments.harness import machine
from rca_experiments.harness.entrant import Entrant
from rca_experiments.harness.journal import digest
from rca_experiments.harness.runner import Settings
from rca_experiments.metrics import summarize
from rca_experiments.reporting.document import Document
from rca_experiments.reporting.layouts import latex_table, markdown, page
from rca_experiments.reporting.sections import provenance_section
from rca_experiments.results import CASES_FILE, FORMAT_VERSION
from rca_shapley.errors import RcaError
from rca_shapley.output import csv_text, write_bytes, write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RECORD_FILE = "run.json"
MANIFEST_FILE = ".written.sha256"


def provenance(
    table: pd.DataFrame, entrants: Sequence[Entrant] = (), settings: Settings | None = None
) -> dict[str, Any]:
    """Return the contents of `run.json`: the command, data, searches, versions and machine."""
    cases = table.drop_duplicates(["dataset", "case"])
    chosen = {} if settings is None else asdict(settings)
    chosen.pop("protocols", None)
    return {
        "format_version": FORMAT_VERSION,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "command": sys.argv[1:],
        "datasets": [
            {"name": name, "cases": len(rows), "checksum": digest(*rows["checksum"])[:16]}
            for name, rows in cases.groupby("dataset", sort=False)
        ],
        "entrants": [entrant.record() for entrant in entrants],
        "settings": {name: value for name, value in chosen.items() if value is not None},
        "versions": machine.versions(),
        "machine": machine.hardware(),
    }


def save_results(
    folder: Path,
    table: pd.DataFrame,
    document: Document,
    record: Mapping[str, Any],
    *,
    more: Mapping[str, pd.DataFrame] | None = None,
    inputs: Sequence[Path] = (),
    written: Iterable[Path] = (),
) -> None:
    """Write the results table, its summary, any `more` tables, the record and the reports."""
    tables = {CASES_FILE: table, "summary.csv": summarize(table), **(more or {})}
    document = replace(document, sections=[*document.sections, provenance_section(record)])
    texts = {RECORD_FILE: json.dumps(record, indent=2) + "\n"}
    save_report(folder, document, tables, texts=texts, inputs=inputs, written=written)


def save_report(
    folder: Path,
    document: Document,
    tables: Mapping[str, pd.DataFrame],
    *,
    texts: Mapping[str, str] | None = None,
    inputs: Sequence[Path] = (),
    written: Iterable[Path] = (),
) -> None:
    """Write the tables, the reports, each main table as LaTeX and each chart as PDF.

    `inputs` are never replaced or removed. `written` are this command's other files in the folder.
    """
    figures = {chart.name: chart.draw() for each in document.sections for chart in each.charts}
    files = {n: csv_text(t.assign(format_version=FORMAT_VERSION)) for n, t in tables.items()}
    files |= {
        **(texts or {}),
        "report.md": markdown(document),
        "report.html": page(document, figures),
    }
    files |= {
        f"{s.name}.tex": latex_table(s, document.notes)
        for s in document.sections
        if s.name and s.grid
    }
    for given in inputs:
        if any((folder / name).exists() and given.samefile(folder / name) for name in files):
            raise RcaError(f"Writing to {folder} would replace {given}. Choose another --out.")
    make_folder(folder)
    for name, text in files.items():
        write_text(folder / name, text)
    for name, figure in figures.items():
        write_bytes(folder / f"{name}.pdf", _pdf(figure))
    names = [*files, *(f"{name}.pdf" for name in figures)]
    _remove_stale_files(folder, [*(folder / name for name in names), *written], inputs)


def _remove_stale_files(folder: Path, written: Sequence[Path], inputs: Sequence[Path]) -> None:
    """Remove what the last command wrote here and this one did not, and list this one's files.

    A file stays if it has been edited since, is an input, or holds the runs themselves.
    """
    manifest, root = folder / MANIFEST_FILE, folder.resolve()
    spared = {path.resolve() for path in (*written, *inputs)}
    spared |= {root / CASES_FILE, root / RECORD_FILE}
    earlier = manifest.read_text("utf-8", errors="replace") if manifest.is_file() else ""
    for checksum, _, name in (line.partition("  ") for line in earlier.splitlines()):
        path = (root / name).resolve()
        with suppress(OSError):
            if root in path.parents and path not in spared and _checksum(path) == checksum:
                path.unlink()
                for parent in path.relative_to(root).parents[:-1]:
                    (root / parent).rmdir()  # This fails, as it should, unless the folder is empty.
    lines = (f"{_checksum(path)}  {path.relative_to(folder).as_posix()}\n" for path in written)
    write_text(manifest, "".join(lines))


def _checksum(path: Path) -> str:
    return sha256(path.read_bytes()).hexdigest()


def _pdf(figure: "Figure") -> bytes:
    from matplotlib import rc_context

    image = BytesIO()
    # Publishers refuse Matplotlib's default Type 3 fonts. Without a date, a file can be diffed.
    with rc_context({"pdf.fonttype": 42}):
        figure.savefig(image, format="pdf", metadata={"CreationDate": None})
    return image.getvalue()


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise RcaError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another --out."
        ) from error
