"""The constants that decide what is an anomaly. docs/incidents.md says which data chose them."""

# The baseline
FLANK = 9
"""The baseline beside an interval is the median of this many periods."""
SEASON_TURNS = 9
"""A seasonal index is the median over this many turns of its cycle."""
PHASE_FLANK = 5
"""One weekday has a new level once it has held for this many turns: a majority of the above."""
LOG_OFFSET = 0.02
"""This part of a segment's mean is added before taking logs, so that zero is finite. A segment
that falls below it is empty."""
RATE_OFFSET = 4.0
MAX_RATE_OFFSET = 3.0
"""A restless rate gets a larger offset: its mean times the first of these times the variance of
its log, but at most its mean times the second. Storms then stand out from calm days."""

# The statistics
LENGTHS = (1, 2, 3, 4, 6, 8, 11, 15, 21)
"""The lengths of the intervals that are scanned. Longer ones are found by their edges."""
RAMPS = (0, 12, 30, 70)
"""The lengths of the ramps that are scanned. The first is a step."""
SCALE_QUANTILE = 0.75
"""A statistic's scale comes from this quantile of its own size over the history."""
MIN_SCALE = 0.02
"""No scale is smaller, in log units. Schedules are exact, yet a change of 5% is no incident."""
EMPTY_SCALE = 0.5
"""The least scale of a move from nothing, in a series that is mostly empty."""

# The evidence, in log odds
DEGREES_OF_FREEDOM = 8.0
"""Standardised sizes are taken to follow Student's t."""
COUNT_WEIGHT = 0.9
COUNT_MARGIN = 2.0
"""Evidence is at most the first times a Poisson count's, less the second. Poisson's tails are
light, so they leave no room for the many intervals that are tried."""
MAX_EMPTY_ODDS = 20.0
"""The evidence of a run of empty periods grows with its length, up to this."""
THRESHOLD = 5.5
"""What a move of the whole must reach in a history of 120 periods."""
SHARE_COST = 0.8
"""A segment must reach more, by this multiple of the log of its share of the volume."""
DEPTH_COST = 0.4
"""It must also reach this much more for each dimension that it fixes."""
FULL_SIZE = 0.8
SIZE_COST = 3.0
"""A move under the first, in log units, loses the second times the log of its shortfall. Weather
and paydays move a steady series by many scales, but seldom by half."""
LASTING_COST = 2.0
"""A lasting change must reach this much more, and one in a single weekday twice as much."""
MIN_PHASE_SIZE = 0.4
"""A single weekday must change by this much, in log units, since seasons evolve anyway."""
REPEAT_BONUS = 3.0
"""A fault that a segment has had twice needs this much less to be found again."""
CHANCE_EVIDENCE = 8.0
CHANCE_RATE = 0.015
"""Of the anomalies under the first, at most two are listed, plus the second for each period."""

# Describing what was found
EDGE_SCALES = 3.0
"""A period joins an interval if it lies this many scales out."""
MIN_CLARITY = 0.3
"""Another segment may describe a seed if its move over its noise is this part of the seed's."""
MAJORITY = 0.6
"""Everything moved together only if this part of the volume did, along every dimension."""

# Folding repeats
MIN_REPEATS = 3
LIKE_SIZE = 2.0
"""Repeats of one fault are within this factor of their median size and length."""
LIKE_AMOUNT = 30.0
"""Their amounts are within this factor, as those of a night and a day are."""
SHORT_STRETCH = 6
"""Stretches of up to this many periods fold however far apart they are."""
REPEAT_REACH = 3
"""A longer stretch repeats the one before if the gap is at most this many times its length."""
