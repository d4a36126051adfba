"""The seam to the engines: the `Table` protocol, each `Dialect`, and expressions as SQL."""
