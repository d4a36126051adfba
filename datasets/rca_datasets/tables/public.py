"""Three public tables of real rows, and what is asked of each."""

from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from rca_datasets.case import Case
from rca_datasets.tables.cases import cases_of
from rca_datasets.tables.question import Question

_FLIGHT = ("origin", "carrier", "daypart")


@dataclass(frozen=True, kw_only=True)
class PublicTable:
    source: str
    cases: int
    asked: dict[str, tuple[str, tuple[str, ...]]]
    """Each question's measure and dimensions, under its name."""

    def questions(self, path: Path) -> dict[str, Question]:
        return {
            name: Question(path.absolute(), measure, by=list(by), period="date")
            for name, (measure, by) in self.asked.items()
        }

    def make(self, path: Path, cases: int | None = None, seed: int = 0) -> list[Case]:
        """The questions take turns, each with both cases of a period."""
        streams = [cases_of(q, seed, folder=f"{name}/") for name, q in self.questions(path).items()]
        turns = zip(*(stream for stream in streams for _ in range(2)), strict=False)
        return list(islice(chain.from_iterable(turns), cases or self.cases))


TABLES = {
    "flights": PublicTable(
        source="every flight from New York in 2013: nycflights13 (Wickham; US Bureau of "
        "Transportation Statistics; CC0)",
        cases=150,
        asked={
            "count": ("count(*)", _FLIGHT),
            "distance": ("sum(distance)", (*_FLIGHT, "dest")),
            "cancelled": ("avg(cancelled)", _FLIGHT),
            "cancelled-dest": ("avg(cancelled)", (*_FLIGHT, "dest")),
            "delay": ("avg(dep_delay)", _FLIGHT),
        },
    ),
    "shop": PublicTable(
        source="a year of invoice lines: Online Retail (Chen; UCI Machine Learning Repository)",
        cases=60,
        asked={"returns": ("avg(quantity < 0)", ("country", "account", "price_band", "daypart"))},
    ),
    "traffic": PublicTable(
        source="three days of five-minute counts: github.com/Rosevil1874/faultLocalization, "
        "apparently from the AIOps 2019 challenge",
        cases=60,
        asked={"count": ("sum(value)", ("i", "e", "c", "p", "l"))},
    ),
}
