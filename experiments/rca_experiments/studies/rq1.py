"""RQ1: how close Expected Shapley comes to known contributions as references are added."""

import numpy as np
import pandas as pd

import rca_shapley as rca
from rca_experiments.reporting.charts import curve_section
from rca_experiments.reporting.document import Document

# References: the paper's mean error in percent, and its error bar.
_PAPER = {
    100: (3.274, 0.582),
    200: (2.306, 0.491),
    300: (1.900, 0.295),
    400: (1.630, 0.273),
    500: (1.469, 0.257),
    600: (1.299, 0.206),
    700: (1.234, 0.198),
    800: (1.161, 0.162),
    900: (1.075, 0.170),
    1000: (1.037, 0.177),
}


def simulate(*, runs: int, seed: int) -> pd.DataFrame:
    generator = np.random.default_rng(seed)
    rows = []
    for references, paper in _PAPER.items():
        errors = [100 * _scaled_error(references, generator) for _ in range(runs)]
        rows.append((references, np.mean(errors), np.std(errors, ddof=1), *paper))
    columns = ["references", "error_percent", "sd", "paper_error_percent", "paper_sd"]
    return pd.DataFrame(rows, columns=columns)


def _scaled_error(references: int, generator: np.random.Generator) -> float:
    shape = generator.integers(10, 101), generator.integers(1, 6)
    means = generator.uniform(0, 10, shape)
    faults = np.zeros(shape)
    while not faults.any():  # With no fault at all, the error has no scale.
        faults = (generator.random(shape) < 0.5) * generator.uniform(0, 10, shape)
    samples = means + generator.standard_normal((references, *shape))
    why = rca.attribute(samples, means + faults, " + ".join("abcde"[: shape[1]]))
    return np.abs(why.contributions.to_numpy() - faults).sum() / faults.sum()


def report(table: pd.DataFrame, runs: int) -> Document:
    section = curve_section(
        table,
        x_label="References",
        y_label="Mean absolute scaled error, %",
        text="The split itself is exact. What is left is the noise in the mean of N references: "
        "about 32% / √N.",
    )
    return Document(
        title="RQ1: accuracy on a linear measure",
        subtitle=f"{runs} simulations for each number of references; mean ± standard deviation.",
        sections=[section],
    )
