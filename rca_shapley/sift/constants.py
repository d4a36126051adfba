"""Every constant that shapes an answer. docs/sift.md says which data chose them."""

# Leaves
POOLED_PERIODS = 4.0
"""The most periods that a reference counts for when a leaf is sized up."""
PRIOR_TRIALS = 10.0
"""A leaf's expected rate is shrunk towards the overall one by this many trials."""
BURST_SHARE = 0.01
"""A rise in one leaf beyond this part of the total pulls on its segments without bound."""
MIXED_SIGNS = 0.1
"""A sum is of gains and losses once this part of it has the other sign."""
USUAL_WOBBLE = 0.02
"""The relative noise that is assumed until the leaves show their own."""
LEAST_WOBBLE = 1e-3
LEAST_COUNTING = 0.25
"""The least dispersion of a thin count, and the least variance of any count."""
PRIOR_CELLS = 3
"""How many observations the assumed noise counts for."""
PRIOR_TAILS = 8
"""The degrees of freedom that it adds."""
MANY_MOVED = 20
"""Once this many leaves have moved, those that did not move at all say nothing of the noise."""
LEAST_OUTLIERS = 10
"""However few the cells, this many of them may be outliers."""
DISPERSION_POWERS = (1.0, 0.75, 0.5)
"""The powers of its size that a leaf's dispersion may grow with."""
LEAST_CELLS = 60
"""With fewer leaves than this, earlier periods help to show their noise."""
OUTLIER = 25.0
"""In estimating a variance, no square counts for more than this many typical ones."""

# Segments
PRIOR_EVENTS = 2.0
"""Added to both sides of a segment's ratio of actual to expected."""
OWN_MOVE = 0.5
"""A contrast counts in full if the segment's own move is this part of it."""
UNEVEN_ODDS = 0.15
"""A drift in a proportion need not be one in its odds. Segments differ by this part of it."""
SHOCK = 1.5
"""A drift beyond this log factor is a shock, which hits segments unevenly."""
UNEVEN_SHOCK = 0.6
"""They differ by this part of what lies beyond."""
SIZE_PRIOR = 0.9
"""The part of a cuboid's prior that is shared out by volume, and not evenly."""
SMALL_IMPACT = 0.05
"""In messy data, a segment with less than this part of all movement needs more evidence."""
LARGE_IMPACT = 3.0
"""One with more gains evidence, up to this many times the usual movement."""
IMPACT_WEIGHT = 2.5
ECHO = 0.2
"""In messy data, a cause needs this part of the evidence of the strongest."""

# With a long history
LONG_HISTORY = 20
"""The fewest earlier periods from which noise and the threshold are learnt."""
MOST_PERIODS = 120
HISTORY_TAILS = 6.0
"""Degrees of freedom. They are fixed, since the threshold follows the data."""
HISTORY_POWER = 0.5
"""Leaves are weighted by this power of their precision: 0 gives plain totals."""
HISTORY_QUANTILE = 0.9
"""The quantile of the contrasts that the shared noise is fitted to."""
PRIOR_PERIODS = 10.0
"""A segment's own scale is shrunk towards that of all by this many periods."""
LEAST_SHARE = 0.002
"""A segment that never holds this much of the volume is not followed through the past."""
LOWEST_SCORE = -6.0
"""No period scores less, so that a history without noise does not make every flicker a cause."""
LEAST_SCALE = 0.3
THRESHOLD_QUANTILE = 0.92
"""A cause must beat the best score of this part of the earlier periods, by the margin."""
THRESHOLD_MARGIN = 1.3
LEAST_INCIDENTS = 3
"""However short the history, this many of its periods may be incidents."""
THRESHOLD_REACH = 3.0
"""That quantile is held to this many interquartile ranges above the median."""

# Without one
THRESHOLD = 1.0
"""The log odds that a cause must pass."""
REMAINDER_QUANTILE = 0.6
"""Lower than with a history, since faults not yet found are among the contrasts."""
LIGHTER_TAILS = 2.1
"""Fitted degrees of freedom are multiplied by this: small segments lead the fit, and
messiness already discounts them."""
MOST_LEAF_TAILS = 20.0
MESSY_LEAF_TAILS = 3.0
"""Data whose leaves, or segments, have tails this heavy is wholly messy."""
MESSY_TAILS = 8.0

# Seeds and their description
PATIENCE = 2
"""How many findings may fail their test before the search ends."""
HOPELESS = -2.5
"""A seed with less evidence is not described, unless few leaves let it hide in its own noise."""
FEW_LEAVES = 200
BOLDER = (1, 2, 4)
"""The multiples of a seed's effect that are tried."""
BEAM = 3
"""The climb goes on from this many of the best descriptions."""
MOST_SIBLINGS = 4
PART_OF_EFFECT = 0.6
"""A leaf votes on this part of the effect."""
VOTE_SCALE = 3.0
"""Beyond this many nats a leaf's vote grows only by its log."""
SPARED_COST = 3.0
"""The most nats that it costs a fault in a rate to spare a leaf."""
FOCUS = 3.0
"""How much a rate's segment gains by its share of the excess, beside its votes."""
FOCUS_VOLUME = 0.7
"""How much of its share of the volume is set against that."""
SPLIT_COST = 0.2
"""The part of its votes that a description pays for each further piece."""
NARROWING_COST = 15.0
"""The nats that a segment must gain by being narrowed to a range."""
NESTED = 0.25
"""A cause absorbs one inside it, unless its effect is under this part of the inner one's."""
ORDERED_LEVELS = range(5, 201)
"""Fewer levels need no ranges, and more are ids."""
LEAST_RUN = 3

# The answer
STEP_LOSS = 0.08
"""What dropping the strongest cause loses, or adding the nearest miss, as a part of a merit."""
EVERYWHERE = 3.5
"""The standard deviations by which the drift must pass its usual size."""
MATERIAL_MIX = 0.25
"""A shift of the mix must contribute this part of the change, or of the largest cause."""
MATERIAL_VALUE = 0.02
"""The same for a change in leaves' own values, where the measure is not a sum or a ratio."""

# Incidents
INCIDENT_MARGIN = 0.8
"""The further evidence that is asked for when every period of a history is searched. For
a segment it grows with the log of their number, beyond the usual length."""
MOSTLY = 0.5
"""Everything moved together if this part of the volume did, while this part of the move lasts."""
ONGOING_SCALES = 2.5
"""An incident goes on while its segment stays this many scales out,"""
ONGOING_PART = 0.3
"""and this part of as far out as in its clearest period."""
