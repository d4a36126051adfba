"""The subcommands: explain, localize, incidents, demo and query.

Each one's docstring is its help text.
"""

import shlex
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

import rca_shapley as rca
from rca_shapley.cli import arguments
from rca_shapley.cli.options import (
    Direction,
    ExitCode,
    Holidays,
    InputOptions,
    MinEffect,
    OutputOptions,
    Question,
    Seed,
    SlicingOptions,
    Source,
    grouped,
    option,
)
from rca_shapley.cli.running import tell
from rca_shapley.errors import RcaError

_EXIT_FOUND = 1
_REFERENCE_OPTIONS = ("reference", "previous", "like_for_like")
_LOCALIZE_PLOTS = ("waterfall", "rate_mix", "history")

# Plain help starts several times faster than rich's, and shows brackets as they are.
app = Typer(
    name="rca-shapley",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"rca-shapley {rca.__version__}")
        raise Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Why did this metric change, and where?

    \b
    Examples:
      rca-shapley demo
      rca-shapley explain sales.csv --measure 'sum(revenue)' --by region --period month
      rca-shapley localize log.parquet -m 'avg(failed)' -p time --grain 5min --report where.html
    """


@app.command()
@grouped
def explain(
    source: Source,
    question: Question,
    slicing: SlicingOptions,
    *,
    method: Annotated[
        str,
        option(
            "NAME",
            "auto (default), linear, aumann, riemann, exact, permutation, kernel, one-step or "
            "rate-mix.",
        ),
    ] = "auto",
    players: Annotated[
        str, option("WHO", "Split over both (default), segments or submeasures.")
    ] = "both",
    budget: Annotated[int | None, option("N", "The most coalitions a sampler evaluates.")] = None,
    seed: Seed = 0,
    showing: OutputOptions,
    reading: InputOptions,
) -> None:
    """Split a measure's change over segments and sub-measures.

    \b
    Examples:
      rca-shapley explain sales.csv --measure 'sum(revenue)' --by region,plan --period month
      rca-shapley explain before.csv after.csv -m 'sum(orders) / sum(visits)' --report why.html
      rca-shapley explain 'logs/*.csv.gz' -m 'quantile(ms, 0.95)' -b host -p time --grain hour
      rca-shapley explain --connect sqlite:///shop.db --table sales -m 'sum(revenue)' -p month
    """
    from rca_shapley.cli.delivery import deliver

    own: dict[str, Any] = {"method": method, "players": players, "budget": budget, "seed": seed}
    work = partial(rca.explain, **_shared_arguments(source, question, slicing, reading), **own)
    deliver(
        work,
        showing,
        inputs=arguments.input_files(source),
        plots=("waterfall", "rate_mix", "heatmap"),
    )


@app.command()
@grouped
def localize(
    source: Source,
    question: Question,
    slicing: SlicingOptions,
    *,
    direction: Direction = "any",
    holidays: Holidays = None,
    min_effect: MinEffect = None,
    search: Annotated[
        str,
        option(
            "NAME",
            "sift (default), hotspot, squeeze, autoroot, r_adtributor, robustspot, adtributor, "
            "psqueeze, riskloc, tree, excess_share, risk_ratio, or an installed plug-in.",
        ),
    ] = "sift",
    scorer: Annotated[
        str, option("NAME", "original (default), or a method that replaces the search's score.")
    ] = "original",
    param: Annotated[list[str] | None, option("NAME=VALUE", "A parameter of the search.")] = None,
    exit_code: ExitCode = False,
    seed: Seed = 0,
    showing: OutputOptions,
    reading: InputOptions,
) -> None:
    """Find the few segments behind a measure's change.

    \b
    Examples:
      rca-shapley localize log.csv --measure 'sum(errors) / sum(requests)' --period minute
      rca-shapley localize log.parquet -m 'count(*)' -p time --grain 5min --direction down
      rca-shapley localize real_and_predict.csv --search squeeze --scorer aumann --format json
    """
    from rca_shapley.cli.delivery import deliver

    own: dict[str, Any] = {"search": search, "scorer": scorer, "direction": direction, "seed": seed}
    own |= {"holidays": arguments.parse_holidays(holidays), "min_effect": min_effect}
    own["params"] = arguments.parse_params(param or [])
    work = partial(rca.localize, **_shared_arguments(source, question, slicing, reading), **own)
    where = deliver(work, showing, inputs=arguments.input_files(source), plots=_LOCALIZE_PLOTS)
    if exit_code and where.causes:
        raise Exit(_EXIT_FOUND)


@app.command()
@partial(grouped, without=(*_REFERENCE_OPTIONS, "plot_kind"))
def incidents(
    source: Source,
    question: Question,
    slicing: SlicingOptions,
    *,
    direction: Direction = "any",
    holidays: Holidays = None,
    min_effect: MinEffect = None,
    since: Annotated[
        str | None,
        option("VALUE", "List only incidents that reach this period or offset, such as -1d."),
    ] = None,
    exit_code: ExitCode = False,
    showing: OutputOptions,
    reading: InputOptions,
) -> None:
    """List the incidents in a history: each one's segment, kind, start, end and effect.

    \b
    Examples:
      rca-shapley incidents flights.parquet -m 'avg(cancelled)' -b origin,carrier -p date
      rca-shapley incidents log.csv -m 'count(*)' -p time --grain hour --report incidents.html
      rca-shapley incidents log.csv -m 'count(*)' -p time --grain hour --since -1d --exit-code
    """
    from rca_shapley.cli.delivery import deliver

    given = _shared_arguments(source, question, slicing, reading)
    given = {name: value for name, value in given.items() if name not in _REFERENCE_OPTIONS}
    given |= {"direction": direction, "min_effect": min_effect, "since": since}
    given["holidays"] = arguments.parse_holidays(holidays)
    work = partial(rca.incidents, **given)
    found = deliver(work, showing, inputs=arguments.input_files(source), plots=("timeline",))
    if exit_code and not found._settled:
        raise Exit(_EXIT_FOUND)


@app.command()
@grouped
def demo(
    *,
    save: Annotated[
        str | None, option("FILE.csv", "Also save the data, to try the other commands on.")
    ] = None,
    showing: OutputOptions,
) -> None:
    """Find a fault in built-in simulated data.

    \b
    Examples:
      rca-shapley demo --report demo.html
      rca-shapley demo --save shop.csv
    """
    from rca_shapley.cli.delivery import check_destinations, deliver
    from rca_shapley.cli.demo import MEASURE, checkout_week
    from rca_shapley.output import csv_text, write_text

    outputs = {"--output": showing.output, "--report": showing.report, "--plot": showing.plot}
    check_destinations(outputs | {"--save": save}, [])
    week = checkout_week()

    def work() -> rca.Localization:
        where = rca.localize(week, MEASURE, by=["region", "device", "payment"], period="day")
        note = "The data is simulated: a shop's week, with wallet payments failing on Android."
        return replace(where, explanation=replace(where.explanation, notes=(note, *where.notes)))

    deliver(work, showing, inputs=[], plots=_LOCALIZE_PLOTS)
    if save is not None:
        write_text(save, csv_text(week))
        tell(f"Wrote {save}")
    file = shlex.quote(save or "FILE")
    tell(f"\nThe same on a file: rca-shapley localize {file} --measure '{MEASURE}' --period day")


@app.command()
@partial(grouped, without=("previous", "timezone", "like_for_like", "bins"))
def query(
    table: Annotated[str, Argument(metavar="TABLE", help="Such as shop.orders.")],
    question: Question,
    slicing: SlicingOptions,
    *,
    dialect: Annotated[
        str, option("NAME", "Such as bigquery, snowflake, postgres, redshift, spark or duckdb.")
    ],
) -> None:
    """Print the SQL that aggregates a warehouse table.

    Run it there, save the result, and give that file to explain or localize with the same
    --measure, --by and --period.

    \b
    Example:
      rca-shapley query shop.orders --dialect bigquery -m 'avg(total)' -b region -p day
    """
    given = arguments.question_arguments(question)
    if lacking := [f"--{name}" for name in ("measure", "by", "period") if given[name] is None]:
        raise RcaError(f"A query needs {' and '.join(lacking)}: it cannot look at the table.")
    given["period"] = arguments.split_names([given["period"]])
    given |= {"week_start": slicing.week_start, "fiscal_start": slicing.fiscal_start}
    print(rca.warehouse_query(table, dialect=dialect, **given))


def _shared_arguments(
    source: Source, question: Question, slicing: SlicingOptions, reading: InputOptions
) -> dict[str, Any]:
    """Return the keyword arguments that `explain`, `localize` and `incidents` have in common."""
    return {
        "data": arguments.data_argument(source, question),
        **arguments.question_arguments(question),
        **arguments.scan_arguments(slicing, reading),
    }
