"""Open a user's files or in-memory data as one table that DuckDB can scan."""

from rca_shapley.io.open import open_file, open_table
from rca_shapley.io.table import DuckDBTable
from rca_shapley.sql.identifiers import quote_name, quote_text

__all__ = ["DuckDBTable", "open_file", "open_table", "quote_name", "quote_text"]
