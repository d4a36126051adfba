import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca

RATE = "sum(stalls) / sum(views)"


class Answers(rca.Search):
    """A search that gives set answers, so that displays do not depend on a real one."""

    any_measure = True

    def __init__(self, *answers):
        self.answers = answers

    def search(self, cube):
        return list(self.answers)


@pytest.fixture(scope="session")
def explain_admissions(admissions):
    def explain(measure="sum(admitted) / sum(applicants)", by="dept", **options):
        periods = {"period": "gender", "reference": "male", "target": "female"}
        return rca.explain(admissions, measure, by=by, **periods, **options)

    return explain


@pytest.fixture(scope="session")
def berkeley(explain_admissions):
    return explain_admissions()


@pytest.fixture(scope="session")
def traffic():
    """Five minutes of views. In the last, cdn 2 on 电信 stalls ten times as often."""
    leaves = [range(1, 6), [1, 2, 3], ["电信", "联通", "移动"], ["phone", "tv"]]
    rows = pd.MultiIndex.from_product(leaves, names=["minute", "cdn", "isp", "device"])
    rows = rows.to_frame(index=False)
    random = np.random.default_rng(0)
    broken = (rows["minute"] == 5) & (rows["cdn"] == 2) & (rows["isp"] == "电信")
    rows["views"] = random.poisson(5000, len(rows))
    rows["stalls"] = random.binomial(rows["views"], np.where(broken, 0.2, 0.02))
    return rows


@pytest.fixture(scope="session")
def explain_traffic(traffic):
    def explain(measure=RATE, by=("cdn", "isp", "device"), **options):
        return rca.explain(traffic, measure, by=list(by), period="minute", **options)

    return explain


@pytest.fixture(scope="session")
def localize_traffic(traffic):
    def localize(*answers, rows=traffic, measure=RATE):
        by = [name for name in rows if name not in ("minute", "views", "stalls")]
        return rca.localize(rows, measure, by=by, period="minute", search=Answers(*answers))

    return localize


@pytest.fixture(scope="session")
def incident(localize_traffic):
    return localize_traffic([{"cdn": 2, "isp": "电信"}], [{"cdn": 2}], [{"isp": "电信"}])


@pytest.fixture(scope="session")
def awkward_values():
    return [
        "<script>window.ran=1</script>",
        '"><img src=x onerror="window.ran=1">',
        "=cmd()",
        "$x$",
        r"$\unknown{$",
        "[red]x[/red]",
        "'; --",
        ":smile:",
        "a\x1b[2J\rb",
        None,
    ]


@pytest.fixture(scope="session")
def awkward(awkward_values):
    """Values that other layers could take for code, in the order of their contributions."""
    index = pd.MultiIndex.from_product([awkward_values, ["</script>"]], names=["[b]$d$", "=e"])
    before = pd.DataFrame({"a": 100.0, "b": 1000.0}, index)
    return rca.attribute(before, before.assign(a=np.arange(200, 100, -10)), "a / b")


@pytest.fixture(scope="session")
def many():
    random = np.random.default_rng(0)
    return rca.attribute(random.poisson(1000, 12_000), random.poisson(1100, 12_000), "a")


@pytest.fixture(
    scope="session",
    params=[
        "ratio",
        "no dimension",
        "one number",
        "no change",
        "all zeros",
        "references",
        "one-step",
        "unknown errors",
        "segments only",
        "sub-measures only",
        "distinct",
        "median rolled up",
        "incident",
        "no cause",
        "every leaf a cause",
        "non-additive cause",
    ],
)
def result(request, explain_admissions, explain_traffic, localize_traffic):
    """Every shape of result that a display must cope with."""
    return {
        "ratio": explain_admissions,
        "no dimension": lambda: explain_admissions(by=[]),
        "one number": lambda: explain_admissions("sum(admitted)", by=[]),
        "no change": lambda: rca.attribute([10, 20], [20, 10], "a"),
        "all zeros": lambda: rca.attribute([[0, 5], [0, 5]], [[0, 5], [0, 5]], "a / b"),
        "references": lambda: explain_traffic(previous=4),
        "one-step": lambda: explain_admissions(method="one-step"),
        "unknown errors": lambda: explain_admissions(method="permutation", budget=24),
        "segments only": lambda: explain_admissions(players="segments", method="exact"),
        "sub-measures only": lambda: explain_admissions(players="submeasures"),
        "distinct": lambda: explain_traffic("count(distinct stalls)", previous=2),
        "median rolled up": lambda: explain_traffic("median(stalls)", ["cdn", "isp"]).rollup("isp"),
        "incident": lambda: localize_traffic([{"cdn": 2, "isp": "电信"}], [{"cdn": 2}]),
        "no cause": localize_traffic,
        "every leaf a cause": lambda: localize_traffic([{"device": "tv"}, {"device": "phone"}]),
        "non-additive cause": lambda: localize_traffic(
            [{"cdn": 2}], measure="count(distinct views)"
        ),
    }[request.param]()
