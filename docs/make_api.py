"""Write api.md, beside this file, from the docstrings of the public names: `make api`."""

import inspect
import re
from functools import cached_property
from importlib import import_module
from pathlib import Path
from textwrap import dedent

PAGE = Path(__file__).with_name("api.md")
MODULES = [
    "rca_shapley",
    "rca_shapley.formats",
    "rca_shapley.scoring",
    "rca_shapley.sift",
    "rca_shapley.testing",
    "rca_adapters",
    "rca_baselines",
    "rca_datasets",
]
INTRODUCTION = (
    "Every public function and class. `make api` writes this page from the docstrings, whose "
    "examples run as tests."
)
SECTION = re.compile(r"^(Args|Attributes|Returns|Yields|Raises|Examples?):\n((?: .*\n|\n)*)", re.M)
WIDTH = 100


def public(module_name):
    """A module's exported functions and classes by name, functions first."""
    module = import_module(module_name)
    values = {name: getattr(module, name) for name in module.__all__}
    kinds = inspect.isfunction, inspect.isclass
    return {name: value for kind in kinds for name, value in values.items() if kind(value)}


def parameters(value):
    try:
        found = inspect.signature(value).parameters.values()
    except ValueError:  # A subclass of a built-in type has no signature.
        return []
    return [
        each.replace(annotation=each.empty)
        for each in found
        if each.name not in ("self", "cls") and not each.name.startswith("_")
    ]


def call(name, value):
    text = f"{name}{inspect.Signature(parameters(value))}"
    return re.sub(r"<function (\S+) at \w+>", r"\1", text)


def signature_block(name, value):
    lines = [""]
    for part in re.split(r"(?<=,) (?=\*|\w+[=,)])", call(name, value)):
        if len(lines[-1]) + len(part) >= WIDTH:
            lines.append("   ")
        lines[-1] += f" {part}" if lines[-1] else part
    return "\n".join(["```text", *lines, "```"])


def markdown(docstring):
    def section(match):
        title, body = match[1], dedent(match[2]).strip()
        if title.startswith("Example"):
            return f"```pycon\n{body}\n```\n\n"
        if title in ("Returns", "Yields"):
            return f"**{title}:** {body}\n\n"
        items = re.sub(r"^(\S[^:\n]*):", r"- `\1`:", re.sub(r"\n +", " ", body), flags=re.M)
        return f"**{title}**\n\n{items}\n\n"

    return SECTION.sub(section, docstring + "\n").strip()


def members(cls):
    """A line for each documented method and property that the project defines on a class."""
    own = [base for base in reversed(cls.__mro__) if base.__module__.startswith("rca_")]
    for name, member in {name: each for base in own for name, each in vars(base).items()}.items():
        is_property = isinstance(member, property | cached_property)
        if name.startswith("_") or not (is_property or inspect.isroutine(member)):
            continue
        if member.__doc__:
            summary = " ".join(inspect.cleandoc(member.__doc__).split("\n\n")[0].split())
            yield f"- `{name if is_property else call(name, getattr(cls, name))}`: {summary}"


def entry(module, name, value):
    blocks = [f"### {module}.{name}", signature_block(name, value), markdown(inspect.getdoc(value))]
    if inspect.isclass(value) and (lines := list(members(value))):
        blocks += ["**Members**", "\n".join(lines)]
    return blocks


def page():
    index, entries = ["| Module | Names |", "|---|---|"], []
    for module in MODULES:
        names = public(module)
        links = (f"[`{name}`](#{(module + name).replace('.', '').lower()})" for name in names)
        index.append(f"| `{module}` | {', '.join(links)} |")
        entries.append(f"## {module}")
        entries += [block for name in names for block in entry(module, name, names[name])]
    return "\n\n".join(["# API", INTRODUCTION, "\n".join(index), *entries]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
