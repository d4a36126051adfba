"""Run the tutorial, store its outputs, and take the README's picture: `make tutorial`."""

import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient

DOCS = Path(__file__).resolve().parent
TUTORIAL = DOCS / "tutorial.ipynb"


def store_outputs(folder: str) -> None:
    """Run the notebook in a folder, and save it with its text and plots."""
    notebook = nbformat.read(TUTORIAL, as_version=4)
    metadata = notebook.metadata.copy()
    resources = {"metadata": {"path": folder}}
    NotebookClient(notebook, record_timing=False, resources=resources).execute()
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            output.data.pop("text/html", None)  # Viewers strip its styles, and it hides the text.
    notebook.metadata = metadata
    nbformat.write(notebook, TUTORIAL)


def take_picture(page: Path, picture: Path) -> None:
    """Save the top of a page as a PNG."""
    flags = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1100,1380"]
    command = ["chromium", *flags, f"--screenshot={picture}", page.as_uri()]
    subprocess.run(command, check=True, capture_output=True)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        store_outputs(scratch)
        take_picture(Path(scratch) / "cancelled.html", DOCS / "images" / "page.png")
