"""The rca-bench command."""

__all__ = ["main"]


def main() -> None:
    from rca_experiments.cli.app import app
    from rca_shapley.cli.running import run_app

    run_app(app)
