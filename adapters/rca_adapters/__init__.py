"""Scoring modules built on an attributor, and drop-in scorers."""
