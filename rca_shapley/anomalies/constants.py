"""Every constant that decides what is an anomaly. docs/incidents.md says which data chose them."""

# The baseline
FLANK = 9
"""The baseline beside an interval is the median of this many periods."""
SEASON_TURNS = 9
"""A seasonal index is the median over this many turns of its cycle."""
PHASE_FLANK = 5
"""One weekday has a new level once it has held for this many turns: a majority of the above."""
LOG_OFFSET = 0.02
"""This part of a segment's mean is added before taking logs, so that zero is finite. A segment
that falls below it has lost everything."""

# The test
LENGTHS = (1, 2, 3, 4, 6, 8, 11, 15, 21)
"""The lengths of the intervals that are scanned. Longer ones are found by their edges."""
RAMPS = (0, 12, 30, 70)
"""The lengths of the ramps that are scanned. The first is a step."""
SCALE_QUANTILE = 0.75
"""A statistic's scale comes from this quantile of its own size over the history."""
MIN_SCALE = 0.02
"""No scale is smaller, in log units. Schedules are exact, yet a change of 5% is no incident."""
DEGREES_OF_FREEDOM = 8.0
"""Standardised sizes are taken to follow Student's t."""
THRESHOLD = 5.5
"""The log odds that a move of the whole must reach in a history of 120 periods."""
SHARE_COST = 0.8
"""A segment must reach more, by this multiple of the log of its share of the volume."""
DEPTH_COST = 0.4
"""It must also reach this much more for each dimension that it fixes."""
EMPTY_SCALE = 0.5
CLARITY = 0.3
RATE_OFFSET = 4.0
MAX_RATE_OFFSET = 3.0
MIN_PHASE_SIZE = 0.4
REPEAT_BONUS = 3.0
MAX_EMPTY_ODDS = 20.0
CHANCE_RATE = 0.015
CHANCE_EVIDENCE = 8.0
COUNT_WEIGHT = 0.6
FULL_SIZE = 0.8
SIZE_COST = 3.0
LASTING_COST = 2.0
"""A lasting change must reach this much more."""

# Describing what was found
EDGE_SCALES = 3.0
"""A period joins an interval if it is half as far out as the interval, or this many scales out."""
MAJORITY = 0.6
"""Everything moved together only if this part of the volume did, along every dimension."""

# Folding repeats
MIN_REPEATS = 3
LIKE_SIZE = 2.0
"""Repeats of one fault are within this factor of their median size."""
SHORT_STRETCH = 6
REPEAT_REACH = 3
"""A longer stretch repeats the one before if the gap is at most this many times its length."""
