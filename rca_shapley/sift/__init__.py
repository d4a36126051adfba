"""Our own search."""

from rca_shapley.sift.search import Sift

__all__ = ["Sift"]
