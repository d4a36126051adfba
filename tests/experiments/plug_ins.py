"""Cases and searches whose right figures can be worked out by hand."""

import os
import random
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd

from rca_datasets import Case
from rca_shapley import Attribution, Attributor, Cube

VALUES = ["v0", "v1", "v2", "v3"]


def cube(*heights, values=VALUES):
    return Cube.from_leaves(pd.DataFrame({"a": values}), [10] * 4, 10 + np.array(heights))


def four():
    """`Largest` is right on c0 and c1, finds half of c2, and is wrong on c3."""
    return [
        Case.from_cube("c0", cube(9, 1, 0, 0), "a=v0", split="development", group="x"),
        Case.from_cube("c1", cube(0, 9, 1, 0), "a=v1", split="development", group="x"),
        Case.from_cube("c2", cube(0, 0, 9, 8), "a=v2;a=v3", split="development"),
        Case.from_cube("c3", cube(8, 0, 0, 9), "a=v0", split="test"),
    ]


def with_closures():
    return [Case(name="lambda", load=lambda: (cube(9, 0, 0, 0), [{"a": "v0"}]))]


def quiet():
    return [Case.from_cube(f"q{n}", cube(n, 0, 0, 0), []) for n in range(4)]


def hostile():
    values = ["<script>alert(1)</script>", "[red]x|y", "$x$", "'; --"]
    leaves = Cube.from_leaves(pd.DataFrame({"=a": values}), [1] * 4, [9, 8, 1, 1])
    return [Case.from_cube("=cmd()", leaves, [{"=a": value} for value in values[:2]])]


@dataclass
class Largest:
    count: int = 1
    least: float = 0.5

    def search(self, cube):
        change = (cube.target - cube.reference)[:, 0]
        order = [leaf for leaf in np.argsort(-change, kind="stable") if change[leaf] > self.least]
        segments = [cube.cuboid([0]).segment(leaf) for leaf in order]
        return [segments[: self.count], *([each] for each in segments[self.count :])]


@dataclass
class Faulty(Largest):
    """Misbehaves on c1 alone."""

    fault: str = "raise"

    def search(self, cube):
        print("chatter")
        if cube.target[1, 0] == 19:
            return FAULTS[self.fault]()
        return super().search(cube)


FAULTS = {
    "raise": lambda: 1 / 0,
    "exit": lambda: sys.exit(3),
    "die": lambda: os._exit(3),
    "kill": lambda: os.kill(os.getpid(), signal.SIGKILL),
    "hang": lambda: subprocess.run([sys.executable, "-c", "import time; time.sleep(600)"]),
    "nonsense": lambda: "v1",
    "invented": lambda: [[{"a": "v9"}]],
}


@dataclass
class Chancy:
    """Draws on its seed, on the global generator and on the order of a set."""

    seed: int = 0

    def search(self, cube):
        own = np.random.default_rng(self.seed).integers(4)
        return [[{"a": list(set(VALUES))[n]} for n in (own, random.randrange(4))]]


@dataclass
class Gated(Largest):
    """Logs each call in `folder`, and waits on c2 until the gate opens."""

    folder: str = ""

    def search(self, cube):
        with Path(self.folder, "calls").open("a") as log:
            log.write(f"{os.getpid()}\n")
        while cube.target[2, 0] == 19 and not Path(self.folder, "gate").exists():
            time.sleep(0.02)
        return super().search(cube)


class Reversed(Attributor):
    """Gives each player the change of the one at the other end."""

    complete = False

    def attribute(self, game):
        alone = game(np.eye(game.n_players, dtype=bool)) - game.ends()[0]
        return Attribution(values=alone[::-1])


def forty():
    """Two segments rise in the development cases and one in the test cases. Half have no fault."""
    cases = []
    for n in range(10):
        cases += [
            Case.from_cube(f"d{n}", cube(9, 8, 0, 0), "a=v0;a=v1", split="development"),
            Case.from_cube(f"q{n}", cube(3 * (n < 4), 3 * (n < 4), 0, 0), [], split="development"),
            Case.from_cube(f"t{n}", cube(9, 1, 0, 0), "a=v0", split="test"),
            Case.from_cube(f"u{n}", cube(0, 0, 0, 0), [], split="test"),
        ]
    return cases


@dataclass
class Tunable(Largest):
    tuning_grid: ClassVar = {"count": (1, 2)}


@dataclass
class Smallest:
    def search(self, cube):
        return [[cube.cuboid([0]).segment(np.argmin(cube.target))]]
