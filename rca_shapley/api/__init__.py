"""The front door: one function a file, each joining the steps from a source to a result."""
