"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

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
