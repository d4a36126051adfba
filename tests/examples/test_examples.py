import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
PAYMENTS = EXAMPLES / "pipeline" / "payments.csv"
FAULT = "device=ios&method=card"


def python(*arguments, site=None, cwd=None):
    environment = os.environ | ({"PYTHONPATH": str(site)} if site else {})
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=environment, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder into which the example package is installed."""
    target = tmp_path_factory.mktemp("site")
    offline = "--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"
    python("-m", "pip", "install", *offline, "--target", target, EXAMPLES / "greedy_search")
    return target


def test_the_swap_finds_the_fault_that_the_pipeline_missed():
    assert "rca_" not in (EXAMPLES / "pipeline" / "before.py").read_text()
    assert python(EXAMPLES / "pipeline" / "before.py", PAYMENTS) == "region=north\n"
    assert python(EXAMPLES / "pipeline" / "after.py", PAYMENTS) == f"{FAULT}\n"


def test_the_installed_search_works_in_localize(site):
    code = (
        "import sys, rca_shapley as rca\n"
        "print(rca.localize(sys.argv[1], search='greedy', scorer='kernel').causes[0].segment)"
    )
    assert python("-c", code, PAYMENTS, site=site) == f"{FAULT}\n"


def test_the_installed_search_runs_in_the_benchmark(site, tmp_path):
    options = "run --dataset binomial --cases 6 --jobs 1 --search greedy --param depth=3"
    scorers = "--scorer", "original", "--scorer", "aumann"
    code = "from rca_experiments.cli import main; main()"
    python("-c", code, *options.split(), *scorers, "--out", tmp_path, site=site)
    summary = pd.read_csv(tmp_path / "summary.csv").set_index(["search", "scorer"])
    assert summary.f1["greedy", "aumann"] > summary.f1["greedy", "original"]


def test_the_installed_search_passes_its_own_tests(site, tmp_path):
    tests = tmp_path / "test_greedy_search.py"
    tests.write_text((EXAMPLES / "greedy_search" / tests.name).read_text())
    assert "9 passed" in python("-m", "pytest", "-q", tests, site=site, cwd=tmp_path)
