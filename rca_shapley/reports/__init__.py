"""Showing results: sentences, tables, JSON, CSV, plots and pages."""
