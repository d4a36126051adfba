"""Figures as table cells. What is undefined shows as a dash."""

import math

from rca_experiments.metrics import Estimate
from rca_shapley.reports.formatting import Cell

NOTHING = Cell("–")


def number(value: float, spec: str = ".3f") -> Cell:
    return Cell(format(value, spec), float(value)) if math.isfinite(value) else NOTHING


def interval(low: float, high: float) -> Cell:
    return Cell(f"{low:.3f} to {high:.3f}", float(low)) if math.isfinite(low) else NOTHING


def gain(estimate: Estimate) -> Cell:
    value, low, high = estimate
    if not math.isfinite(value):
        return NOTHING
    return Cell(f"{value:+.3f} ({low:+.3f} to {high:+.3f})", value)


def duration(seconds: float) -> Cell:
    if not math.isfinite(seconds):
        return NOTHING
    text = f"{seconds:,.1f} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"
    return Cell(text, float(seconds))
