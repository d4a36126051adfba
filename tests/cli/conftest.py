import json
import sys
import warnings
from types import SimpleNamespace

import pytest

import rca_shapley as rca
from rca_shapley.cli import main


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["rca-shapley", *map(str, arguments)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as ended:
            warnings.simplefilter("default")
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=ended.value.code, out=out, err=err)

    return command


@pytest.fixture(params=["library", "command"])
def ask(request, run):
    """Gives a frame's JSON record: from the library, or from the command on the frame as CSV."""

    def library(verb, frame, measure=None, *, top=None, **options):
        from rca_shapley.reports.export import to_json

        return to_json(getattr(rca, verb)(frame, measure, **options), top=top)

    def command(verb, frame, measure=None, **options):
        frame.to_csv("data.csv", index=False)
        if "by" in options:
            options["by"] = ",".join('"' + name.replace('"', '""') + '"' for name in options["by"])
        where = options.pop("where", {})
        flags = [f"--{name}={value}" for name, value in options.items()]
        flags += [f"--measure={measure}"] * bool(measure)
        flags += [f"--where={rca.Segment(where)}"] * bool(where)
        done = run(verb, "data.csv", "--format", "json", *flags)
        if done.code == 2 and not done.out:
            raise rca.RcaError(done.err)
        assert done.code == 0
        return done.out

    way = library if request.param == "library" else command
    return lambda *args, **options: json.loads(way(*args, **options), parse_constant=_refuse)
