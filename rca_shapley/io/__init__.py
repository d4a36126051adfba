"""Open a user's files or in-memory data as one table that DuckDB can scan."""

from rca_shapley.io.open import open_table

__all__ = ["open_table"]
