"""Time: calendars, the order of labels, and the periods to compare.

A `PeriodColumn` surveys a table, a `Timeline` numbers its periods, and a `Plan` picks among them.
Calendars are worked out here, so that no engine's own rules matter.
"""
