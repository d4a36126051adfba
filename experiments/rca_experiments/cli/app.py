"""The commands of rca-bench, in the order that --help lists them."""

from typer import Typer

from rca_experiments.cli import searches, studies

app = Typer(
    name="rca-bench",
    help="Reproduce the paper's experiments, and compare root-cause searches on labelled cases.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    searches.rq4,
    searches.run,
    searches.compare,
    searches.score,
    searches.tune,
    searches.leaderboard,
    searches.export,
    studies.rq1,
    studies.rq2,
    studies.rq3,
    studies.forecast,
    studies.ablation,
    studies.speed,
):
    app.command()(command)
