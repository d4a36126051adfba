"""Every public function and class is documented, and docs/api.md says what the docstrings say."""

import inspect
import re

import make_api
import pytest

PUBLIC = {
    f"{module}.{name}": value
    for module in make_api.MODULES
    for name, value in make_api.public(module).items()
}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_gives_the_arguments_the_result_and_an_example(name):
    value = PUBLIC[name]
    text = inspect.cleandoc(value.__doc__ or "")
    labels = " ".join(re.findall(r"^ {4}([\w*, ]+):", text, re.M))
    missing = [
        p.name for p in make_api.parameters(value) if p.name not in re.findall(r"\w+", labels)
    ]
    if inspect.isfunction(value) and inspect.signature(value).return_annotation is not None:
        missing += ["Returns:"] * (not re.search("^(Returns|Yields):", text, re.M))
    missing += ["Example:"] * (">>> " not in text)
    assert not missing


def test_the_page_is_current():
    is_current = make_api.PAGE.read_text(encoding="utf-8") == make_api.page()
    assert is_current, "Run `make api`."
