"""RQ2: whether the contributions to a count of distinct users point at the faulty pages."""

import warnings

import numpy as np
import pandas as pd
from tqdm import tqdm

import rca_shapley as rca
from rca_experiments.reporting.charts import curve_section
from rca_experiments.reporting.document import Document

_PAGES, _USERS, _REFERENCES = 5, 10_000, 10
_VIEW_PROBABILITY = 0.05
# Decay: the paper's mean accuracy, and its error bar.
_PAPER = {0.1: (0.875, 0.196)} | {tenths / 10: (1.0, 0.0) for tenths in range(2, 11)}


def simulate(*, runs: int, seed: int) -> pd.DataFrame:
    generator = np.random.default_rng(seed)
    rows = []
    for decay, paper in tqdm(_PAPER.items(), "simulating", leave=False, disable=None):
        with warnings.catch_warnings():
            # A strong fault takes away so many rows that the last day looks incomplete.
            warnings.filterwarnings("ignore", "The last period", rca.RcaWarning)
            accuracies = [_accuracy(decay, generator) for _ in range(runs)]
        rows.append((decay, np.mean(accuracies), np.std(accuracies, ddof=1), *paper))
    return pd.DataFrame(rows, columns=["decay", "accuracy", "sd", "paper_accuracy", "paper_sd"])


def _accuracy(decay: float, generator: np.random.Generator) -> float:
    faulty = generator.choice(_PAGES, generator.integers(1, 4), replace=False)
    chances = np.full((_REFERENCES + 1, 1, _PAGES), _VIEW_PROBABILITY)
    chances[-1, 0, faulty] *= 1 - decay
    day, user, page = np.nonzero(generator.random((_REFERENCES + 1, _USERS, _PAGES)) < chances)
    why = rca.explain(
        pd.DataFrame({"day": day, "user": user, "page": page}),
        "count(distinct user)",
        by="page",
        period="day",
        target=_REFERENCES,
        reference=list(range(_REFERENCES)),
    )
    return float(why.by_segment.nsmallest(len(faulty)).index.isin(faulty).mean())


def report(table: pd.DataFrame, runs: int) -> Document:
    views = _USERS * _VIEW_PROBABILITY
    noise = (views * (1 - _VIEW_PROBABILITY)) ** 0.5
    section = curve_section(
        table,
        x_label="Decay",
        y_label="Share of faulty pages ranked on top",
        text=f"The contributions are exact. A page's {views:.0f} daily views vary by about "
        f"{noise:.0f}, and a decay of 0.1 takes away {views / 10:.0f}, so at small decays a sound "
        "page sometimes really does fall further than a faulty one.",
    )
    return Document(
        title="RQ2: a non-additive measure",
        subtitle=f"{runs} simulations for each decay; mean ± standard deviation.",
        sections=[section],
    )
