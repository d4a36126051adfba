"""The commands that work on files: grading, comparing and exporting."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rca_experiments.cli import options as o
from rca_experiments.cli.sources import Source
from rca_shapley.cli.options import grouped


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
    out: o.OptionalOut = None,
) -> None:
    """Compare saved results: paired differences in F1, and the cases where searches differ.

    Example: rca-bench compare results/sift results/mine
    """
    from rca_experiments.commands import compare as command

    command.compare(results, search or (), out)


@grouped
def export(
    dataset: o.DatasetName,
    source: Source,
    out: Annotated[Path, Option(metavar="DIR", help="A new or empty folder.")],
) -> None:
    """Write a dataset as real/predict files, for a program in another language.

    Example: rca-bench export --dataset L --cases 10 --out cases
    """
    from tqdm import tqdm

    from rca_datasets.squeeze import write_squeeze
    from rca_experiments.saving import make_folder
    from rca_shapley.errors import RcaError

    found = source.load(dataset)
    make_folder(out)
    if any(out.iterdir()):
        raise RcaError(f"The folder {out} is not empty. Choose another --out.")
    write_squeeze(tqdm(found, found.name, unit="case", disable=None), out)
    print(f"Wrote the cases of {found.name} to {out}", file=sys.stderr)
