"""The rca-shapley command. Nothing heavy is imported until a command runs."""

__all__ = ["main"]


def main() -> None:
    """Run the command on the process's arguments."""
    from rca_shapley.cli.commands import app
    from rca_shapley.cli.running import run_app

    run_app(app)
