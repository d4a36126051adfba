"""Every constant that shapes an answer, with its reason. docs/sift.md has the equations."""

# Observations
MIN_HISTORY = 3
"""With fewer earlier periods than this, noise is estimated from the target alone."""
LONG_HISTORY = 20
"""From this many, their maximum scores are enough to estimate a threshold."""
MAX_PERIODS = 120
"""Older periods add time, and say little of today's noise."""
POOLED_PERIODS = 4.0
"""How many periods a forecast counts for, when it is pooled with the target."""
DISTURBED = 0.5
"""A period shares the target's fault if it moved by this part of the measure and of that move."""
PRIOR_TRIALS = 10.0
"""A thin leaf's expected rate is shrunk towards the overall one by this many trials."""
MIXED_SIGNS = 0.1
"""Once this part of a sum has the other sign, no factor describes it: it is gains and losses."""
FEW_LEAVES = 30
"""Among so few, one leaf can set the noise of all."""
NOISY_LEAF = 6.0
"""There, a leaf whose variance has been this many times the median one keeps its own."""

# The leaf model
PRIOR_RELATIVE_NOISE = 0.02
"""The noise that is assumed until the leaves show their own."""
PRIOR_CELLS = 3
"""How many observations that counts for."""
PRIOR_DEGREES_OF_FREEDOM = 8
"""Those that it adds, so that a table of two leaves can have an answer."""
MIN_RELATIVE_NOISE = 1e-3
"""So that rounding among leaves that never move is no cause."""
MIN_COUNT_VARIANCE = 0.25
"""Rounding alone gives a count up to this variance. It is also a count's prior dispersion."""
DISPERSION_POWERS = (1.0, 0.75, 0.5)
"""The powers of its size that a leaf's dispersion may grow with (Taylor's law)."""
WINSOR_LIMIT = 25.0
"""In a variance, no square counts for more than this many typical ones: five deviations."""
MANY_MOVED = 20
"""Once this many leaves have moved, those that did not move at all say nothing of the noise."""
BURST_SHARE = 0.01
"""A leaf's influence is bounded, until it alone adds this part of the total."""

# The test
PRIOR_EVENTS = 2.0
"""Added to both sides of a ratio of actual to expected, which keeps its log finite."""
OWN_MOVE = 0.5
"""A contrast counts in full if the segment's own move is this part of it."""
UNEVEN_DRIFT = 0.2
"""A drift hits segments unevenly, by about this part of itself."""
SHARED_QUANTILE = 0.75
"""Shared noise is fitted to this quantile of the contrasts, which a few faults do not move."""
DEGREES_OF_FREEDOM = 40.0
"""Those of a large segment. A small one has twice those of the leaves, and at most half these."""
SMALL_SHARE = 0.02
SMALL_FALLING_SHARE = 0.006
"""A segment with this part of the volume lies halfway between the two. Bursts go upwards, so a
fall has light tails sooner."""
HEAVY_TAILS = 3.0
"""Leaves with so few degrees of freedom are bursty. Real tables have 2 or 3, simulations more."""
IMPACT_WEIGHT = 2.0
"""In bursty data, a fault's prior odds grow with this power of its excess."""
IMPACT_UNIT = 0.2
"""They are even for an excess of this part of all the leaves' movement. A calibrated threshold
absorbs it; otherwise a smaller part gives more false alarms, and a larger one more misses."""
UNUSUAL_WHOLE = 3.5
"""The whole's usual range, in standard deviations."""
RARE_RISE = 0.95
"""Storms widen that range, so a record counts too. A sum's rises have no bound, and for them this
quantile stands in for the record."""

# Calibration
HISTORY_WEIGHT_POWER = 0.5
"""Between plain totals (0) and precision weights (1), since thin leaves err together."""
MIN_SHARE = 0.002
"""A segment that never holds this much of the volume is not followed through the past."""
PRIOR_PERIODS = 10.0
"""A segment's own variance is shrunk towards the model's by this many periods."""
MIN_VARIANCE = 0.3
"""However steady a segment has been, it keeps this part of the model's variance."""
FIXED_THRESHOLD = 1.0
"""The score that a cause must pass without a long history."""
THRESHOLD_QUANTILE = 0.92
"""With one, it must pass this quantile of the earlier periods' maximum scores,"""
MIN_MARGIN = 2.0
"""and by at least this much, since earlier periods helped to fit their own forecasts."""
MAX_RATE_MARGIN = 3.25
"""A rate's storms rival its faults, so its margin is at most this."""
THRESHOLD_CAP = 3.0
"""The quantile is held to this many interquartile ranges above the median."""
MIN_SCORE = -6.0
"""No period scores less, so that a history without noise does not make every flicker a cause."""

# Description
EFFECT_MULTIPLES = (0.5, 1.0, 2.0)
"""A seed that is too narrow overstates the effect, and one that is too wide understates it."""
SUPPORT_SCALE = 5.0
"""Beyond this many nats a leaf's support grows only by its log."""
SPARED_COST = 3.0
"""The most nats that it costs a fault in a rate to spare a leaf."""
FOCUS = 1.0
"""The weight of a segment's share of the excess, beside its log likelihood ratio."""
BEAM_WIDTH = 3
"""The climb goes on from this many of the best descriptions."""
MAX_SIBLINGS = 4
"""More segments than one and these, hit alike, are a drift that spared the rest."""
WIDTH_POWER = 0.1
"""Support is divided by this power of the volume, so twice the volume needs 7% more support."""
MIN_WIDTH = 1e-3
"""No description counts as less than this part of its seed's volume."""
TERM_COST = 0.02
SPLIT_COST = 0.2
"""The parts of its support that a description pays for each term, and for each further piece."""
NARROWING_COST = 15.0
"""The nats that a segment must gain by being narrowed to a run, whose ends are free to choose."""
ORDERED_LEVELS = range(5, 201)
"""The sizes of an ordered dimension that has runs. Fewer levels need none, and more are ids."""
SAME_ROWS = 0.98
"""A segment that holds this part of a wider one takes its shorter name."""
MIN_RUN = 3
"""Two neighbours are siblings like any others."""

# Selection
PATIENCE = 2
"""How many findings may fail before the search ends; one more among few leaves."""
MANY_LEAVES = 200
"""Among more, a fault cannot hide in the noise of the target alone, so one failure ends it."""
MOST_OF_VOLUME = 0.7
"""A larger segment is no cause if the rest moved the same way."""
RISK_RATIO = 3.0
"""How far beyond its size a segment must hold an unusual move (Bailis et al., 2017)."""
ECHO = 0.35
"""In bursty data, a fault spills over at up to this part of its intensity."""
ECHO_OF_WHOLE = 0.2
"""There, a cause also needs this part of the evidence of a move of everything."""
MATERIAL_MIX = 0.25
"""A shift in a ratio's mix must make this part of the change, or of the largest cause."""
MATERIAL_VALUE = 0.02
"""The same for a change in leaves' own values, where the measure is not a sum or a ratio."""
STEP_LOSS = 0.08
"""In ranking alternatives, what adding a near miss or dropping the strongest cause loses."""
