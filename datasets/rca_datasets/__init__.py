"""Labelled cases: loaders, generators, and faults put into real tables."""

try:
    from rca_datasets.case import Case, Dataset
    from rca_datasets.dataset import load_dataset
    from rca_datasets.tables.cases import table_cases
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"rca_datasets needs {error.name}. Install rca-shapley with its dependencies: run "
        "`pip install .` in its folder, without --no-deps.",
        name=error.name,
    ) from error

__all__ = ["Case", "Dataset", "load_dataset", "table_cases"]
