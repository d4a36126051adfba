"""An import path for the readers of `name=value` options, which `cli.arguments` defines."""

from rca_shapley.cli.arguments import parse_params, parse_value, split_params

__all__ = ["parse_params", "parse_value", "split_params"]
