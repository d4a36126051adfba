"""Telling causes from findings that are real but beside the point."""

from rca_shapley.sift.history import unusual
from rca_shapley.sift.lattice import covers
from rca_shapley.sift.sieve import Finding, Sieve

_SPILL_EFFECT = 0.4
_SPILL_ODDS = 0.5
"""Beside a patchy fault, a finding weaker than these parts of it is its spill-over."""
_MINOR_SHARE = 0.1
_MINOR_ODDS = 5.0
"""A finding with that share of the lead's contribution needs these log odds, if leaves are few."""
_DISTINCT = 2.0
"""A finding inside another is a cause of its own if its effect is this many times as large."""


def vetted(sieve: Sieve, found: list[Finding]) -> list[Finding]:
    found = unusual(sieve, [each for each in found if sieve.moved(each)])
    if not found:
        return []
    lead = max(found, key=lambda each: each.odds)
    found = [each for each in found if not (_spilt(each, lead) or _minor(sieve, each, lead))]
    return [each for each in found if not any(_part_of(each, other) for other in found)]


def _spilt(finding: Finding, lead: Finding) -> bool:
    weak = abs(finding.effect) < _SPILL_EFFECT * abs(lead.effect)
    return lead.patchy and weak and finding.odds < _SPILL_ODDS * lead.odds


def _minor(sieve: Sieve, finding: Finding, lead: Finding) -> bool:
    small = abs(sieve.excess(finding)) < _MINOR_SHARE * abs(sieve.excess(lead))
    return small and finding.odds < _MINOR_ODDS * sieve.doubt**2


def _part_of(finding: Finding, other: Finding) -> bool:
    alike = 0 < finding.effect / other.effect < _DISTINCT
    return alike and finding is not other and covers(other.place, finding.place)
