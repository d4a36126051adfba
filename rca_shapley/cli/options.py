"""The options that several commands share, in groups."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass, fields, is_dataclass
from typing import Annotated, Any

from typer import Argument, Option


def option(metavar: str, text: str, *names: str, **more: Any) -> Any:
    """Declare a Typer option with its placeholder, its help text and any flag names."""
    return Option(*names, metavar=metavar, help=text, show_default=False, **more)


CONNECT_VARIABLE = "RCA_SHAPLEY_CONNECT"

Seed = Annotated[int, option("N", "Seeds whatever is sampled. Default: 0.", "--seed")]
Direction = Annotated[
    str, option("up|down|any", "Name only causes that push the measure this way.", "--direction")
]
Holidays = Annotated[
    list[str] | None,
    option(
        "CODE|DATES",
        "Days on which a move is no alarm: a country such as US or DE-BY, or dates with optional "
        "names, such as 2025-12-25=Christmas,2025-12-26.",
        "--holidays",
    ),
]
MinEffect = Annotated[
    str | None,
    option(
        "SIZE", "Name nothing smaller: a number, or a part of the total such as 5%.", "--min-effect"
    ),
]
ExitCode = Annotated[
    bool, Option("--exit-code", help="Exit with 1 if anything is found: for cron and CI.")
]


@dataclass(frozen=True)
class Source:
    """Where the rows are: in files, or in a database's table."""

    files: Annotated[
        list[str] | None,
        Argument(
            metavar="FILE",
            show_default=False,
            help="CSV, TSV, Parquet, JSON Lines or Excel; a quoted glob; or - for standard input. "
            "Two files without --period are the reference and the target.",
        ),
    ] = None
    connect: Annotated[
        str | None,
        option(
            "URL",
            "Instead of files, a database: postgresql+psycopg://user@host/shop. "
            f"Default: ${CONNECT_VARIABLE}.",
        ),
    ] = None
    table: Annotated[
        str | None, option("NAME", "The database's table, such as shop.orders, or a SELECT.")
    ] = None
    dialect: Annotated[
        str | None, option("NAME", "The database's SQL, such as postgres. Default: detected.")
    ] = None


@dataclass(frozen=True)
class Question:
    """What to measure, by which dimensions, in which periods and rows."""

    measure: Annotated[
        str | None,
        option(
            "SQL",
            "Such as 'sum(errors) / count(*) as failures'. A real/predict file needs none.",
            "--measure",
            "-m",
        ),
    ] = None
    part: Annotated[
        list[str] | None,
        option("NAME=SQL", "A part that the measure uses by name. Repeat it for more."),
    ] = None
    by: Annotated[
        list[str] | None,
        option(
            "A,B",
            "Columns, or such as 'weekday(date)'; '' for none. Default: chosen, and named.",
            "--by",
            "-b",
        ),
    ] = None
    period: Annotated[
        str | None,
        option(
            "COLUMN",
            "The column of dates, times or labels; or several: year,month.",
            "--period",
            "-p",
        ),
    ] = None
    reference: Annotated[
        list[str] | None,
        option(
            "VALUE",
            "A period; a range a..b to pool; an offset such as -7d; or expected. Repeat it to "
            "average over several. With no measure, a column of values.",
        ),
    ] = None
    target: Annotated[
        str | None, option("VALUE", "The period, range or column in question. Default: the last.")
    ] = None
    grain: Annotated[
        str | None, option("UNIT", "Bucket times: 5min, hour, day, week, month, quarter, year.")
    ] = None
    where: Annotated[
        list[str] | None,
        option(
            "CONDITION", "Keep only these rows: region=EU, or SQL such as 'price > 10'. Repeatable."
        ),
    ] = None


