"""The commands of the smaller studies. Each imports what it needs, so that --help is quick."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rca_experiments.cli import options as o

if TYPE_CHECKING:
    import pandas as pd

    from rca_experiments.reporting.document import Document

_Seed = Annotated[int, Option(min=0, metavar="N", help="Seeds the simulation.")]
_Data = Annotated[
    Path | None, Option(metavar="DIR", help="Holds the public data. Default: RCA_SHAPLEY_DATA.")
]
_Runs = Annotated[int, Option(min=2, metavar="N", help="Simulations for each point.")]


def rq1(out: o.Out = Path("results/rq1"), runs: _Runs = 100, seed: _Seed = 0) -> None:
    """Replay RQ1: the error of Expected Shapley against the number of references."""
    from rca_experiments.studies import rq1 as study

    table = study.simulate(runs=runs, seed=seed)
    _publish(out, study.report(table, runs), table)


def rq2(out: o.Out = Path("results/rq2"), runs: _Runs = 20, seed: _Seed = 0) -> None:
    """Replay RQ2: finding the faulty pages behind a drop in distinct users."""
    from rca_experiments.studies import rq2 as study

    table = study.simulate(runs=runs, seed=seed)
    _publish(out, study.report(table, runs), table)


def rq3(out: o.Out = Path("results/rq3")) -> None:
    """Replay RQ3: Simpson's paradox in the Berkeley admissions."""
    from rca_experiments.studies import rq3 as study

    table = study.contributions()
    _publish(out, study.report(table), table)


def forecast(
    out: o.Out = Path("results/forecast"),
    data: _Data = None,
    periods: Annotated[int, Option(min=1, metavar="N", help="Periods of each table.")] = 60,
) -> None:
    """Measure the error of the reference "expected" on the real tables."""
    from rca_experiments.studies import forecasts as study

    table = study.measure(data, periods=periods)
    _publish(out, study.report(table), table)


def ablation(
    out: o.Out = Path("results/ablation"),
    data: _Data = None,
    cases: Annotated[
        int | None, Option(min=1, metavar="N", help="The most cases of each dataset.")
    ] = None,
) -> None:
    """Measure each of sift's rules by switching it off."""
    from rca_experiments.studies import ablation as study

    table = study.measure(data, cases=cases)
    _publish(out, study.report(table), table)


def speed(
    out: o.Out = Path("results/speed"),
    data: _Data = None,
    only: Annotated[
        list[str] | None,
        Option(
            metavar="GROUP",
            help="startup, scan, history, growth, postgres, spark, cells, samplers, arrays, "
            "searches or sift.",
        ),
    ] = None,
    scale: Annotated[
        float, Option(min=1e-4, max=1, help="Shrink the data, for a quick look.")
    ] = 1.0,
) -> None:
    """Time each kind of work beside its yardstick, with peak memory.

    In full it takes about ten minutes on two cores, and 2 GB of temporary files.
    """
    from rca_experiments.studies.speed import benchmark

    table = benchmark.measure(only or [], scale=scale, data=data)
    _publish(out, benchmark.report(table, scale), table)


def _publish(out: Path, document: "Document", table: "pd.DataFrame") -> None:
    from rca_experiments.reporting.layouts import show
    from rca_experiments.saving import save_report

    save_report(out, document, {"summary.csv": table})
    show(document, out, whole=True)
