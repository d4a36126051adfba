"""The words that lead a localization: its verdict, its causes, since when, and how unusual."""

from rca_shapley.output import printable
from rca_shapley.reports.account import (
    LONGEST_NAME,
    Part,
    account,
    listed,
    one_segment_moves,
    rate_or_mix,
)
from rca_shapley.reports.findings import Finding, findings_of
from rca_shapley.reports.names import shortened
from rca_shapley.reports.sentence import movement
from rca_shapley.reports.units import Units
from rca_shapley.results.localization import Localization

_MARKS = {"changed": "", "new": "the new ", "vanished": "the vanished "}
_WAYS = {"up": " upwards", "down": " downwards", "any": ""}


def localization_sentences(where: Localization) -> list[str]:
    why, findings = where.explanation, findings_of(where.cube, where.causes)
    units = Units.of(why)
    if not findings:
        return [f"{movement(why, units)}; {_verdict(where)}."]
    parts = [Part(_MARKS[f.cause.status] + f.name, f.cause.contribution) for f in findings]
    place = account(parts, where.change, units, "in")
    doubtful = [part for part, each in zip(parts, findings, strict=True) if each.cause.marginal]
    if len(doubtful) == len(parts) and place.startswith(", "):
        place = ", perhaps" + place[1:]
    lines = [f"{movement(why, units)}{place}.", *_how(where, findings, units)]
    lines += history_sentence(findings[0])
    if doubtful:
        lines.append(
            f"The evidence for {listed(doubtful)} is marginal: it may be noise, or part of a wider "
            "change."
        )
    return lines


def history_sentence(finding: Finding) -> list[str]:
    """How unusual a cause is, and since when; nothing without a history."""
    cause, name = finding.cause, shortened(finding.name, LONGEST_NAME)
    if not cause.since:
        return [f"{name} is {printable(cause.unusual)}."] if cause.unusual else []
    how_far = f" ({printable(cause.unusual)})" if cause.unusual else ""
    return [f"{name} has been out of its usual range since {printable(cause.since)}{how_far}."]


def _verdict(where: Localization) -> str:
    if where.search.lower() != "sift":  # The others know nothing of noise.
        return f"{printable(where.search)} found no cause"
    way = _WAYS[where.cube.direction]
    if where.verdict == "everywhere":
        return f"everything moved together: no cause stands out{way} from the rest"
    return f"that is as usual: no cause stands out{way} from the noise"


def _how(where: Localization, findings: list[Finding], units: Units) -> list[str]:
    """Rate or mix, for the causes that push the way of the first."""
    first = findings[0]
    if first.cause.rate is None:
        return []
    alike = [f.cause for f in findings if f.cause.contribution * first.cause.contribution > 0]
    rate, mix = sum(each.rate or 0.0 for each in alike), sum(each.mix or 0.0 for each in alike)
    if len(alike) != 1:
        return rate_or_mix(rate, mix, units)
    moves = one_segment_moves(where.explanation, first.name, first.leaves(where.cube), units)
    return rate_or_mix(rate, mix, units, **moves)
