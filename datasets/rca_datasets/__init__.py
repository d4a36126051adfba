"""Labelled cases: loaders and generators."""
