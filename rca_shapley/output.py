"""Safe output: atomic writes, CSV with formulas escaped, and text without control characters."""

import os
import re
import secrets
import shutil
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

from rca_shapley.errors import RcaError, check_choice

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure
    from rich.text import Text

Destination = str | os.PathLike[str]

# Control characters, line separators, direction overrides, and what UTF-8 or XML cannot hold.
UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def write_text(path: Destination, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    write_bytes(path, text.encode("utf-8", "backslashreplace"))


def write_figure(path: Destination, figure: "Figure") -> None:
    """Write a figure in the format that the name ends with, whole or not at all."""
    kind = Path(path).suffix.lower().removeprefix(".")
    check_choice("image format", kind, figure.canvas.get_supported_filetypes())
    image = BytesIO()
    figure.savefig(image, format=kind, dpi=160)
    write_bytes(path, image.getvalue())


def write_bytes(path: Destination, content: bytes) -> None:
    """Write a file, whole or not at all: a failure leaves what was there before."""
    given = Path(path).expanduser()
    try:
        if given.is_dir():
            raise RcaError(f"Cannot write {path}: it is a folder. Name a file inside it.")
        if not given.parent.is_dir():
            raise RcaError(f"Cannot write {path}: there is no folder {given.parent}. Create it.")
        if given.exists() and not given.is_file():
            given.write_bytes(content)  # A pipe or a device must not be replaced by a file.
        else:
            _replace_atomically(Path(os.path.realpath(given)), content)
    except OSError as error:
        raise RcaError(
            f"Cannot write {path}: {error.strerror or error}. Choose another place."
        ) from error


def _replace_atomically(path: Path, content: bytes) -> None:
    """Write a temporary file beside the path, then rename it over the path, keeping its mode."""
    draft = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def inert(cell: object) -> object:
    """Put `'` before text that a spreadsheet would run as a formula. Numbers stay as they are."""
    if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell


def csv_text(table: "pd.DataFrame") -> str:
    """Return a table as CSV without its index, with formulas escaped in headers and cells."""
    safe = table.set_axis([inert(name) for name in table.columns], axis=1)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            safe.isetitem(position, _escape_column(table.iloc[:, position]))
    # The writer quotes a carriage return in a cell only if lines end with one too.
    pieces = safe.to_csv(index=False, lineterminator="\r\n").split('"')
    pieces[::2] = [unquoted.replace("\r\n", "\n") for unquoted in pieces[::2]]
    return '"'.join(pieces)


def _escape_column(column: "pd.Series") -> "pd.Series":
    """Apply `inert` to a column, once for each distinct value."""
    changed = {cell: safe for cell in column.unique() if (safe := inert(cell)) is not cell}
    if not changed:
        return column
    return column.astype(object).mask(column.isin(changed), column.map(changed).astype(object))


def printable(text: object) -> str:
    """Return text on one line, with each control character written as its Python escape."""
    return UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def terminal_text(text: object, style: str = "") -> "Text":
    """Return text that rich prints as it is, without reading `[red]` or `:smile:` as markup."""
    from rich.text import Text

    return Text(printable(text), style)
