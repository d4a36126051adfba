"""The conformance kit: checks that any search or attributor should pass."""

from rca_shapley.testing.kit import (
    ConformanceError,
    check_attributor,
    check_search,
    parametrize_with_checks,
)

__all__ = ["ConformanceError", "check_attributor", "check_search", "parametrize_with_checks"]
