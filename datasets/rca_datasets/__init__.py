"""Labelled cases: loaders, generators, and faults put into real tables."""

from rca_shapley.errors import needs_dependencies

with needs_dependencies(__name__):
    from rca_datasets.case import Case, Dataset
    from rca_datasets.dataset import load_dataset
    from rca_datasets.tables.cases import table_cases

__all__ = ["Case", "Dataset", "load_dataset", "table_cases"]
