"""Reports that derive from the results table, for the terminal, Markdown and HTML."""
