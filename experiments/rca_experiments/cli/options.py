"""The options that several commands share, among them those that say where cases come from."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from rca_shapley.cli.arguments import question_arguments
from rca_shapley.cli.options import Question, option
from rca_shapley.errors import RcaError

if TYPE_CHECKING:
    from rca_datasets import Dataset

TIME_LIMIT = 300.0

_RUNNING = "Running"

DatasetName = Annotated[
    str,
    Option(
        "--dataset",
        metavar="NAME_OR_DIR",
        help="A name (flights, robustspot, S, poisson, …), a folder of cases, file.py:function, "
        "or with --measure a table of your own.",
    ),
]
Searches = Annotated[
    list[str] | None,
    Option("--search", metavar="NAME", help="A name or file.py:Class. Repeat it for several."),
]
Scorers = Annotated[
    list[str] | None,
    Option(
        "--scorer",
        metavar="NAME",
        help="original (the default), an attributor, or file.py:Class. Repeat it for several.",
    ),
]
Params = Annotated[
    list[str] | None,
    Option(
        "--param",
        metavar="NAME=VALUE",
        help="A parameter of the search. SEARCH.NAME=VALUE sets it for one of several.",
    ),
]
Out = Annotated[Path, Option("--out", metavar="DIR", help="The folder for results and reports.")]
OptionalOut = Annotated[
    Path | None, Option("--out", metavar="DIR", help="Also write tables and reports here.")
]
Cases = Annotated[
    int | None, Option("--cases", metavar="N", help="Generate, or take the first, N cases.")
]
Split = Annotated[
    str | None, Option("--split", metavar="NAME", help="Only this split: development or test.")
]
Seed = Annotated[int, Option("--seed", metavar="N", help="Seeds generated cases and every search.")]
Repeats = Annotated[
    int, Option("--repeats", metavar="N", help="Run each search with N seeds, and show the spread.")
]
Jobs = Annotated[
    int | None,
    Option(
        "--jobs",
        "--workers",
        "-j",
        metavar="N",
        help="Worker processes. The default is all cores, or as many as memory allows.",
        rich_help_panel=_RUNNING,
    ),
]
TimeLimit = Annotated[
    float,
    Option(
        "--time-limit",
        "--timeout",
        metavar="SECONDS",
        help="Stop a search after this long on one case.",
        rich_help_panel=_RUNNING,
    ),
]
Resume = Annotated[
    bool,
    Option(
        "--resume/--no-resume",
        help="Keep the runs that an interrupted command left in --out.",
        rich_help_panel=_RUNNING,
    ),
]


_SELECTING = ("by", "period", "grain", "where")


def _of_table(metavar: str, text: str, *names: str) -> Any:
    return option(metavar, text, *names, rich_help_panel="Cases from your own table")


@dataclass(frozen=True)
class Source:
    """The options that choose a dataset's cases, or make cases from the user's table."""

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
    size: Annotated[
        list[float] | None,
        _of_table(
            "SHARE", "A size of fault. Repeat it for several. Default: 1, 0.5, 0.25 and 0.1."
        ),
    ] = None
    max_causes: Annotated[
        int | None, _of_table("N", "The most faulty segments in a case. Default: 3.")
    ] = None

    def __post_init__(self) -> None:
        if self.data is not None and not self.data.expanduser().is_dir():
            raise RcaError(f"There is no folder {self.data}.")
        for name in (*_SELECTING, "severity", "size", "max_causes"):
            if self.measure is None and getattr(self, name) is not None:
                flag = name.replace("_", "-")
                raise RcaError(f"--{flag} is for making cases from a table. Give --measure too.")

    def load(self, name: str) -> "Dataset":
        from rca_datasets import load_dataset, table_cases
        from rca_datasets.dataset import find_public
        from rca_datasets.tables.cases import MAX_CAUSES, SIZES, TABLES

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
            sizes=self.size or SIZES,
            max_causes=MAX_CAUSES if self.max_causes is None else self.max_causes,
            seed=self.seed,
        )
