"""Grading an answer against the labels of its case."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

import numpy as np

from rca_datasets.case import Case
from rca_shapley.cube import Cube
from rca_shapley.cube.segment import Segment, format_causes
from rca_shapley.errors import RcaError

OK = "ok"
COUNTED = "counted"
"""The status of a row for which another program gave TP, FP and FN, but no answer."""


@dataclass(frozen=True, kw_only=True)
class Truth:
    """The labels and checksums of a case, which the runner keeps while a worker holds the cube."""

    labels: tuple[Segment, ...]
    checksum: str
    past_checksum: str
    """Kept apart, so that results stored without a long history still compare."""
    cube_bytes: int


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """The result of one run of a search. A run that failed has an empty answer."""

    status: str = OK
    answer: Sequence[Segment] = ()
    ranked: Sequence[Sequence[Segment]] = ()
    seconds: float = math.nan
    cpu_seconds: float = math.nan
    error: str = ""


def truth_of(cube: Cube, labels: Iterable[Mapping[str, Any]]) -> Truth:
    if not isinstance(cube, Cube):
        raise RcaError(f"A case's load must give a Cube and its labels; got {cube!r:.200}.")
    texts = tuple(dict.fromkeys(Segment(label).as_text() for label in labels))
    tables = (*cube.codes, cube.reference, cube.target, cube.history)
    arrays = [table for table in tables if table is not None]
    past = [] if cube.past is None else [cube.past.values, cube.past.ages]
    return Truth(
        labels=texts,
        checksum=_checksum(ascii((cube.dimensions, cube.levels, cube.direction, texts)), arrays),
        past_checksum=_checksum("", past),
        cube_bytes=sum(array.nbytes for array in arrays + past),
    )


def _checksum(text: str, arrays: Iterable[np.ndarray]) -> str:
    digest = sha256(text.encode())
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:16]


def case_columns(dataset: str, case: Case, truth: Truth) -> dict[str, Any]:
    return {
        "dataset": dataset,
        "case": case.name,
        "split": case.split,
        "group": case.group,
        "label": _cause_string(truth.labels),
        "checksum": truth.checksum,
        "size": case.size,
    }


def count_matches(answer: set[Segment], labels: set[Segment]) -> dict[str, int]:
    """Return the true positives, false positives and false negatives of an answer."""
    return {"tp": len(answer & labels), "fp": len(answer - labels), "fn": len(labels - answer)}


def grade(outcome: Outcome, truth: Truth) -> dict[str, Any]:
    """Count exact matches of segments, and find the rank of the alternative that is the label."""
    labels, answer = set(truth.labels), set(outcome.answer)
    ranks = (rank for rank, each in enumerate(outcome.ranked, 1) if set(each) == labels)
    return {
        "status": outcome.status,
        **count_matches(answer, labels),
        "rank": next(ranks, None) if labels else None,
        "answer": _cause_string(dict.fromkeys(outcome.answer)),
        "seconds": outcome.seconds,
        "cpu_seconds": outcome.cpu_seconds,
        "error": outcome.error,
    }


def _cause_string(segments: Iterable[Segment]) -> str:
    """Return a cause string with its dimensions sorted, so that equal segments read alike."""
    return format_causes(dict(sorted(segment.items())) for segment in segments)
