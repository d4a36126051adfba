"""The scan: aggregate rows where they are, and bring back only cell summaries."""
