"""Calendars, the order of period labels, and the choice of the periods to compare.

A `PeriodColumn` lists the values in a table, a `Timeline` numbers them as periods, and a `Plan`
picks among those. A period's number is its ordinal, and a `Span` is a run of periods. Calendars are
worked out here, so that no engine's own rules matter.
"""
