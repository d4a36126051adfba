"""Opening whatever holds a user's rows as one table that DuckDB can scan."""

from rca_shapley.reading.opening import open_file, open_table
from rca_shapley.reading.sql import quote_name, quote_text
from rca_shapley.reading.table import Table

__all__ = ["Table", "open_file", "open_table", "quote_name", "quote_text"]
