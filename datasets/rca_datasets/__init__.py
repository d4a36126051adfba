"""Labelled cases: loaders and generators."""

from rca_datasets.case import Case
from rca_datasets.dataset import Dataset, load_dataset

__all__ = ["Case", "Dataset", "load_dataset"]
