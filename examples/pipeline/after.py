"""Name the segment behind a change in a ratio: python THIS_FILE payments.csv"""

import sys
from itertools import combinations

import pandas as pd

from rca_adapters import Scorer, leaf_shares

DIMENSIONS = ["region", "device", "method"]


def candidates(frame):
    for layer in (1, 2):
        for names in combinations(DIMENSIONS, layer):
            for values, rows in frame.groupby(list(names)):
                name = "&".join(f"{n}={v}" for n, v in zip(names, values, strict=True))
                yield name, frame.index.isin(rows.index)


frame = pd.read_csv(sys.argv[1])
frame["ep"] = leaf_shares(frame, method="aumann")
score = Scorer(frame, method="aumann")
powerful = {name: mask for name, mask in candidates(frame) if frame.ep[mask].sum() > 0.1}
print(max(powerful, key=lambda name: score(powerful[name])))
