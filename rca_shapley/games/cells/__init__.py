"""Cell summaries: enough of each segment's rows to aggregate any mix of two periods."""
