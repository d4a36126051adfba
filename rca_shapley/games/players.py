"""Who plays: a table of players, with a row for each segment and a column for each sub-measure."""

from rca_shapley.measures.formula import Formula


def player_columns(formula: Formula) -> tuple[str, ...]:
    """The names of the columns of players, in formula order."""
    return formula.names
