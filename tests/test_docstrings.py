"""Every example in a docstring runs, and prints what it says it prints."""

import doctest
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import make_api
import pytest

PACKAGES = ["rca_shapley", "rca_baselines", "rca_adapters", "rca_datasets", "rca_experiments"]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def modules_with_examples():
    for package in PACKAGES:
        folder = Path(find_spec(package).origin).parent
        for path in sorted(folder.rglob("*.py")):
            if ">>> " in path.read_text(encoding="utf-8"):
                parts = path.relative_to(folder.parent).with_suffix("").parts
                yield ".".join(parts).removesuffix(".__init__")


@pytest.mark.parametrize("module", list(modules_with_examples()))
def test_examples(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    on_api_page = {each.__doc__ for m in make_api.MODULES for each in make_api.public(m).values()}
    runner = doctest.DocTestRunner(optionflags=FLAGS, verbose=False)
    for test in doctest.DocTestFinder().find(import_module(module)):
        if test.docstring in on_api_page:
            # Readers copy these from the page, so they get none of the module's names.
            test.globs = {"__name__": "__main__"}
        runner.run(test)
    assert runner.tries and not runner.failures
