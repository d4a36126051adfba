"""The seam for root-cause searches."""

from rca_shapley.search.base import Alternative, Search, check_sum_or_ratio, run_search

__all__ = ["Alternative", "Search", "check_sum_or_ratio", "run_search"]