@dataclass(frozen=True)
class SlicingOptions:
    """How times are cut into periods, and numbers into bins."""

    previous: Annotated[
        int | None,
        option("N", "Compare with the N periods before the target."),
    ] = None
    timezone: Annotated[
        str | None, option("ZONE", "Where days begin, such as Europe/Berlin. Default: UTC.")
    ] = None
    week_start: Annotated[str | None, option("DAY", "The week's first day. Default: Monday.")] = (
        None
    )
    fiscal_start: Annotated[
        str | None, option("MONTH", "The first month of the year and its quarters, such as April.")
    ] = None
    like_for_like: Annotated[
        bool,
        Option("--like-for-like", help="Compare unequal or unfinished periods on equal terms."),
    ] = False
    bins: Annotated[
        list[str] | None,
        option(
            "COLUMN=N", "Split by a numeric column in N bins, or at edges: age=18,35,65.", "--bin"
        ),
    ] = None


@dataclass(frozen=True)
class OutputOptions:
    """In what form the result is written, and where."""

    format: Annotated[
        str | None,
        option("table|json|csv", "Default: table, or what --output ends with.", "-f", "--format"),
    ] = None
    top: Annotated[
        int | None,
        option("N", "Show N segments and 'others'. Default: 10 in a table, all in JSON and CSV."),
    ] = None
    output: Annotated[
        str | None,
        option("FILE", "Write the result here, not to standard output.", "--output", "-o"),
    ] = None
    report: Annotated[str | None, option("FILE.html", "Also write a self-contained page.")] = None
    plot: Annotated[str | None, option("FILE.png", "Also draw a PNG, SVG or PDF.")] = None
    plot_kind: Annotated[
        str | None,
        option("KIND", "waterfall (default), rate_mix, heatmap (explain) or history (localize)."),
    ] = None


@dataclass(frozen=True)
class InputOptions:
    """How the files are read."""

    input_format: Annotated[
        str | None, option("NAME", "csv, parquet, jsonl or xlsx. Default: from the content.")
    ] = None
    encoding: Annotated[str | None, option("NAME", "Such as utf-16, cp1252 or gbk.")] = None
    delimiter: Annotated[str | None, option("MARK", "One character, or tab.")] = None
    decimal: Annotated[str | None, option(".|,", "The decimal mark.")] = None
    date_format: Annotated[
        str | None, option("FORMAT", "dmy, mdy, ymd, or a pattern such as %d/%m/%Y.")
    ] = None
    header_row: Annotated[int | None, option("N", "The line of the column names, from 1.")] = None
    sheet: Annotated[str | None, option("NAME", "A workbook's sheet, by name or number.")] = None
    missing: Annotated[
        list[str] | None, option("TEXT", "Text that stands for a missing number, such as n/a.")
    ] = None
    fill_down: Annotated[
        list[str] | None, option("A,B", "Columns whose empty cells repeat the label above.")
    ] = None
    keep_totals: Annotated[
        bool, Option("--keep-totals", help="Also count rows that add up other rows.")
    ] = False
    memory_limit: Annotated[
        str | None, option("SIZE", "The most memory for the scan, such as 2GB.")
    ] = None


def grouped(command: Callable[..., None], without: Collection[str] = ()) -> Callable[..., None]:
    """Show Typer each field of a command's dataclass parameters as an option of its own.

    The fields in `without` are not offered, and keep their defaults.
    """
    declared = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in declared.items() if is_dataclass(p.annotation)
    }

    def spread(**given: Any) -> None:
        for name, group in groups.items():
            offered = [field.name for field in fields(group) if field.name not in without]
            given[name] = group(**{option: given.pop(option) for option in offered})
        command(**given)

    parameters = [
        each.replace(kind=each.KEYWORD_ONLY)
        for name, own in declared.items()
        for each in (
            inspect.signature(groups[name]).parameters.values() if name in groups else [own]
        )
        if each.name not in without
    ]
    spread.__name__, spread.__doc__ = command.__name__, command.__doc__
    spread.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {each.name: each.annotation for each in parameters}
    return spread
