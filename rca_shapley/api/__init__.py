"""The public functions, one to a file. Each joins the steps from a source to a result."""
