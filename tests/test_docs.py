"""Every example in the README and the docs runs, and prints what the page says it prints."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
ARCHITECTURE = "docs/architecture.md"
BLOCK = re.compile(r"^(?:<!-- (\S+) -->\n+)?```(\w*)\n(.*?)^```$", re.M | re.S)
RUNNABLE = ("python", "console")
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def run_page(page):
    namespace = {"__name__": "__main__"}
    for saved_as, language, body in BLOCK.findall(page.read_text(encoding="utf-8")):
        named = re.match(r"# (\S+\.py)\n", body)
        if saved_as or named:
            Path(saved_as or named[1]).write_text(body, encoding="utf-8")
        elif language == "console":
            run_commands(body)
        elif language == "python" and ">>>" in body:
            test = doctest.DocTestParser().get_doctest(body, namespace, page.name, str(page), 0)
            result = doctest.DocTestRunner(optionflags=FLAGS).run(test, clear_globs=False)
            assert not result.failed
            namespace.update(test.globs)
        elif language == "python":
            exec(compile(body, page.name, "exec"), namespace)


def run_commands(body):
    for command, expected in re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", body, re.M):
        done = subprocess.run(command, shell=True, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, f"{command}\n{done.stderr}"
        if expected.strip():
            same = doctest.OutputChecker().check_output(expected, done.stdout, FLAGS)
            assert same, f"{command}\nprinted\n{done.stdout}"


def has_examples(page):
    return any(kind in RUNNABLE for _, kind, _ in BLOCK.findall(page.read_text(encoding="utf-8")))


@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=lambda page: page.name)
def test_examples(page, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "COLUMNS": "80", "MPLBACKEND": "agg"}
    done = subprocess.run(
        [sys.executable, __file__, page],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def section(page, title):
    return re.search(rf"^## {title}\n(.*?)^## ", (ROOT / page).read_text("utf-8"), re.M | re.S)[1]


def test_the_readmes_rq4_rows_are_those_of_its_page():
    rows = re.findall(r"^\|.*`.*\|$", section("README.md", "Reproduce the paper"), re.M)
    assert rows
    assert set(rows) <= set(section("docs/rq4.md", "F1 beside the paper's").splitlines())


def test_the_readmes_figures_are_cells_of_the_measurements():
    figure = re.compile(r"\d+\.\d+|\d+%|\d+ m?s\b")
    pages = [(ROOT / "docs" / name).read_text("utf-8") for name in ("leaderboard.md", "speed.md")]
    cells = " ".join(re.findall(r"^\|.*", "\n".join(pages), re.M))
    quoted = set(figure.findall(section("README.md", "Figures")))
    assert quoted
    assert quoted - set(figure.findall(cells)) == set()


def test_the_architecture_lists_the_cores_contents():
    first_cells = re.findall(r"^\| (`.*?) \|", section(ARCHITECTURE, "The core's folders"), re.M)
    listed = re.findall(r"`([\w.]+)/?`", " ".join(first_cells))
    core = ROOT / "rca_shapley"
    found = {path.relative_to(core).parts[0] for path in core.rglob("*.py")} - {"__init__.py"}
    assert sorted(listed) == sorted(found)


if __name__ == "__main__":
    sys.path.insert(0, os.getcwd())
    run_page(Path(sys.argv[1]))
