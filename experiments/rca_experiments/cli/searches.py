"""The commands that run, grade and compare searches.

Each imports what it needs, so that --help is quick.
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rca_experiments.cli import options as o
from rca_experiments.cli.options import Source
from rca_shapley.cli.arguments import parse_params
from rca_shapley.cli.options import grouped
from rca_shapley.errors import RcaError, check_choice

_Protocol = Annotated[
    str, Option(metavar="paper|corrected", help="How cases are shown and graded.")
]


def rq4(
    data: Annotated[
        Path | None,
        Option(metavar="DIR", help="The incidents: one folder, or a copy of their repository."),
    ] = None,
    download: Annotated[
        bool, Option("--download", help="Fetch the incidents (13 MB) into your cache.")
    ] = False,
    protocol: Annotated[
        list[str] | None, Option(metavar="paper|corrected", help="The default is both.")
    ] = None,
    out: o.Out = Path("results/rq4"),
    search: Annotated[list[str] | None, Option(metavar="NAME", help="Only this search.")] = None,
    scorer: Annotated[list[str] | None, Option(metavar="NAME", help="Only this scorer.")] = None,
    controls: Annotated[
        bool, Option("--controls", help="Add every control: one-step, rescaled and rate-mix.")
    ] = False,
    cases: o.Cases = None,
    split: o.Split = None,
    repeats: o.Repeats = 1,
    seed: o.Seed = 0,
    jobs: o.Jobs = None,
    time_limit: o.TimeLimit = o.TIME_LIMIT,
    resume: o.Resume = True,
) -> None:
    """Replay the paper's RQ4: five searches, with and without Shapley values, on 135 incidents.

    With no data given or cached, it runs on simulated incidents.

    Example: rca-bench rq4 --download --protocol paper
    """
    from rca_experiments.harness.runner import Settings
    from rca_experiments.studies import rq4 as command

    protocols = tuple(dict.fromkeys(protocol or ("paper", "corrected")))
    settings = Settings(
        protocols=protocols, repeats=repeats, seed=seed, time_limit=time_limit, jobs=jobs
    )
    found = command.find_incidents(data, download=download, cases=cases, split=split, seed=seed)
    command.rq4(
        *found,
        settings,
        out,
        searches=search or (),
        scorers=scorer or (),
        controls=controls,
        resume=resume,
    )


@grouped
def run(
    dataset: o.DatasetName,
    source: Source,
    search: o.Searches = None,
    scorer: o.Scorers = None,
    param: o.Params = None,
    out: o.Out = Path("results/run"),
    protocol: _Protocol = "corrected",
    repeats: o.Repeats = 1,
    jobs: o.Jobs = None,
    time_limit: o.TimeLimit = o.TIME_LIMIT,
    resume: o.Resume = True,
) -> None:
    """Run searches on a dataset and grade them. The default search is sift.

    Example: rca-bench run --dataset poisson --search sift --search my.py:MySearch

    On your own table: rca-bench run --dataset log.parquet -m 'avg(failed)' -b site,os -p day
    """
    from rca_experiments.commands import run as command
    from rca_experiments.harness.entrant import make_entrants
    from rca_experiments.harness.runner import Settings

    settings = Settings(
        protocols=[protocol], repeats=repeats, seed=source.seed, time_limit=time_limit, jobs=jobs
    )
    entrants = make_entrants(search or ["sift"], scorer or ["original"], parse_params(param or ()))
    found = source.load(dataset)
    command.run(found, entrants, settings, out, resume=resume)


@grouped
def tune(
    dataset: o.DatasetName,
    source: Source,
    search: Annotated[str, Option(metavar="NAME", help="A name or file.py:Class.")],
    grid: Annotated[
        list[str], Option(metavar="NAME=A,B,…", help="A parameter's values. Repeat it for several.")
    ],
    scorer: Annotated[
        str, Option(metavar="NAME", help="original, an attributor, or file.py:Class.")
    ] = "original",
    param: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="A parameter that stays fixed.")
    ] = None,
    folds: Annotated[
        int | None, Option(metavar="N", help="Up to 5 by default. Related cases share one.")
    ] = None,
    out: o.Out = Path("results/tune"),
    jobs: o.Jobs = None,
    time_limit: o.TimeLimit = o.TIME_LIMIT,
    resume: o.Resume = True,
) -> None:
    """Search a grid of parameters, and report the F1 on folds that did not choose them.

    Only the development split is used, if there is one. --split all takes every case.

    Example: rca-bench tune --dataset robustspot --search my.py:MySearch --grid depth=1,2,3
    """
    from rca_experiments.commands import tune as command
    from rca_experiments.harness.entrant import make_entrants
    from rca_experiments.harness.runner import Settings

    settings = Settings(seed=source.seed, time_limit=time_limit, jobs=jobs)
    (entrant,) = make_entrants([search], [scorer], parse_params(param or ()))
    found = (replace(source, split=None) if source.split == "all" else source).load(dataset)
    if source.split is None and any(case.split == "development" for case in found):
        found = replace(source, split="development").load(dataset)
    command.tune(
        found, entrant, command.parse_grid(grid), settings, out, folds=folds, resume=resume
    )


@grouped
def leaderboard(
    source: Source,
    dataset: Annotated[
        list[str] | None, Option(metavar="NAME_OR_DIR", help="Only this dataset. Repeatable.")
    ] = None,
    search: o.Searches = None,
    markdown: Annotated[
        Path | None,
        Option(metavar="FILE", help="Also write the main table and chart to this page."),
    ] = None,
    out: o.Out = Path("results/leaderboard"),
    jobs: o.Jobs = None,
    time_limit: o.TimeLimit = 120.0,
    tune: Annotated[bool, Option(help="Also tune each search on its grid.")] = True,
    resume: Annotated[
        bool, Option(help="Keep earlier runs in --out whose search and case have not changed.")
    ] = True,
) -> None:
    """Run every search on every dataset, with its defaults and tuned, and rank them.

    It takes about ten minutes on two cores. H, which takes far longer, runs only if named.

    Example: rca-bench leaderboard --dataset L --dataset poisson --cases 20
    """
    from rca_experiments.harness.runner import Settings
    from rca_experiments.leaderboard import command

    settings = Settings(seed=source.seed, time_limit=time_limit, jobs=jobs)
    entrants = command.gather_entrants(search or ())
    if source.measure is not None and not dataset:
        raise RcaError("Name the table to put faults into with --dataset.")
    chosen = command.gather_datasets(
        dataset or (),
        lambda name, cases, split: replace(source, cases=cases, split=split).load(name),
        cases=source.cases,
        split=source.split,
        root=source.data,
    )
    authors = None if search else command.authors_file(source.data)
    command.leaderboard(
        chosen, entrants, settings, out, authors=authors, page=markdown, tune=tune, resume=resume
    )


@grouped
def score(
    answers: Annotated[
        list[Path],
        Argument(help="A CSV of case and cause, Squeeze's JSON (or a folder), or RiskLoc's table."),
    ],
    dataset: o.DatasetName,
    source: Source,
    name: Annotated[
        str | None, Option("--name", help="What to call the program. Default: the file's name.")
    ] = None,
    out: o.OptionalOut = None,
) -> None:
    """Grade the answers of a program in any language.

    Example: rca-bench score answers.csv --dataset robustspot
    """
    from rca_experiments.commands import score as command

    graded, unlimited = source.load(dataset), replace(source, cases=None, split=None)
    whole = graded if source == unlimited else unlimited.load(dataset)
    command.score(answers, graded, whole, name=name or answers[0].resolve().stem, out=out)


def compare(
    results: Annotated[list[Path], Argument(help="Folders of saved results, or their cases.csv.")],
    search: Annotated[
        list[str] | None,
        Option(
            metavar="NAME[/SCORER]", help="Only this search. The first one named is the baseline."
        ),
    ] = None,
    split: o.Split = None,
    out: o.OptionalOut = None,
) -> None:
    """Compare saved results: paired differences in F1, and the cases where searches differ.

    Example: rca-bench compare results/sift results/mine
    """
    from rca_experiments.commands import compare as command

    command.compare(results, search or (), split, out)


@grouped
def export(
    dataset: o.DatasetName,
    source: Source,
    out: Annotated[Path, Option(metavar="DIR", help="A new or empty folder.")],
    protocol: _Protocol = "corrected",
    search: Annotated[
        str, Option(metavar="NAME", help="The search whose input the protocol should give.")
    ] = "hotspot",
    numbered: Annotated[
        bool, Option("--numbered", help="Name the files 1.csv, 2.csv, …, as some programs need.")
    ] = False,
) -> None:
    """Write a dataset as real/predict files, for a program in another language.

    Example: rca-bench export --dataset L --cases 10 --out cases
    """
    from tqdm import tqdm

    from rca_datasets.squeeze import write_squeeze
    from rca_experiments.protocols import PROTOCOLS
    from rca_experiments.saving import make_folder
    from rca_shapley import plugins

    check_choice("protocol", protocol, PROTOCOLS)
    check_choice("search", search, plugins.names(plugins.SEARCHES))
    found = source.load(dataset)
    make_folder(out)
    if any(out.iterdir()):
        raise RcaError(f"The folder {out} is not empty. Choose another --out.")
    cases = [PROTOCOLS[protocol].applied(case, search) for case in found]
    write_squeeze(tqdm(cases, found.name, unit="case", disable=None), out, numbered=numbered)
    print(f"Wrote the cases of {found.name} to {out}", file=sys.stderr)
