"""The published root-cause searches, each with its own scoring module."""
