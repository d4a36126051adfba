"""Results as plain data. Their views are in `reports`."""
