"""The seam for root-cause searches."""

from rca_shapley.search.base import Alternative, Search, Span, check_sum_or_ratio, run_search

__all__ = ["Alternative", "Search", "Span", "check_sum_or_ratio", "run_search"]
