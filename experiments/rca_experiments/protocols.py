"""What each search is shown of a case, and how its answer is read.

`paper` repeats the habits of the harness behind the paper's "Original" row; `corrected` has none.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rca_baselines.base import complement_of
from rca_datasets.case import Case, Loaded
from rca_shapley.arrays import divide
from rca_shapley.cube import Cube
from rca_shapley.cube.segment import Segment, format_causes
from rca_shapley.errors import RcaError
from rca_shapley.search import Alternative


class Protocol:
    """The `corrected` protocol, which shows the cube as it is and grades the first answer."""

    def prepare(self, cube: Cube, search: str) -> Cube:
        """Return the cube that the search of this name sees."""
        return cube

    def applied(self, case: Case, search: str) -> Case:
        """Return the case with the cube that the search of this name sees."""

        def load() -> Loaded:
            cube, labels = case.load()
            return self.prepare(cube, search), labels

        return replace(case, load=load)

    def answer(self, alternatives: Sequence[Alternative], search: str) -> list[Segment]:
        """Return the distinct segments to grade, with their values as text."""
        return _distinct(alternatives[0].segments if alternatives else [])


class PaperProtocol(Protocol):
    """The `paper` protocol, which repeats the habits of the RiskLoc repository's harness."""

    def prepare(self, cube: Cube, search: str) -> Cube:
        if cube.kind != "ratio" or cube.history is None:
            raise RcaError(
                "The protocol 'paper' needs a ratio with its earlier periods, as in the stalling "
                "incidents. Use the protocol 'corrected'."
            )
        cube = replace(cube, past=None).simplified()  # That harness reads four minutes.
        cube = cube.take(cube.target[:, 1] > 0)
        if search != "robustspot":
            cube = complement_of(cube)
        assert cube.history is not None
        numerators, denominators = np.moveaxis(cube.history, 2, 0)
        minutes = np.count_nonzero(denominators, axis=0)
        mean_ratio = divide(divide(numerators, denominators).sum(axis=0), minutes)
        cube = replace(cube, reference=divide(cube.history.sum(axis=0), minutes[:, None]))
        # A forecast that is given counts even in a new leaf, where that harness makes it 0.
        ratio_of_means = search in ("squeeze", "psqueeze", "robustspot")
        return replace(cube, given_forecast=cube.forecast if ratio_of_means else mean_ratio)

    def answer(self, alternatives: Sequence[Alternative], search: str) -> list[Segment]:
        if search == "robustspot":
            return _distinct([segment for answer in alternatives for segment in answer])
        if search == "squeeze" and alternatives:
            return _distinct(_one_for_each_cluster(alternatives[0]))
        segments = super().answer(alternatives, search)
        return _distinct(list(map(_mispaired, segments))) if search == "r_adtributor" else segments


PROTOCOLS: dict[str, Protocol] = {"paper": PaperProtocol(), "corrected": Protocol()}


def _one_for_each_cluster(answer: Alternative) -> list[Segment]:
    """Collapse each cluster's segments into one, which is wrong if there were several."""
    clusters: dict[int, list[Segment]] = {}
    for group, segment in zip(answer.groups or range(len(answer)), answer, strict=True):
        clusters.setdefault(group, []).append(segment)
    return [members[0] if len(members) == 1 else _merged(members) for members in clusters.values()]


def _merged(segments: list[Segment]) -> Segment:
    """Return one segment that lists several, under a dimension that no label has."""
    texts = [format_causes([segment]).replace("=", ":").replace("&", " ") for segment in segments]
    return Segment({"(several)": " | ".join(sorted(texts))})


def _mispaired(segment: Segment) -> Segment:
    """Sort dimensions and values separately and pair them by position, as that harness does."""
    return Segment(zip(sorted(segment), sorted(segment.values(), key=str), strict=True))


def _distinct(segments: Sequence[Segment]) -> list[Segment]:
    return list(dict.fromkeys(segment.as_text() for segment in segments))
