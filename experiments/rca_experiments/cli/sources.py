"""The options that say where cases come from, and the dataset that they give."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from rca_shapley.cli.arguments import question_arguments
from rca_shapley.cli.options import Question, option
from rca_shapley.errors import RcaError

if TYPE_CHECKING:
    from rca_datasets import Dataset

_SELECTING = ("by", "period", "grain", "where")


def _of_table(metavar: str, text: str, *names: str) -> Any:
    return option(metavar, text, *names, rich_help_panel="Cases from your own table")


@dataclass(frozen=True)
class Source:
    cases: Annotated[int | None, option("N", "Make, or take the first, N cases.")] = None
    split: Annotated[str | None, option("NAME", "Only this split: development or test.")] = None
    seed: Annotated[int, option("N", "Seeds made cases and every search. Default: 0.")] = 0
    data: Annotated[
        Path | None,
        option("DIR", "Holds tables/, robustspot/ and squeeze-b0/. Default: RCA_SHAPLEY_DATA."),
    ] = None
    measure: Annotated[
        str | None,
        _of_table(
            "SQL",
            "A sum, count, rate or average. With it, --dataset is a table to put faults into.",
            "--measure",
            "-m",
        ),
    ] = None
    by: Annotated[list[str] | None, _of_table("A,B", "The dimensions.", "--by", "-b")] = None
    period: Annotated[
        str | None, _of_table("COLUMN", "The column of dates or times.", "--period", "-p")
    ] = None
    grain: Annotated[str | None, _of_table("UNIT", "Bucket times: 5min, hour, day, …")] = None
    where: Annotated[list[str] | None, _of_table("CONDITION", "Keep only these rows.")] = None
    severity: Annotated[
        float | None, _of_table("SHARE", "Scale every fault down, as in 0.5. Default: 1.")
    ] = None

    def __post_init__(self) -> None:
        if self.data is not None and not self.data.expanduser().is_dir():
            raise RcaError(f"There is no folder {self.data}.")
        for name in (*_SELECTING, "severity"):
            if self.measure is None and getattr(self, name) is not None:
                raise RcaError(f"--{name} is for making cases from a table. Give --measure too.")

    def load(self, name: str) -> "Dataset":
        from rca_datasets import load_dataset, table_cases
        from rca_datasets.dataset import find_public
        from rca_datasets.tables.public import TABLES

        if self.measure is None:
            return load_dataset(
                name, cases=self.cases, split=self.split, seed=self.seed, root=self.data
            )
        if self.split is not None:
            raise RcaError("Cases from a table have no splits. Leave the split out.")
        if name == "-":
            raise RcaError("Each case reads the table again, so it must be a file, not a pipe.")
        asked = question_arguments(Question(**{key: getattr(self, key) for key in _SELECTING}))
        return table_cases(
            find_public(name, self.data) if name in TABLES else name,
            self.measure,
            **{key: asked[key] for key in _SELECTING},
            cases=self.cases,
            severity=1.0 if self.severity is None else self.severity,
            seed=self.seed,
        )
