"""Each plug-in here has one deliberate fault, which the check of that name must catch."""

import subprocess
import sys
from itertools import count

import numpy as np
import pytest

from rca_shapley import Attribution, Attributor, RcaError, Search
from rca_shapley.attributors.aumann import Aumann
from rca_shapley.testing import ConformanceError, check_attributor, check_search


class Largest(Search):
    def search(self, cube):
        if not cube.dimensions:
            return []
        return [[cube.cuboid(cube.dimensions).segment(self.pick(cube))]]

    def pick(self, cube):
        moves = np.abs(cube.actual - cube.forecast)
        return cube.cuboid(cube.dimensions).index[moves.argmax()]


class Remembers(Largest):
    calls = count()

    def pick(self, cube):
        return next(self.calls) % len(cube)


class Reseeds(Largest):
    def pick(self, cube):
        np.random.seed(0)  # noqa: NPY002
        return super().pick(cube)


class TakesTheFirstRow(Largest):
    def pick(self, cube):
        return cube.cuboid(cube.dimensions).index[0]


class TakesTheFirstValue(Largest):
    def pick(self, cube):
        return 0


class FavoursADimension(Largest):
    def search(self, cube):
        return [[dict([min(answer[0].items())])] for answer in super().search(cube)]


class Overwrites(Largest):
    def pick(self, cube):
        object.__setattr__(cube, "target", cube.target * 2)
        return super().pick(cube)


class NeedsTwoLeaves(Largest):
    def pick(self, cube):
        return cube.cuboid(cube.dimensions).index[np.argsort(cube.actual)[-2]]


class Invents(Search):
    def search(self, cube):
        return [[{"planet": "Mars"}]]


class BlamesEverything(Search):
    def search(self, cube):
        return [[{}]]


class NamesNothing(Search):
    def search(self, cube):
        return []


class NamesTheCalmest(Largest):
    def pick(self, cube):
        return cube.cuboid(cube.dimensions).index[np.abs(cube.actual - cube.forecast).argmin()]


class HasAnUnknownModule(Largest):
    scoring = type("Module", (), {"kind": "hunch"})()


@pytest.mark.parametrize(
    ("search", "check"),
    [
        (NamesNothing, "plain-fault"),
        (NamesTheCalmest, "plain-fault"),
        (Remembers, "determinism"),
        (Reseeds, "determinism"),
        (TakesTheFirstRow, "row-order"),
        (TakesTheFirstValue, "renamed-values"),
        (FavoursADimension, "renamed-dimensions"),
        (Overwrites, "untouched-input"),
        (NeedsTwoLeaves, "degenerate-cubes"),
        (Invents, "valid-segments"),
        (BlamesEverything, "valid-segments"),
        (HasAnUnknownModule, "scoring-module"),
    ],
)
def test_a_faulty_search_is_rejected(search, check):
    with pytest.raises(ConformanceError, match=f"{check}: "):
        check_search(search)


class Altered(Attributor):
    def __init__(self, alter):
        self.alter = alter

    def attribute(self, game):
        return Attribution(self.alter(Aumann().attribute(game).values, game))


def favour_the_first(values, game):
    return values + values.sum() * (np.eye(len(values))[0] - np.eye(len(values))[-1])


def overwrite(values, game):
    game.reference[0] = 1
    return values


def refuse(values, game):
    raise RcaError("Not this game.")


@pytest.mark.parametrize(
    ("alter", "check"),
    [
        (lambda values, _: 0.9 * values, "completeness"),
        (lambda values, _: np.full_like(values, values.mean()), "dummy"),
        (favour_the_first, "symmetry"),
        (favour_the_first, "row-order"),
        (lambda values, _: values.sum() * values**2 / (values @ values or 1), "linearity"),
        (lambda values, _: values + np.random.default_rng().normal(0, 1e-12), "determinism"),
        (overwrite, "untouched-input"),
        (lambda values, _: values * (1 if values.any() else np.nan), "degenerate-games"),
        (lambda values, _: values[1:], "completeness"),
        (refuse, "completeness"),
    ],
)
def test_a_faulty_attributor_is_rejected(alter, check):
    with pytest.raises(ConformanceError, match=f"{check}: "):
        check_attributor(Altered(alter))


def test_sound_plugins_pass():
    outcomes = check_search(Largest)
    assert outcomes.pop("scoring-module") == "skipped"
    assert set(outcomes.values()) == {"passed"}
    assert set(check_attributor(Altered(lambda values, _: values)).values()) == {"passed"}


def test_an_exception_excuses_only_its_own_check():
    outcomes = check_search(NamesNothing, exceptions={"plain-fault": "By design."})
    assert outcomes["plain-fault"] == "excepted: By design."
    with pytest.raises(ConformanceError) as caught:
        check_search(NamesNothing, exceptions={"row-order": "By design."})
    assert list(caught.value.failures) == ["plain-fault"]


def test_an_exception_needs_a_known_check_and_a_reason():
    with pytest.raises(RcaError, match="Did you mean 'row-order'"):
        check_search(Largest, exceptions={"row_order": "By design."})
    with pytest.raises(RcaError, match="needs a reason"):
        check_search(Largest, exceptions={"row-order": " "})


def test_the_kit_works_without_pytest():
    code = (
        "import sys; sys.modules['pytest'] = None\n"
        "from rca_shapley.testing import check_attributor\n"
        "print(check_attributor('aumann')['dummy'])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "passed\n"
