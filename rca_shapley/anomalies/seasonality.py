"""Finding the seasons of some series, and taking them out by medians.

Series are rows, on a log scale, with time along the last axis. A season is an array that gives each
period's place in a cycle, such as its weekday; a period with the place -1 has none.
"""

from collections.abc import Mapping

import numpy as np
from scipy.ndimage import median_filter

from rca_shapley.anomalies import constants
from rca_shapley.arrays import Floats, Ints

Seasons = Mapping[str, Ints]

_MAX_SEASONS = 3
_LONG_STEP = 5
_MIN_FOUND_GAIN = 0.05
_MIN_GAIN = 0.02
"""A season must cut the held-out error by this part; by more if it is the best of many lags."""
_CHANCE_GAIN = 0.6
"""Over the root of the number of periods, the gain that a short bursty series shows by chance."""
_MANY_PLACES = 96
_FEW_TURNS = 4
_MAX_FOUND_CYCLE = 62
_MIN_FOUND_TURNS = 4
"""A cycle that the calendar does not suggest must show this many times."""


def choose_seasons(logs: Floats, weights: Floats, calendar: Seasons, times: Ints) -> Seasons:
    """Return the seasons that some series follow, by forward selection.

    The candidates are the calendar's cycles, and the lag with the highest autocorrelation. Each is
    judged by how well it predicts a period's change from the same change in its other turns.

    Args:
        logs: (series, periods).
        weights: How much each series counts.
        calendar: The cycles on offer, the shortest first. They may run past the last period.
        times: Each period's number in calendar time, as long as the cycles are.
    """
    # Changes over several periods show a smooth season, which single steps hide in their noise.
    earlier = np.maximum(np.arange(1, logs.shape[1]) - _LONG_STEP, 0)
    changes, chosen = np.vstack([np.diff(logs), logs[:, 1:] - logs[:, earlier]]), dict[str, Ints]()
    weights, by_chance = np.tile(weights, 2), _CHANCE_GAIN / np.sqrt(logs.shape[1])
    while len(chosen) < _MAX_SEASONS and changes.size:
        offered = {**calendar, **_strongest_cycle(changes, weights, times)}
        best, least = None, float(weights @ np.abs(changes).sum(axis=1))
        for name, places in offered.items():
            if name not in chosen and 2 * cycle_length(places) <= len(places) + 1:
                error = float(weights @ _held_out_errors(changes, places[1 : logs.shape[1]]))
                gain = max(by_chance, _MIN_GAIN if name in calendar else _MIN_FOUND_GAIN)
                if error < least * (1 - gain) - 1e-9:
                    best, least = name, error
        if best is None:
            break
        chosen[best] = offered[best]
        changes = changes - seasonal_medians(changes, offered[best][1 : logs.shape[1]])
    return chosen


