"""Finding the rows that add up other rows, so that nothing is counted twice."""

from rca_shapley.scan.subtotals.scanning import scan_details

__all__ = ["scan_details"]
