"""Labelled cases from a table that has no labels, made by putting faults into it."""