def decompose(logs: Floats, seasons: Seasons) -> dict[str, Floats]:
    """Return each season's part of each series, by classical decomposition with medians.

    The level is a running median over a cycle, and an index is the running median of what is left
    in its place. A second pass takes the level from the adjusted series, where it is steadier.

    With few turns of a long cycle, such as three days of minutes, that index would jump where
    the history begins. It is then built from the medians of the changes instead.
    """
    parts = {name: np.zeros_like(logs) for name in seasons}
    for first_pass in (True, False):
        for name, places in seasons.items():
            adjusted = logs - sum(parts.values())
            cycle, count = cycle_length(places), len(np.unique(places))
            if count >= _MANY_PLACES and len(places) < _FEW_TURNS * count:
                changes = np.diff(
                    adjusted + parts[name], prepend=adjusted[:, :1] + parts[name][:, :1]
                )
                parts[name] = seasonal_medians(changes, places[: logs.shape[1]]).cumsum(axis=1)
                continue
            width = cycle * -(-7 // cycle) if first_pass else max(cycle, 2 * constants.FLANK)
            detrended = adjusted + parts[name] - running_median(adjusted, width | 1)
            parts[name] = seasonal_medians(detrended, places[: logs.shape[1]])
    return parts


def seasonal_medians(values: Floats, places: Ints) -> Floats:
    """Return, for each period, the median of the nearest turns of its place.

    Where the two middle turns disagree, the one nearer to zero is taken. Their mean would show a
    fault in half of the turns as its opposite in the others.
    """
    medians = np.zeros_like(values)
    for periods in turns_by_place(places):
        turns = periods.shape[1]
        if turns > constants.SEASON_TURNS:
            medians[:, periods] = running_median(values[:, periods], constants.SEASON_TURNS)
        elif turns > 1:
            ordered = np.sort(values[:, periods])
            low, high = ordered[..., (turns - 1) // 2], ordered[..., turns // 2]
            middle = (low + high) / 2
            if turns % 2 == 0:
                disagree = high - low > 6 * np.median(high - low, axis=1, keepdims=True)
                middle = np.where(disagree, np.clip(0, low, high), middle)
            medians[:, periods] = middle[..., None]
    return medians


def running_median(values: Floats, width: int) -> Floats:
    """Return the centred median along the last axis. The ends take the nearest full window."""
    length, half = values.shape[-1], width // 2
    if width >= length:
        return np.repeat(np.median(values, axis=-1, keepdims=True), length, axis=-1)
    # SciPy is quickest in one dimension. The windows that straddle two rows are then replaced.
    medians = median_filter(values.ravel(), width).reshape(values.shape)
    medians[..., :half] = medians[..., half, None]
    medians[..., length - half :] = medians[..., length - half - 1, None]
    return medians


def turns_by_place(places: Ints) -> list[Ints]:
    """Return tables of (places, turns) that hold period numbers: one for each number of turns."""
    order = np.argsort(places, kind="stable")
    order = order[places[order] >= 0]
    _, starts, counts = np.unique(places[order], return_index=True, return_counts=True)
    return [order[starts[counts == n, None] + np.arange(n)] for n in np.unique(counts)]


def cycle_length(places: Ints) -> int:
    """Return the number of periods after which the places repeat, or nearly so."""
    turns = np.flatnonzero(places == places[np.argmax(places >= 0)])
    lags = turns[1:16] - turns[0]
    for lag in lags[2 * lags <= len(places) + 1]:
        if np.mean(places[lag:] == places[:-lag]) > 0.9:
            return int(lag)
    # Months differ in length.
    return int(np.median(np.diff(turns))) if len(lags) else len(places)


def _held_out_errors(changes: Floats, places: Ints) -> Floats:
    """Return each series' absolute error when a change is predicted from its place's other turns.

    The prediction is their median: in full, halved, or only where it is large, whichever suits the
    series. The last suits a season with a few peaks, such as the month's end.
    """
    predicted = np.zeros_like(changes)
    for periods in turns_by_place(places):
        turns, values = periods.shape[1], changes[:, periods]
        if turns > 1:
            ordered, ranks = np.sort(values), np.argsort(np.argsort(values))
            # A few turns must all agree, or scattered spikes would now and then make a season.
            bounds = (0, turns - 2) if turns <= _FEW_TURNS else ((turns - 2) // 2, (turns - 1) // 2)
            middles = [
                np.where(ranks > rank, ordered[..., rank, None], ordered[..., rank + 1, None])
                for rank in bounds
            ]
            predicted[:, periods] = np.clip(0, *middles)
    large = np.abs(predicted) > 4 * np.median(np.abs(changes - predicted), axis=1, keepdims=True)
    shrinkages = (0, 0.5, 1, large)
    return np.min([np.abs(changes - each * predicted).sum(axis=1) for each in shrinkages], axis=0)


def _strongest_cycle(changes: Floats, weights: Floats, times: Ints) -> Seasons:
    """Return the cycle at whose length the changes have the highest autocorrelation."""
    longest = min(_MAX_FOUND_CYCLE, (changes.shape[1] + 1) // _MIN_FOUND_TURNS)
    if longest < 2:
        return {}
    # Where closed days are left out, a lag in periods is not one in calendar time.
    positions = times[1 : changes.shape[1] + 1] - times[0]
    steps = np.minimum(np.diff(positions, prepend=0), longest + 1).cumsum()
    spread = np.zeros((len(changes), steps[-1] + longest + 1))
    spread[:, steps] = np.sign(changes) * np.sqrt(np.abs(changes))
    power = weights @ np.abs(np.fft.rfft(spread)) ** 2
    covariances = np.fft.irfft(power, spread.shape[1])[2 : longest + 1]
    # A cycle's multiples correlate as well as it does.
    length = 2 + int(np.argmax(covariances >= 0.8 * covariances.max()))
    return {f"place in a cycle of {length}": times % length}
