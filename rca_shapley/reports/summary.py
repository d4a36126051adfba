"""The few sentences that lead every display of every result."""

from rca_shapley.reports.cause_sentence import localization_sentences
from rca_shapley.reports.comparison import comparison_sentences
from rca_shapley.reports.incident_list import incident_sentences
from rca_shapley.reports.sentence import explanation_sentences
from rca_shapley.reports.tables import Result, explanation_of
from rca_shapley.reports.units import Units
from rca_shapley.results.incidents import Incidents
from rca_shapley.results.localization import Localization


def summary(result: Result) -> list[str]:
    if isinstance(result, Incidents):
        return incident_sentences(result)
    why = explanation_of(result)
    if isinstance(result, Localization):
        lines = localization_sentences(result)
    else:
        lines = explanation_sentences(why)
    return [*lines, *comparison_sentences(why.comparison, Units.of(why))]
