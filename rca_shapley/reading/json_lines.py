"""JSON Lines, or one JSON array of objects."""

import shutil
from dataclasses import replace

from rca_shapley.errors import RcaError
from rca_shapley.reading.encoding import UTF8, detect_encoding, open_text
from rca_shapley.reading.files import File
from rca_shapley.reading.source import Source, no_rows, typed_source
from rca_shapley.reading.sql import path_list, text_columns
from rca_shapley.reading.workspace import Workspace

_OBJECTS_SAMPLED = 20_000


def open_json(space: Workspace, file: File) -> Source:
    """Values are read as text: a type chosen from the first rows could bend a later value."""
    encoding = detect_encoding(space, file)
    if encoding != UTF8 or not file.head(1).isascii():
        file = _as_utf8(space, file, encoding)
    shape = "array" if file.head(4096).lstrip().startswith(b"[") else "unstructured"
    arguments = (
        f"{path_list([file.path])}, format='{shape}', compression='{file.compression}', "
        "hive_partitioning=false"
    )
    sample = f"SELECT json FROM read_json_objects({arguments}) LIMIT {_OBJECTS_SAMPLED}"
    found = space.run(f"SELECT unnest(json_keys(json)) FROM ({sample})")
    keys = [key for key in found[0].unique().to_pylist() if key]
    if not keys:
        raise no_rows(file.name)
    if twins := [key for key in keys if sum(key.lower() == k.lower() for k in keys) > 1]:
        raise RcaError(f"The keys {twins} of {file.name} differ only in case. Spell them one way.")
    stored = f"read_json({arguments}, records=true, columns={text_columns(keys)})"
    source = typed_source(space, file.name, stored)
    return replace(source, untyped=frozenset(source.types), is_text=True, likely_decimal=".")


def _as_utf8(space: Workspace, file: File, encoding: str) -> File:
    copy = space.new_file()
    with open_text(file, encoding) as text, copy.open("w", encoding="utf-8", newline="") as out:
        shutil.copyfileobj(text, out)
    return File(file.name, copy)
