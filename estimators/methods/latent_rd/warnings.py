"""Every warning of `latent-rd`, with the thresholds that raise them, and the reading of stored ones."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from estimators.core.catalogue import Catalogue
from estimators.core.result import Notice
from estimators.data.groups import GROUP_WARNINGS
from estimators.engines.admissions.warnings import ENROLMENT_WARNINGS
from estimators.engines.admissions.warnings import WARNINGS as ADMISSIONS_WARNINGS
from estimators.engines.factor_model.warnings import WARNINGS as MEASUREMENT_WARNINGS
from estimators.stats.robust_sets import WEAK_F
from estimators.stats.small_samples import RARE_EVENTS, TOO_FEW_EVENTS

# A score is nearly determined when the measures and covariates explain this share of its variance.
DETERMINED = 0.98
# A chance under this is no overlap to speak of.
SLIM_CHANCE = 0.01
# In sound data with the paper's loadings, up to about three in four on a side of a cutoff have so slim a chance.
MOSTLY_UNSUPPORTED = 0.9
# An average may leave out this share of its people, when an equation that they need cannot be fitted.
MOST_LEFT_OUT = 0.05
# The people with an outcome that an equation needs, beyond its coefficients.
SPARE_OUTCOMES = 10
# A bootstrap sees little of the noise in a mean of fewer people, and none in that of one.
FEW_IN_A_CATEGORY = 10
# A probit is close to a straight line between rates of 20% and 80%.
NEAR_AN_END = 0.2
# Leaving out the farthest tenth of normal draws would cut their spread by a fifth.
MANY_FAILURES = 0.1
# With fewer, a standard error is itself uncertain by more than 7%.
ENOUGH_REPLICATIONS = 100
# With fewer, a 95% interval misses over 8% of the time.
FEWEST_REPLICATIONS = 10

WARNINGS = Catalogue(MEASUREMENT_WARNINGS, ADMISSIONS_WARNINGS, ENROLMENT_WARNINGS, GROUP_WARNINGS)

CUTOFF_SIDE = WARNINGS.serious(
    "cutoff_side",
    "A score exactly at the cutoff counts as treated, but in '{treatment}' those people are like the untreated. The "
    "estimates may be far off. For a strict rule, set the cutoff's 'value' to {value}.",
    when="In `cutoff.treatment`, those exactly at the cutoff are like the untreated. Move `cutoff.value` past them.",
    doubt="'{treatment}' shows that scores exactly at the cutoff were counted on the wrong side",
)
RUNNING_NOT_DETERMINED = WARNINGS.serious(
    "running_not_determined",
    "The measures and covariates explain only {shares}. The rest of a score helps to decide the assignment, "
    "and if it also predicts outcomes, every extrapolation is biased. Add the parts that the score is made of, "
    "as measures or covariates. If they were not recorded, use 'rd', which needs none of them for the effect "
    "at the cutoff.",
    when=f"The measures and covariates explain under {DETERMINED:.0%} of a screened score.",
    doubt="the measures and covariates do not determine the running variable",
)
_REMEDY = (
    "Do not rely on the extrapolations. The score may affect outcomes directly, or outcomes may depend on an ability "
    "that the model lacks, or bend more than it allows. Try more measures, factors or covariates, and leave "
    "'outcome_model' and 'limits' at their defaults."
)
PLACEBO_REJECTS = WARNINGS.serious(
    "placebo_rejects",
    "At a false cutoff, where the true effect is zero, the model finds an effect of {estimate} "
    "(standard error {error}) in {groups}. " + _REMEDY,
    when="The model finds an effect at a false cutoff, where there is none.",
    doubt="the model finds an effect at a placebo cutoff",
)
DISAGREES_WITH_LOCAL_RD = WARNINGS.serious(
    "disagrees_with_local_rd",
    "At the cutoff{school}, the jump in '{outcome}' differs from the model's by {estimate} (standard error {error}). "
    + _REMEDY,
    when="The model misses the jump at a cutoff.",
    doubt="the model disagrees with the local estimate at the cutoff",
)
RUNNING_PREDICTS_OUTCOME = WARNINGS.serious(
    "running_predicts_outcome",
    "Given abilities and covariates, a standard deviation of the score still changes '{outcome}' by {estimate} "
    "(standard error {error}). " + _REMEDY,
    when="The score tells more about the outcome than abilities and covariates do.",
    doubt="the running variable predicts outcomes beyond ability",
)
_OUT_OF_RANGE = (
    "For some applicants the model predicts a mean '{outcome}' of {prediction}, which is outside the range of that "
    "column. It cannot follow the model's lines, so its effects far from the cutoff are wrong. "
)
PREDICTION_OUT_OF_RANGE = WARNINGS.serious(
    "prediction_out_of_range",
    _OUT_OF_RANGE + "Use an outcome with no floor or ceiling, or a yes/no one for reaching some level.",
    when="The fitted lines run past an outcome's floor or ceiling.",
    doubt="the model predicts values that an outcome never takes",
)
RATE_OUT_OF_RANGE = WARNINGS.serious(
    "prediction_out_of_range",
    _OUT_OF_RANGE + "Leave 'outcome_model' at its default, which gives a yes/no outcome a probit.",
    doubt="the model predicts values that an outcome never takes",
)
COVARIATE_FOLLOWS_ASSIGNMENT = WARNINGS.serious(
    "covariate_follows_assignment",
    "{covariates} differs between assignments and never within one, so its effect cannot be told "
    "from the programme's. If it records the offer or follows from it, take it out of 'covariates'.",
    when="A covariate differs between assignments and never within one.",
    doubt="a covariate only repeats the assignment",
)
NEGATIVE_FIRST_STAGE = WARNINGS.serious(
    "negative_first_stage",
    "The offer lowers attendance in {groups}. The effect takes it that an offer turns nobody away, "
    "so check which side is treated, and that the column of attendance is not reversed.",
    when="The offer lowers attendance. Check `treated_side`, and how attendance is coded.",
    about="effect",
    doubt="the offer lowers attendance",
)
WEAK_OVERLAP = WARNINGS.caution(
    "weak_overlap",
    f"Of the applicants {{side}} the cutoff{{school}}, {{share}} had under a {SLIM_CHANCE:.0%} chance of the other "
    "assignment.{others} The effect for them rests on the shape of the model alone, and its interval does not allow "
    "for that being wrong. See the table 'support', and trust the curves most near the cutoff.",
    when=f"Over {MOSTLY_UNSUPPORTED:.0%} of those on one side of a cutoff had under a {SLIM_CHANCE:.0%} chance of the "
    "other assignment, so the model's shape alone carries their estimate. Up to about 75% is usual.",
    about="effect",
)
LINEAR_YES_NO = WARNINGS.caution(
    "linear_yes_no",
    "The yes/no outcome '{outcome}' is fitted with straight lines, which can miss by tens of percentage points "
    "where nearly all or nearly none of an assignment say yes. Run latent-rd with 'outcome_model' as 'curved', "
    "which gives it a probit.",
    when=f"A yes/no outcome has straight lines. It is serious if an assignment's rate is under {NEAR_AN_END:.0%} or "
    f"over {1 - NEAR_AN_END:.0%}.",
    doubt="straight lines are fitted to a rate that is near 0% or 100%",
)
RARE_ANSWER = WARNINGS.caution(
    "rare_answer",
    f"Among those with {{assignments}}, fewer than {RARE_EVENTS} people differ from the rest in "
    "'{outcome}'. How others would fare there is learnt from those few, so it is less sure than the "
    "intervals say. Pool more years, or use the score behind the yes or no.",
    when=f"Under {RARE_EVENTS} people in an assignment gave the rarer answer, so intervals that predict from it are "
    "somewhat too narrow.",
    about="effect",
)
TOO_FEW_OUTCOMES = WARNINGS.caution(
    "too_few_outcomes",
    "Too few people have '{outcome}' to fit its equation: {counts}. An assignment needs "
    f"{SPARE_OUTCOMES} more than its coefficients. An estimate that needs that equation for over "
    f"{MOST_LEFT_OUT:.0%} of its people is null, and otherwise leaves them out. Pool more years, or use fewer "
    "covariates.",
    when=f"An assignment has under {SPARE_OUTCOMES} people beyond its coefficients, or under {TOO_FEW_EVENTS} of the "
    f"rarer answer. An estimate that needs its prediction for over {MOST_LEFT_OUT:.0%} of its people is null, and "
    "otherwise leaves them out. If nothing can be estimated, the job fails with this code.",
)
TOO_FEW_OF_AN_ANSWER = WARNINGS.caution(
    "too_few_outcomes",
    f"Among those with {{assignments}}, fewer than {TOO_FEW_EVENTS} people differ from the rest in "
    "'{outcome}'. That is too few to predict how others would fare there. An estimate that needs such a "
    f"prediction for over {MOST_LEFT_OUT:.0%} of its people is null, and otherwise leaves them out. "
    "Pool more years, or use the score behind the yes or no.",
)
COVARIATE_CONSTANT_WITH_NO_OFFER = WARNINGS.caution(
    "covariate_constant_in_assignment",
    "Among those with {no_offer}, there is no variation in {covariates}, so the "
    "coefficient is borrowed from the other assignments. What such people would do without the programme is "
    "never seen, and effects that include them rest on that borrowing.",
    when="A covariate never varies within an assignment, and borrows its coefficient. It is a caution if the no-offer "
    "equation borrows it.",
)
COVARIATE_CONSTANT_WITH_AN_OFFER = WARNINGS.note(
    "covariate_constant_in_assignment",
    "Some covariates never vary within an assignment: {places}. Each keeps the coefficient that it has with "
    "{no_offer}, which assumes that it does not change the effect.",
    about="outcome_loadings",
)
COVARIATE_RARE_IN_ASSIGNMENT = WARNINGS.caution(
    "covariate_rare_in_assignment",
    f"Some categories have under {FEW_IN_A_CATEGORY} people with the outcome in an assignment: "
    "{places}. Those few stand for their whole category there, so an "
    "effect on a group made largely of it is less sure than its interval says. Merge categories, or pool years.",
    when=f"Under {FEW_IN_A_CATEGORY} people stand for their category in an assignment. An effect on that category is "
    "less sure than its interval says.",
)
WEAK_FIRST_STAGE = WARNINGS.caution(
    "weak_first_stage",
    "The offer hardly changes attendance in {groups}. There the effect is a ratio with a denominator "
    "near zero, and its usual interval misleads. Read its 'robust_set', which the findings use, or the "
    "reduced form.",
    when=f"A first stage's F is {WEAK_F:g} or less. Read `robust_set`, or the reduced form.",
    about="effect",
)
OUTLYING_OUTCOME = WARNINGS.caution(
    "outlying_outcome",
    "Outcome '{outcome}' lies very far from its other values in {rows}, and a few such "
    "values can tilt the lines that are extrapolated. If one is a code for a missing value, such as 999, upload "
    "the file again with it in missing_values.",
    when="Some of an outcome's values lie very far from the rest. It is serious if they double the variance.",
    doubt="a few extreme values dominate an outcome",
)
BOOTSTRAP_FAILURES = WARNINGS.caution(
    "bootstrap_failures",
    "{failures:,} of {replications} failed to move toward a maximum and are left out, which may make standard errors "
    "too small. If they are more than a few, simplify the measurement model.",
    when=f"Some replications failed and are left out. It is serious if they are over {MANY_FAILURES:.0%}.",
    doubt="many bootstrap replications failed",
)
FEW_REPLICATIONS = WARNINGS.caution(
    "few_replications",
    "Standard errors rest on {count} bootstrap replications, so they are rough. Run latent-rd with "
    "'bootstrap.replications' at 500 before reporting them.",
    when=f"Under {ENOUGH_REPLICATIONS} replications succeeded. It is serious under {FEWEST_REPLICATIONS}.",
    doubt="the intervals rest on too few bootstrap replications",
)
NO_STANDARD_ERRORS = WARNINGS.caution(
    "no_standard_errors",
    "There are not even two bootstrap replications, so the extrapolations have no standard errors and the "
    "model's checks were not made. Run latent-rd with 'bootstrap.replications' at 500 before relying on them.",
    when="Under two replications succeeded, so the extrapolations have no standard errors and no check is made.",
)
SCHOOL_WITHOUT_CUTOFF = WARNINGS.caution(
    "school_without_cutoff",
    "There is no cutoff at {schools}, which turned nobody away or admitted nobody. Such a school is compared with no "
    "offer only, and by the model alone.",
    when="A school turned nobody away or admitted nobody, so it has `no_offer` rows only.",
)
GROUP_NOT_IN_MODEL = WARNINGS.caution(
    "group_not_in_model",
    "Column '{column}' is not a covariate of the model, so its groups' effects differ only as their abilities and "
    "other covariates do. If the groups may gain differently at the same ability, add it to the 'covariates' of "
    "latent-rd.",
    when="The `by` column, or one by which a reform reserves seats, is not a covariate of the fit.",
)
CONSTANT_OUTCOME = WARNINGS.caution(
    "constant_outcome",
    "Outcome '{outcome}' is the same for everyone, so it has no estimates. Choose one that varies.",
    when="An outcome is the same for everyone, so its rows are null.",
)
_NO_LOCAL_RD = "There is no estimate at the cutoff for {places}: "
_NO_BENCHMARK = ". Those extrapolations have no benchmark. Pool more years or groups."
LOCAL_RD_NOT_ESTIMABLE = WARNINGS.caution(
    "local_rd_not_estimable",
    _NO_LOCAL_RD + "too little varies near it" + _NO_BENCHMARK,
    when="Too little varies near a cutoff, or attendance does not change there, so some `local_rd` rows are null.",
)
LOCAL_RD_WITHOUT_FIRST_STAGE = WARNINGS.caution(
    "local_rd_not_estimable", _NO_LOCAL_RD + "the treatment does not change there" + _NO_BENCHMARK
)
PLACEBO_NOT_ESTIMABLE = WARNINGS.caution(
    "placebo_not_estimable",
    "There is no placebo for '{outcome}' with {assignments}: half of those people are too few to fit an "
    "equation{or_answers}. The model goes unchecked there.",
    when="Half of an assignment are too few to fit an equation, so its `placebo` rows are null.",
    about="placebo",
)
EMPTY_GROUP = WARNINGS.note(
    "empty_group",
    "Nobody with the outcome is in {groups}, so those estimates are null.",
    when="Nobody with the outcome is in a group, so its rows are null.",
)

# The cautions that bear on a reform, which repeats them and every serious warning.
PASSED_ON = {
    "bootstrap_failures",
    "covariate_rare_in_assignment",
    "integration_inexact",
    "linear_yes_no",
    "measures_do_not_fit",
    "outlying_outcome",
    "rare_answer",
    "skewed_ability",
    "weak_measure",
}
# The codes that are serious in a fit stored in format 1, whose warnings have no severity.
_FORMAT_1_SERIOUS = {
    "running_not_determined",
    "placebo_rejects",
    "disagrees_with_local_rd",
    "running_predicts_outcome",
    "error_variance_near_zero",
    "measures_do_not_fit",
    "skewed_ability",
    "prediction_out_of_range",
    "covariate_follows_assignment",
    "outlying_measure",
    "weak_measure",
    "integration_inexact",
}


def stored_warning(stored: Mapping[str, Any]) -> Notice:
    """A warning from a state. One that was stored with no severity is judged by its code."""
    notice = Notice(**stored)
    if "severity" in stored or notice.code not in _FORMAT_1_SERIOUS:
        return notice
    return replace(notice, severity="serious", doubt=next(kind.doubt for kind in WARNINGS if kind.code == notice.code))


def first_five(items: Sequence[str], between: str = ", ", rest: str = " and others") -> str:
    """A list for a warning, cut short after five."""
    return between.join(items[:5]) + rest * (len(items) > 5)
