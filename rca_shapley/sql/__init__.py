"""Where rows are aggregated, and the SQL in which engines differ."""
