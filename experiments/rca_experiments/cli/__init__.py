"""The rca-bench command."""

from rca_shapley.errors import needs_dependencies

__all__ = ["main"]


def main() -> None:
    with needs_dependencies("rca-bench"):
        from rca_experiments.cli.app import app
        from rca_shapley.cli.running import run_app

    run_app(app)
