"""Every public name is documented, and every example in a docstring prints what it says."""

import doctest
import inspect
import re
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

PACKAGES = ["rca_shapley", "rca_baselines", "rca_adapters", "rca_datasets", "rca_experiments"]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
API_PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
PUBLIC = {
    f"{module.__name__}.{name}": value
    for module in map(import_module, re.findall(r"^::: (\S+)", API_PAGE, re.M))
    for name in module.__all__
    if inspect.isfunction(value := getattr(module, name)) or inspect.isclass(value)
}


def parameters(value):
    try:
        return [name for name in inspect.signature(value).parameters if not name.startswith("_")]
    except ValueError:  # A subclass of a built-in type has no signature.
        return []


def test_the_api_page_lists_the_public_modules():
    modules = {name.rpartition(".")[0] for name in PUBLIC}
    assert modules > set(PACKAGES) - {"rca_experiments"}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_gives_the_arguments_the_result_and_an_example(name):
    value = PUBLIC[name]
    text = inspect.cleandoc(value.__doc__ or "")
    labels = re.findall(r"\w+", " ".join(re.findall(r"^ {4}([\w*, ]+):", text, re.M)))
    missing = [each for each in parameters(value) if each not in labels]
    if inspect.isfunction(value) and inspect.signature(value).return_annotation is not None:
        missing += ["Returns:"] * (not re.search("^(Returns|Yields):", text, re.M))
    missing += ["Example:"] * (">>> " not in text)
    assert not missing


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
    on_api_page = {each.__doc__ for each in PUBLIC.values()}
    runner = doctest.DocTestRunner(optionflags=FLAGS, verbose=False)
    for test in doctest.DocTestFinder().find(import_module(module)):
        if test.docstring in on_api_page:
            # Readers copy these from the page, so they get none of the module's names.
            test.globs = {"__name__": "__main__"}
        runner.run(test)
    assert runner.tries and not runner.failures
