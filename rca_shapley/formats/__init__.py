"""The file formats that root-cause tools share: cause strings, leaf files and result files."""

from rca_shapley.cube.segments import format_causes, parse_causes
from rca_shapley.formats.leaves import read_leaves, write_leaves
from rca_shapley.formats.results import (
    SqueezeResult,
    read_riskloc_table,
    read_squeeze_results,
    write_riskloc_table,
    write_squeeze_results,
)

__all__ = [
    "SqueezeResult",
    "format_causes",
    "parse_causes",
    "read_leaves",
    "read_riskloc_table",
    "read_squeeze_results",
    "write_leaves",
    "write_riskloc_table",
    "write_squeeze_results",
]
