"""Opening a user's files or in-memory data as one table that DuckDB can scan."""
