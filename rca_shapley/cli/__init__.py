"""The rca-shapley command. Nothing heavy is imported until a command runs."""

from rca_shapley.cli.collector import collector_paused
from rca_shapley.errors import needs_dependencies

__all__ = ["main"]


def main() -> None:
    """Run the command on the process's arguments."""
    with collector_paused():
        with needs_dependencies("rca-shapley"):
            from rca_shapley.cli.commands import app
            from rca_shapley.cli.running import run_app

        run_app(app)
