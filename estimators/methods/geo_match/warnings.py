"""Every warning that `geo-match` can raise, with the thresholds that raise them."""

from estimators.core.catalogue import Catalogue
from estimators.engines.geography.warnings import BORDER_WARNINGS
from estimators.engines.geography.warnings import WARNINGS as GEOGRAPHY_WARNINGS
from estimators.engines.pairs.warnings import WARNINGS as PAIR_WARNINGS
from estimators.stats.checks import CHECK_LEVEL, GROSS_GAP, LARGE_GAP, NOTABLE_GAP, SERIOUS_LEVEL

# Geocoding puts a few homes across the street. More than this share is a fault of the border or of the column.
MOST_MISPLACED = 0.05
# A bias of this many standard errors turns a 95% interval into one of 92%.
NOTABLE_BIAS = 0.5
# The side of a square, in metres: a few blocks. Larger squares leave a town's border too few to tell anything from.
SQUARE = 250.0

WARNINGS = Catalogue(GEOGRAPHY_WARNINGS, BORDER_WARNINGS, PAIR_WARNINGS)

_MISPLACED = (
    " disagrees with '{treatment}' in {rows}. They are matched as that column says, so a pair may lie on one side, and "
    "those who crossed may have chosen to. "
)
WRONG_SIDE = WARNINGS.caution(
    "wrong_side",
    "Of the {people}, the side of the border" + _MISPLACED + "Check the border and the locations, then correct or "
    "remove those rows.",
    when=f"Treatment does not follow the side of the border. It is serious past {MOST_MISPLACED:.0%} of the people, or "
    "half of the treated or of the controls.",
    doubt="treatment does not follow the side of the border",
)
CUTOFF_CROSSED = WARNINGS.caution(
    "cutoff_crossed",
    "Of the {people}, the side of the cutoff" + _MISPLACED + "Check 'cutoff', or use the fuzzy design of 'rd'.",
    when="Treatment does not follow the side of the cutoff. It is serious by the rule of `wrong_side`.",
    doubt="treatment does not follow the side of the cutoff",
)
SHARED_EDGES = WARNINGS.caution(
    "shared_edges",
    "Of the border's {polygons:,} polygons, {touching:,} share an edge with another, and every edge counts as border. "
    "For {misled:,} of the {people} who could be matched, the nearest is a shared edge that does not part the treated "
    "from the controls. Upload the map as a dataset and choose the treated area's features with 'where', which "
    "merges them; or give only the line between the two areas.",
    when="Polygons of the border share an edge, to within a metre. The edge is false unless it parts a treated polygon "
    f"from an untreated one. It is serious if there is a buffer and over {MOST_MISPLACED:.0%} of the people are "
    "nearest to a false edge.",
    doubt="edges between the border's own polygons are taken for border",
)
OUTCOME_SLOPE = WARNINGS.caution(
    "outcome_slope",
    "Among the treated and among the controls, {people} in all, '{outcome}' changes {course}. Over the gap between the "
    "members of a pair, that slope alone makes a difference of {bias}, which the finding counts as an effect. Without "
    "it the difference is {adjusted}. Read 'slope_adjusted_difference', {cure}.",
    when=f"A slope in the outcome within the sides makes a bias of {NOTABLE_BIAS} of the finding's standard error or "
    f"more, and its test rejects at {CHECK_LEVEL:.0%}, a level that the outcomes share. It is serious at "
    f"{SERIOUS_LEVEL:.0%}.",
    doubt="an outcome changes {course}, which can pass for an effect",
)
DEPENDENT_NEIGHBOURS = WARNINGS.caution(
    "dependent_neighbours",
    f"People who live in the same {SQUARE:g} m square are alike in "
    "'{outcome}'. Allowing for that multiplies the finding's variance by {factor}, and gives a {level} interval of "
    "{interval}. Name a column of neighbourhoods, such as precincts or block groups, in 'cluster'.",
    when=f"People in the same square of {SQUARE:g} m are alike in an outcome. It is serious if the wider interval "
    "leaves a clear finding unclear.",
    doubt="neighbours are so alike that a difference this large could be chance",
)
_IMBALANCED = (
    "After the {design} design, the treated and their controls differ by more than "
    f"{NOTABLE_GAP} standard deviations in "
    "{variables}.{largest} "
)
_IMBALANCE_CURE = " Constrain it with 'mean', 'fine' or 'exact'{where}."
_IMBALANCE_DOUBT = "the matched groups are imbalanced, by {extent} in {worst}"
IMBALANCE = WARNINGS.caution(
    "imbalance",
    _IMBALANCED
    + "That is more than chance explains. If it affects the outcome, the estimate is biased."
    + _IMBALANCE_CURE,
    when=f"The leading design leaves a standardized difference over {NOTABLE_GAP}, and a clustered paired t "
    f"test rejects chance at {CHECK_LEVEL:.0%}, a level that the variables of `balance` share. It is serious over "
    f"{LARGE_GAP} at {SERIOUS_LEVEL:.0%}, or from {GROSS_GAP:g}.",
    doubt=_IMBALANCE_DOUBT,
)
POSSIBLE_IMBALANCE = WARNINGS.caution(
    "possible_imbalance",
    _IMBALANCED
    + "With {pairs} chance alone could do that, and the intervals allow for it, but so few pairs cannot rule out "
    "a real difference." + _IMBALANCE_CURE,
    when=f"The leading design leaves a standardized difference over {NOTABLE_GAP} that chance could "
    f"explain, as is common with a few hundred pairs. It is serious from {GROSS_GAP:g}.",
    doubt=_IMBALANCE_DOUBT,
)
MISSING_VALUES = WARNINGS.caution(
    "missing_values",
    "{found}. They are left out of every design, and the findings say nothing of them. Fill in the values to include "
    "them.",
    when="Some rows lack a value that a design needs.",
)
BORDER_DISTANCE_UNITS = WARNINGS.caution(
    "border_distance_units",
    "Column '{column}' is read as metres and never passes {largest}, so the buffer keeps everyone. If it holds "
    "kilometres or miles, convert it.",
    when="`border_distance` never reaches a tenth of `buffer_m`, so it seems not to be in metres.",
)
NO_PAIRS = WARNINGS.caution(
    "no_pairs",
    "The {design} design has no pair, so its estimates are null: {obstacle}",
    when="A design is empty, and its estimates are null.",
)
TIME_LIMIT = WARNINGS.caution(
    "time_limit",
    "The {design} design reached the time limit and returns the best match that it found, which meets every "
    "constraint. {proof}, and another run may give other pairs. {cure}",
    when="A design runs out of time, and returns its best match so far. That match meets every constraint.",
    about="designs",
)
STOPPED_WITHOUT_PAIRS = WARNINGS.caution(
    "time_limit",
    "The {design} design was stopped before it found a match or proved that there is none.",
    about="designs",
)
CELLS_WITHOUT_CONTROLS = WARNINGS.caution(
    "cells_without_controls",
    "The {design} design has no control for {cells} of {columns}, which leaves {treated} unmatched. The estimates say "
    "nothing of them. Use coarser categories to include them.",
    when="Some treated people have no control in their categories.",
    about="designs",
)
FEW_MATCHED = WARNINGS.caution(
    "few_matched",
    "The {design} design matches only {treated}. Its estimates hold for them, and they may differ from the rest: "
    "compare the treated means before and after matching. Looser constraints, a wider 'caliper_m' or a 'pair_reward' "
    "of 'max_pairs' keep more.",
    when="A design makes under half of the possible pairs.",
    about="designs",
)
ZERO_REWARD = WARNINGS.caution(
    "zero_reward",
    "The {design} design finds most possible pairs identical, so the median reward is 0 and it keeps only identical "
    "pairs. Set 'pair_reward' to 'max_pairs' to keep others too.",
    when="The median cost is 0, so only identical people are paired.",
    about="designs",
)
NO_CONSTRAINTS = WARNINGS.note(
    "no_constraints",
    "The combined design has no constraint, so it is the distance design again and balances no covariate. Give "
    "'exact', 'fine' or 'mean'.",
    when="`combined` has no constraint, so it repeats `distance`.",
)
COVARIATES_FROM_CONSTRAINTS = WARNINGS.note(
    "covariates_from_constraints",
    "The request lists no 'covariates', so the covariates design seeks pairs that are alike in the constrained "
    "columns{columns}. List 'covariates' to match on others.",
    when="No `covariates` are listed, so that design matches on the constrained columns, which the message names.",
    about="designs",
)
COLLINEAR_COVARIATES = WARNINGS.note(
    "collinear_covariates",
    "The covariates design leaves {columns} out of its distance: each is constant among the people to match, or its "
    "ranks follow from the covariates before it. Remove it to silence this warning.",
    when="A constant or redundant covariate is left out of the Mahalanobis distance.",
)
BUFFERS_INCOMPLETE = WARNINGS.note(
    "buffer_balance_incomplete",
    "The time limit left no time to check balance in the buffers of {buffers}. No estimate depends on that. Raise "
    "'time_limit_s' to see them.",
    when="No time is left to match inside some buffers.",
    about="buffer_balance",
)
