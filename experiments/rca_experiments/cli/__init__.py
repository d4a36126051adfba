"""The rca-bench command."""

__all__ = ["main"]


def main() -> None:
    try:
        from rca_experiments.cli.app import app
        from rca_shapley.cli.running import run_app
    except ModuleNotFoundError as error:
        raise SystemExit(
            f"rca-bench needs {error.name}. Install rca-shapley with its dependencies: run "
            "`pip install .` in its folder, without --no-deps."
        ) from None

    run_app(app)
