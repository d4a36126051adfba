"""A document laid out for the terminal, as Markdown, as LaTeX tables, and as one HTML page."""
