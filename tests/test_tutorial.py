"""The tutorial runs in a real kernel, shows what its text says, and stores its outputs."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

TUTORIAL = Path(__file__).parents[1] / "docs" / "tutorial.ipynb"
CLAIMS = """
assert sorted(str(cause.segment) for cause in where.causes) == ["carrier=AA", "carrier=MQ"]
assert (quiet.verdict, quiet.causes) == ("usual", [])
starts = {(str(each.segment), each.start) for each in found.incidents}
assert {("carrier=MQ", "2013-04-16"), ("", "2013-02-08")} <= starts
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    # A user's own kernel named python3, or their start-up files, must not take part.
    for variable in ("JUPYTER_DATA_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(variable, str(tmp_path / variable))
    return tmp_path


def summaries(notebook):
    """Return the first paragraph of each result that is shown."""
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    texts = [output.get("data", {}).get("text/plain", "") for output in outputs]
    return [text.split("\n\n")[0].split() for text in texts if text.startswith("cancelled ")]


def test_the_tutorial_runs(folder):
    notebook = nbformat.read(TUTORIAL, as_version=4)
    stored = summaries(notebook)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS))
    NotebookClient(notebook, resources={"metadata": {"path": folder}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3
    assert len(stored) == 3
    assert summaries(notebook) == stored, "Run `make tutorial`."
    assert "carrier=AA" in (folder / "cancelled.html").read_text(encoding="utf-8")
    assert "2013-04-16" in (folder / "incidents.html").read_text(encoding="utf-8")
