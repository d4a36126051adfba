import numpy as np

from rca_datasets import load_dataset
from rca_shapley.forecast import choose_forecast


def loaded(name):
    return [case.load() for case in load_dataset(name, cases=12)]


def test_the_reference_is_the_forecast_from_ten_weeks():
    cases = loaded("seasonal")
    assert {cube.kind for cube, _ in cases} == {"linear", "ratio"}
    for cube, labels in cases:
        assert (len(cube.past), cube.past.unit) == (70, "day")
        assert set(np.diff(cube.past.seasons["weekday"]) % 7) == {1}
        assert np.array_equal(cube.reference, choose_forecast(cube).values)
        assert 1 <= len(labels) <= 3
    assert not any(labels for _, labels in loaded("quiet-seasonal"))


def test_faults_stand_out_from_the_same_weekday():
    moves = []
    for cube, labels in loaded("seasonal"):
        for label in labels:
            inside = cube.mask(label)
            usual = cube.formula(cube.past.values[-28::7, inside].sum(axis=1))
            moves.append(abs(np.log(cube.values(inside)[1] / np.median(usual))))
    assert np.median(moves) > np.log(2)


def test_weekends_differ_and_noise_is_shared_within_segments():
    weekends, shared = [], []
    for cube, _ in loaded("quiet-seasonal"):
        largest = cube.take(np.argsort(cube.past.values[..., -1].sum(axis=0))[-40:])
        logs = np.log1p(largest.past.values[..., -1])
        weekend = cube.past.seasons["weekday"][:-1] >= 5
        weekends.append(abs(logs[weekend].mean() - logs[~weekend].mean()))
        alike = sum(np.equal.outer(codes, codes).astype(int) for codes in largest.codes)
        together = np.corrcoef((logs[7:] - logs[:-7]).T)
        shared.append(together[alike == 3].mean() - together[alike <= 1].mean())
    assert np.median(weekends) > 0.15
    assert np.median(shared) > 0.15
