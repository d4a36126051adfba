"""Seeded simulated cases. Each generator is called as `generator(cases=..., seed=0)`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from zlib import crc32

import numpy as np

from rca_datasets.case import Case, Loaded
from rca_datasets.generators import counts, seasonal, stalling, weibull
from rca_shapley.errors import check_whole

__all__ = ["GENERATORS"]


@dataclass(frozen=True)
class _Generator:
    name: str
    draw: Callable[[np.random.Generator], Loaded]
    cases: int = 100

    def __call__(self, cases: int | None = None, seed: int = 0) -> list[Case]:
        """Cases that are built when loaded. A case does not depend on how many are asked for."""
        cases = self.cases if cases is None else cases
        check_whole("cases", cases, least=1)
        check_whole("seed", seed, least=0)
        return [
            Case(name=f"{self.name}-{number:03}", load=partial(self._load, seed, number))
            for number in range(cases)
        ]

    def _load(self, seed: int, number: int) -> Loaded:
        return self.draw(np.random.default_rng([seed, crc32(self.name.encode()), number]))


GENERATORS: dict[str, Callable[..., list[Case]]] = {
    generator.name: generator
    for generator in (
        _Generator("seasonal", seasonal.day),
        _Generator("S", weibull.S.draw),
        _Generator("L", weibull.L.draw),
        _Generator("H", weibull.H.draw, cases=10),
        _Generator("poisson", counts.poisson),
        _Generator("binomial", counts.binomial),
        _Generator("mix-shift", counts.mix_shift),
        _Generator("quiet-seasonal", partial(seasonal.day, faults=(0, 0))),
        _Generator("quiet-S", replace(weibull.S, faults=(0, 0)).draw),
        _Generator("quiet-L", replace(weibull.L, faults=(0, 0)).draw),
        _Generator("quiet-poisson", partial(counts.poisson, faults=(0, 0))),
        _Generator("quiet-binomial", partial(counts.binomial, faults=(0, 0))),
        _Generator("stalling", stalling.incident, cases=40),
    )
}
