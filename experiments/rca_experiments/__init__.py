"""Protocols, runner, metrics and the rca-bench command."""
