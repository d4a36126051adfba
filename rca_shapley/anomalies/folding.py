"""Grouping anomalies into incidents: pieces of one stretch join, and repeats of one fault fold."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from rca_shapley.anomalies import Kind, constants
from rca_shapley.anomalies.anomaly import Anomaly
from rca_shapley.arrays import Ints, Mask

Group = list[Anomaly]
"""Anomalies of one segment that went the same way, in order of time."""


def join_stretches(anomalies: Sequence[Anomaly]) -> list[Group]:
    """Group the anomalies that touch or overlap.

    A lasting change stands alone, unless several weekdays changed in the same week.
    """
    groups: list[Group] = []
    for alike in _by_segment([[each] for each in anomalies if each.lasting]):
        groups.append(alike[0])
        for group in alike[1:]:
            first, other = groups[-1][0].periods, group[0].periods
            if other[0] - first[0] < 7 and not np.isin(other, first).any():
                groups[-1] = groups[-1] + group
            else:
                groups.append(group)
    for alike in _by_segment([[each] for each in anomalies if not each.lasting]):
        groups.append(alike[0])
        for group in alike[1:]:
            earlier, periods = periods_of(groups[-1]), group[0].periods
            # A spike on top of a long stretch is an incident of its own.
            if np.isin(periods, earlier).all() and len(earlier) > 2 * constants.FLANK:
                groups.insert(-1, group)
            elif periods[0] <= earlier[-1] + 1:
                groups[-1] = groups[-1] + group
            else:
                groups.append(group)
    return groups


def fold_repeats(groups: Sequence[Group]) -> list[Group]:
    """Fold three or more stretches of one segment into one group, if alike in size and length.

    Short stretches of a segment fold however far apart they are. Long ones, and moves of the whole,
    have many causes, so they fold only where they follow closely on each other.
    """
    folded = [group for group in groups if group[0].lasting]
    for alike in _by_segment([group for group in groups if not group[0].lasting]):
        is_like = _are_alike(alike)
        folded += [group for group, like in zip(alike, is_like, strict=True) if not like]
        for chain in _chains([group for group, like in zip(alike, is_like, strict=True) if like]):
            repeats = sum(len(_runs(group)) for group in chain) >= constants.MIN_REPEATS
            folded += [[each for group in chain for each in group]] if repeats else chain
    return folded


def chance_level(groups: Sequence[Group], periods: int) -> float:
    """Return the evidence that a restless table reaches by chance, and 0 for a calm one.

    If many anomalies only just pass, the table's tails are heavier than the test assumes. The level
    is then the one that a tolerable number of them pass. Strong ones do not count, and always pass.
    """
    evidence = sorted((_strongest(group).evidence for group in groups), reverse=True)
    weak = [each for each in evidence if each < constants.CHANCE_EVIDENCE]
    tolerated = 2 + int(constants.CHANCE_RATE * periods)
    return weak[tolerated] if len(weak) > tolerated else 0.0


def above_chance(anomalies: Sequence[Anomaly], periods: int) -> list[Anomaly]:
    """Return the anomalies of a history whose evidence passes its `chance_level`."""
    least = chance_level(fold_repeats(join_stretches(anomalies)), periods)
    return [each for each in anomalies if each.evidence > least]


def periods_of(group: Group) -> Ints:
    """Return the periods that were hit, in order."""
    return np.unique(np.concatenate([each.periods for each in group]))


def kind_of(group: Group) -> Kind:
    """Return what shape a group has. To lose everything is an outage, however long it lasts."""
    periods, first = periods_of(group), group[0]
    if first.lasting:
        return "outage" if first.emptied else "drift" if first.ramp else "shift"
    if len(_runs(group)) >= constants.MIN_REPEATS:
        return "intermittent"
    return "spike" if len(periods) == 1 and not first.emptied else "outage"


def _strongest(group: Group) -> Anomaly:
    return max(group, key=lambda each: each.evidence)


def _are_alike(groups: list[Group]) -> Mask:
    """Return which stretches are like the others in size, amount and, if apart, length."""
    shapes = np.log(
        [
            [
                abs(_strongest(group).size),
                _longest_run(group),
                np.abs(group[0].excess).mean() + 1e-300,
            ]
            for group in groups
        ]
    )
    factors = [constants.LIKE_SIZE, constants.LIKE_SIZE, constants.LIKE_AMOUNT]
    apart = np.abs(shapes - np.median(shapes, axis=0)) > np.log(factors) + 1e-9
    spans = np.array([periods_of(group)[[0, -1]] for group in groups])
    gaps = np.r_[np.inf, spans[1:, 0] - spans[:-1, 1], np.inf]
    is_among = np.minimum(gaps[:-1], gaps[1:]) <= constants.FLANK
    return ~apart[:, 0] & ~apart[:, 2] & (~apart[:, 1] | is_among)


def _runs(group: Group) -> list[Ints]:
    """Return the periods that were hit, split wherever they are not in a row."""
    periods = periods_of(group)
    return np.split(periods, np.flatnonzero(np.diff(periods) > 1) + 1)


def _longest_run(group: Group) -> int:
    return max(map(len, _runs(group)))


def _by_segment(groups: list[Group]) -> list[list[Group]]:
    """Return the groups of each segment and direction, in order of time."""
    alike = defaultdict(list)
    for group in sorted(groups, key=lambda each: each[0].periods[0]):
        alike[group[0].terms, group[0].size > 0].append(group)
    return list(alike.values())


def _chains(groups: list[Group]) -> list[list[Group]]:
    """Split one segment's stretches into those that may be repeats of one fault."""
    scattered: list[Group] = []
    chains: list[list[Group]] = []
    for group in groups:
        periods, longest_run = periods_of(group), _longest_run(group)
        reach = constants.REPEAT_REACH * longest_run
        if group[0].terms and longest_run <= constants.SHORT_STRETCH:
            scattered.append(group)
        elif chains and periods[0] - periods_of(chains[-1][-1])[-1] <= max(reach, constants.FLANK):
            chains[-1].append(group)
        else:
            chains.append([group])
    return [scattered, *chains]
