"""Name the segment behind a change in a ratio: python THIS_FILE payments.csv"""

import sys
from itertools import combinations

import pandas as pd

DIMENSIONS = ["region", "device", "method"]


def explanatory_power(frame):
    a, b = frame.predict_a.sum(), frame.predict_b.sum()
    da, db = frame.real_a - frame.predict_a, frame.real_b - frame.predict_b
    effects = (a + da) / (b + db) - a / b
    return effects / effects.sum()


def potential_score(frame):
    real, predict = frame.real_a / frame.real_b, frame.predict_a / frame.predict_b

    def score(mask):
        deduced = predict.mask(mask, predict * real[mask].sum() / predict[mask].sum())
        return 1 - (((real - deduced) ** 2).sum() / ((real - predict) ** 2).sum()) ** 0.5

    return score


def candidates(frame):
    for layer in (1, 2):
        for names in combinations(DIMENSIONS, layer):
            for values, rows in frame.groupby(list(names)):
                name = "&".join(f"{n}={v}" for n, v in zip(names, values, strict=True))
                yield name, frame.index.isin(rows.index)


frame = pd.read_csv(sys.argv[1])
frame["ep"] = explanatory_power(frame)
score = potential_score(frame)
powerful = {name: mask for name, mask in candidates(frame) if frame.ep[mask].sum() > 0.1}
print(max(powerful, key=lambda name: score(powerful[name])))
