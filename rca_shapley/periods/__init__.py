"""Time: calendars, the order of labels, and the periods to compare."""
