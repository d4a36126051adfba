"""Results for other programs: strict JSON and CSV. docs/results.md describes the formats."""

import json
import re

from rca_shapley.output import UNPRINTABLE, csv_text
from rca_shapley.reports.csv_tables import table_of
from rca_shapley.reports.json_records import record_of
from rca_shapley.reports.tables import Result

# Python indents JSON several times slower than it writes it, and nobody reads so much.
_MOST_INDENTED_ROWS = 10_000


def to_json(result: Result, *, top: int | None = None) -> str:
    """Strict JSON, ending in a newline. With `top`, the rest is folded into one row."""
    record = record_of(result, top=top)
    indent = 2 if len(record.get("contributions", ())) <= _MOST_INDENTED_ROWS else None
    text = json.dumps(record, indent=indent, ensure_ascii=False, allow_nan=False)
    if not text.isascii():
        text = UNPRINTABLE.sub(_json_escape, text)
    return text + "\n"


def to_csv(result: Result, *, top: int | None = None) -> str:
    """A row for each contribution, cause or incident. `top` keeps the largest."""
    return csv_text(table_of(result, top))


def _json_escape(found: re.Match[str]) -> str:
    # A newline inside a string is escaped already, so this one is indentation.
    return found[0] if found[0] == "\n" else f"\\u{ord(found[0]):04x}"
