"""The sums of a variance as one player, since one without the others is no set of rows."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Spread:
    """A variance or standard deviation in a measure."""

    shared_name: str
    """What to call its sums if another aggregate uses them too."""
    sums: frozenset[str]
    """The SQL of its sums, centred or not."""


def bundles_of(
    spreads: Iterable[Spread], texts: list[str], users: Mapping[int, set[str]]
) -> dict[str, tuple[int, ...]]:
    """`texts` is each sub-measure's SQL, and `users` the aggregates as typed that need it."""
    merged: dict[frozenset[int], str] = {}
    for spread in spreads:
        positions = frozenset(n for n, text in enumerate(texts) if text in spread.sums)
        for overlapping in [other for other in merged if other & positions]:
            positions |= overlapping
            del merged[overlapping]
        merged[positions] = spread.shared_name
    bundles = {}
    for positions, shared_name in merged.items():
        first, *others = set().union(*(users[position] for position in positions))
        bundles[shared_name if others else first] = tuple(sorted(positions))
    return bundles
