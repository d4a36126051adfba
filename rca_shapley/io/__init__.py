"""Opening whatever holds a user's rows as one table that DuckDB can scan."""

from rca_shapley.io.open import open_file, open_table
from rca_shapley.io.table import Table
from rca_shapley.sql.identifiers import quote_name, quote_text

__all__ = ["Table", "open_file", "open_table", "quote_name", "quote_text"]
