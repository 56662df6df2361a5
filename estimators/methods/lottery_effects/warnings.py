"""Every warning that `lottery-effects` can raise, and the thresholds that are its own."""

from estimators.core.catalogue import Catalogue
from estimators.data.groups import GROUP_WARNINGS
from estimators.engines.lotteries.warnings import FILE_WARNINGS, LARGE_SHARE
from estimators.output.outcome_scale import SCALE_WARNINGS
from estimators.stats.checks import CHECK_LEVEL, SERIOUS_LEVEL
from estimators.stats.robust_sets import WEAK_F
from estimators.stats.small_samples import FEW_CLUSTERS, TOO_FEW_CLUSTERS, TOO_FEW_EVENTS

# The bias of a wait-list's offers is of the order of one over a lottery's offers.
FEW_OFFERS = 20
_LEVELS = f"at {CHECK_LEVEL:.0%} shared among the tests, and is serious at {SERIOUS_LEVEL:.0%}"

WARNINGS = Catalogue(FILE_WARNINGS, SCALE_WARNINGS, GROUP_WARNINGS)

DIFFERENTIAL_ATTRITION = WARNINGS.caution(
    "differential_attrition",
    "An offer changes who has the outcome: {where}. The winners and losers who have it are then different kinds of "
    "student, and the estimates may not be effects. Read the bounds beside them. To learn who leaves, run `lottery`.",
    when=f"An offer changes who has an outcome, so the result adds bounds. The test is {_LEVELS} in the whole sample.",
    doubt="winners and losers lack an outcome at different rates, so read the bounds and not the estimate",
)
NO_BOUNDS = WARNINGS.caution(
    "no_bounds",
    "Some bounds could not be found: {where}. Those on the effect of attending need losers to lack the outcome more "
    "often than winners, and some students who attend only if they win.",
    when="Attrition differs, and the data do not allow one of the bounds.",
)
IMBALANCE = WARNINGS.caution(
    "imbalance",
    "Winners and losers already differed in {names} by more than chance explains. Check that 'lottery' names every "
    "separate draw, years and priority groups too, and that the covariates were recorded before it, for everyone.",
    when=f"An offer predicts a covariate, or who lacks one. The test is {_LEVELS}.",
    doubt="winners and losers already differed before the lottery",
)
WEAK_FIRST_STAGE = WARNINGS.caution(
    "weak_first_stage",
    f"An offer changes the treatment too little for the usual interval to be trusted: F is under {WEAK_F:g} for "
    "{where}. The finding's interval spans the Anderson-Rubin set, 'robust_set'.",
    when=f"The first stage's F is under {WEAK_F:g}. The finding then spans the Anderson-Rubin set.",
    about="effect",
)
NEGATIVE_FIRST_STAGE = WARNINGS.serious(
    "negative_first_stage",
    "Winners have clearly less of '{treatment}' than losers. Check that 'won' and 'treatment' are not coded the "
    "wrong way round.",
    when="An offer clearly lowers the treatment.",
    doubt="winners attend less than losers, so a column may be reversed",
)
NOT_ESTIMABLE = WARNINGS.caution(
    "not_estimable",
    "There is no estimate of {what} for {where}. {detail}",
    when="An outcome or a group has no comparison, no variation or no first stage. The rest stand.",
)
OFFERS_DISAGREE = WARNINGS.caution(
    "offers_disagree",
    "No single effect fits all the offers for {where}: the Anderson-Rubin set is empty. The effect may differ between "
    "those whom each offer moves, or a later offer may not be random. Run it again without 'other_offers'.",
    when="With `other_offers`, the Anderson-Rubin set is empty.",
    about="effect",
)
_WAIT_LIST = (
    "An offer from a wait-list is not quite random, because offers stop at a student who accepts. That biases the "
    "effect in small lotteries (de Chaisemartin and Behaghel 2020). "
)
WAIT_LIST = WARNINGS.note(
    "wait_list_offers",
    _WAIT_LIST + "Yours are mostly large, but prefer first-round offers if the two estimates differ.",
    when=f"`other_offers` is given. It is a caution if most students are in lotteries of under {FEW_OFFERS} offers.",
    about="effect",
)
WAIT_LIST_IN_SMALL_LOTTERIES = WARNINGS.caution(
    "wait_list_offers",
    _WAIT_LIST + f"Most of these students are in lotteries of under {FEW_OFFERS} offers, so prefer the estimate from "
    "first-round offers alone, without 'other_offers'.",
    about="effect",
)
FEW_EVENTS = WARNINGS.caution(
    "few_events",
    f"Under {TOO_FEW_EVENTS} winners or losers have the rarer answer for {{where}}, so the intervals are rough. "
    "Pool more cohorts, or choose a commoner outcome.",
    when=f"Under {TOO_FEW_EVENTS} on a side have a yes/no outcome's rarer answer. It is serious in the whole sample.",
    doubt="a yes/no outcome is too rare for its interval to be trusted",
)
FEW_CLUSTERS_FOUND = WARNINGS.caution(
    "few_clusters",
    f"There are under {FEW_CLUSTERS} clusters for {{where}}, so the intervals may be too narrow. Cluster on a finer "
    "column, or on none: a lottery that draws single students needs no clusters.",
    when=f"There are under {FEW_CLUSTERS} clusters. It is serious under {TOO_FEW_CLUSTERS} in the whole sample.",
    doubt="there are too few clusters for the intervals to be trusted",
)
SMALL_SAMPLE = WARNINGS.caution(
    "small_sample",
    f"Under {FEW_CLUSTERS} students are compared for {{where}}, so the intervals are rough. Pool more cohorts.",
    when=f"Under {FEW_CLUSTERS} students are compared.",
)
MISSING_TREATMENT = WARNINGS.caution(
    "missing_treatment",
    "Column '{column}' is empty for students who have an outcome, in {rows}. They are left out, and count as "
    "attrition. If an empty cell means that the student did not attend, fill it with 0.",
    when=f"Students with an outcome lack `treatment`, and are left out. It is serious past {LARGE_SHARE:.0%} of them.",
    doubt="many students with an outcome are not known to have attended or not",
)
MISSING_OTHER_OFFER = WARNINGS.caution(
    "missing_other_offer",
    "Column '{column}' is empty in {rows}, which is read as no such offer. If any of them had one, fill it in.",
    when="A column of `other_offers` has empty cells, which are read as no.",
)
COVARIATES_FILLED = WARNINGS.note(
    "covariates_filled",
    "Some students lack {names}. Each gap is filled with the mean and flagged, so it costs no row.",
    when="A covariate has gaps, which are filled and flagged.",
)
COLLINEAR_COVARIATES = WARNINGS.note(
    "collinear_covariates",
    "The risk sets and the earlier covariates already account for {names} in the whole sample, so nothing more is "
    "controlled for there. The estimates are not affected.",
    when="A covariate adds nothing to the risk sets and the earlier covariates.",
)
REPEATED_STUDENTS = WARNINGS.serious(
    "cluster_across_lotteries",
    "Of the {clusters:,} values of '{column}', {count:,} stand in more than one lottery with the same outcomes, as "
    "one student's rows would. One who loses here and wins there then counts as a loser. Give it as 'student'.",
    when="Without `student`, the values of `cluster` seem to be students who are in several lotteries.",
    doubt="some students seem to be in several lotteries, and are counted once in each",
)
