"""The rca-shapley command."""
