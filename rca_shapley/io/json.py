"""Read JSON Lines, a JSON array of objects, or one object that wraps such an array."""

import json
import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from rca_shapley.errors import RcaError, listing
from rca_shapley.io.encoding import UTF8, detect_encoding, open_text
from rca_shapley.io.files import File
from rca_shapley.io.session import Workspace
from rca_shapley.io.source import Source, no_rows, typed_source
from rca_shapley.sql.identifiers import path_list, quote_name, quote_text

_SAMPLE_OBJECTS = 20_000
_HEAD_BYTES = 1 << 20
_MAX_FIELDS = 200
"""An object with more keys is a lookup by id, not a record."""


def open_json(space: Workspace, file: File) -> Source:
    """Return the source for a JSON file.

    Values are read as text, since a type chosen from the first rows could alter a later value.
    """
    encoding = detect_encoding(space, file)
    if encoding != UTF8 or not file.head(1).isascii():
        file = _as_utf8(space, file, encoding)
    file = _unwrap_records(space, file)
    shape = "array" if file.head(4096).lstrip().startswith(b"[") else "unstructured"
    arguments = (
        f"{path_list([file.path])}, format='{shape}', compression='{file.compression}', "
        "hive_partitioning=false"
    )
    sample = f"SELECT json FROM read_json_objects({arguments}) LIMIT {_SAMPLE_OBJECTS}"
    outlines = space.run(f"SELECT json_structure(json)::VARCHAR FROM ({sample})")[0].unique()
    keys = _values_by_key([json.loads(outline) for outline in outlines.drop_null().to_pylist()])
    if not keys:
        raise no_rows(file.name)
    if twins := _case_duplicates(keys):
        raise RcaError(f"The keys {twins} of {file.name} differ only in case. Spell them one way.")
    columns = ", ".join(f"{quote_text(k)}: {quote_text(_duckdb_type(v))}" for k, v in keys.items())
    stored = f"read_json({arguments}, records=true, columns={{{columns}}})"
    source = typed_source(space, file.name, stored)
    texts = frozenset(name for name, kind in source.types.items() if kind == "VARCHAR")
    return replace(source, untyped=texts, is_text=True, likely_decimal=".")


def _values_by_key(values: list[Any]) -> dict[str, list[Any]]:
    """Collect, for each key, the values that the objects among `values` hold under it."""
    held: dict[str, list[Any]] = {}
    for each in values:
        for key, value in each.items() if isinstance(each, dict) else ():
            held.setdefault(key, []).append(value)
    return {key: values for key, values in held.items() if key}


def _case_duplicates(keys: dict[str, Any]) -> list[str]:
    """Return the keys that differ from another key only in case."""
    counts = Counter(key.lower() for key in keys)
    return [key for key in keys if counts[key.lower()] > 1]


def _duckdb_type(outlines: list[Any]) -> str:
    """Return the DuckDB type for a field, given its `json_structure` in each sampled object."""
    if any(isinstance(outline, list) for outline in outlines):
        return "JSON[]"
    if not any(isinstance(outline, dict) for outline in outlines):
        return "VARCHAR"
    fields = _values_by_key(outlines)
    if not 0 < len(fields) <= _MAX_FIELDS or _case_duplicates(fields):
        return "MAP(VARCHAR, JSON)"
    return f"STRUCT({', '.join(f'{quote_name(k)} {_duckdb_type(v)}' for k, v in fields.items())})"


def _unwrap_records(space: Workspace, file: File) -> File:
    """If a file is one object that holds a list of records, return that list as JSON Lines."""
    document = _only_object(file)
    tables = dict(_record_lists(document, ""))
    if len(tables) > 1:
        raise RcaError(
            f"{file.name} holds several lists of records: {listing(tables)}. Save the one to read "
            f"as a file of its own, as with jq '{min(tables)}'."
        )
    if not tables:
        return file
    path, rows = tables.popitem()
    space.note(f"Read the records under {path[1:]!r} in {file.name}.")
    copy = space.new_file()
    with copy.open("w", encoding="utf-8") as out:
        out.writelines(json.dumps(row) + "\n" for row in rows)
    return File(file.name, copy)


def _only_object(file: File) -> Any:
    """Return a file's content if it is a single object, else None. Numbers stay as text."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str)
    head = file.head(_HEAD_BYTES).decode(errors="replace").strip()
    with suppress(ValueError, RecursionError):
        if not head.startswith("{") or decoder.raw_decode(head)[1] < len(head):
            return None
    with open_text(file, UTF8) as text, suppress(json.JSONDecodeError, RecursionError):
        return decoder.decode(text.read())
    return None


def _record_lists(value: Any, path: str) -> Iterator[tuple[str, list[Any]]]:
    """Yield each list of objects nested in a value, with its dotted path."""
    if isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
        yield path, value
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield from _record_lists(inner, f"{path}.{key}")


def _as_utf8(space: Workspace, file: File, encoding: str) -> File:
    """Return a scratch copy of a file in UTF-8, without a byte order mark."""
    copy = space.new_file()
    with open_text(file, encoding) as text, copy.open("w", encoding="utf-8", newline="") as out:
        shutil.copyfileobj(text, out)
    return File(file.name, copy)
