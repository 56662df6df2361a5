"""Every warning that `school-effects` can raise, and the thresholds that are its own.

Each gathers all the outcomes, models, schools and groups that it concerns, and names them in `which`.
"""

from estimators.core.catalogue import Catalogue
from estimators.data.groups import GROUP_WARNINGS
from estimators.engines.admissions import warnings as admissions
from estimators.output.outcome_scale import SCALE_WARNINGS
from estimators.stats.checks import CHECK_LEVEL, GROSS_GAP, LARGE_GAP, SERIOUS_LEVEL
from estimators.stats.robust_sets import WEAK_F
from estimators.stats.small_samples import FEW_CLUSTERS, TOO_FEW_CLUSTERS, TOO_FEW_EVENTS

# With more instruments than this, the Anderson-Rubin set tests their sum.
MOST_TESTED_JOINTLY = 50
# A bias of 0.4 standard errors takes 95% coverage down to 93%, and Nagar's formula can fall a quarter short.
TOLERABLE_BIAS = 0.3

WARNINGS = Catalogue(
    SCALE_WARNINGS, GROUP_WARNINGS, admissions.WARNINGS, admissions.ENROLMENT_WARNINGS, admissions.RISK_WARNINGS
)

_FAILS = (
    f"fails at {CHECK_LEVEL:.0%}, after Bonferroni's correction. It is serious if it fails at {SERIOUS_LEVEL:.0%} too, "
    f"or if the gap is {GROSS_GAP:g} standard deviation or more."
)
IMBALANCE = WARNINGS.caution(
    "imbalance",
    "Applicants with and without an offer differ in {names} by more than chance explains, even under the controls, so "
    "they may differ in other ways too. Check the admissions rules and that those traits were recorded beforehand. "
    "At a cutoff, try a smaller 'bandwidth'.",
    when=f"A check in the tables `balance` and `lottery_balance`, taken together, {_FAILS}",
    doubt="those with and without an offer differed beforehand",
)
LOTTERY_IMBALANCE = WARNINGS.caution(
    "imbalance",
    "Applicants with good and bad lottery numbers differ in {names} by more than chance explains, so the draw may not "
    "be random and the effect may be biased. Check how the numbers were drawn, and that no priority is built into "
    "them. See table 'lottery_balance'.",
    doubt="lottery numbers are related to traits fixed beforehand",
)
DIFFERENTIAL_ATTRITION = WARNINGS.caution(
    "differential_attrition",
    "An offer changes the chance that {names} is recorded at all, so those compared may no longer be alike and the "
    "effect may be biased. Recover the missing outcomes if you can.",
    when=f"A check in the table `attrition` {_FAILS}",
    doubt="offers change whose outcome is recorded",
)
INCOMPLETE_ROWS = WARNINGS.caution(
    "incomplete_rows",
    "A missing covariate or cluster leaves out {lacking:,} of the {at_risk:,} applicants at risk: {offered} of those "
    "with a sector offer and {others} of those without. If the offer decides whose value is recorded, the effect is "
    "biased. Fill in the gaps, or see whether it holds without that column.",
    when="Applicants at risk lack a covariate or cluster. It is serious if their shares with and without an offer "
    f"differ at {SERIOUS_LEVEL:.0%} and by over {LARGE_GAP} standard deviations.",
    doubt="those with and without an offer lack a covariate or cluster at different rates",
)
MANY_INSTRUMENTS = WARNINGS.caution(
    "many_instruments",
    "In {which}, each school's offer rests on few applicants, so the first stage fits some of their own choice to "
    "enrol. That biases the estimate by up to about {worst} standard errors. Rely on the Anderson-Rubin set, or on "
    "the model 'any_offer', which has one instrument.",
    when=f"Offers from many small schools bias the estimate by over {TOLERABLE_BIAS} of a standard error, by Nagar's "
    "formula. Rely on `any_offer`.",
    about="effect",
    doubt="the offers of so many small schools bias the estimate",
)
FEW_EVENTS = WARNINGS.caution(
    "few_events",
    f"In {{which}}, fewer than {TOO_FEW_EVENTS} of those with an offer, or of those without, have the outcome's rarer "
    "answer. The effect's interval is rough, and the others, the Anderson-Rubin set among them, may be far too "
    "narrow. Pool years or groups, or use the score behind the yes or no.",
    when=f"A yes/no outcome has under {TOO_FEW_EVENTS} of its rarer answer among those with an offer, or those "
    "without. Only the interval of `effect` allows for that.",
    about="effect",
    doubt="a yes/no outcome is so rare that its interval is rough",
)
FEW_CLUSTERS_FOUND = WARNINGS.caution(
    "few_clusters",
    f"There are fewer than {FEW_CLUSTERS} clusters in {{which}}, so the intervals may be too narrow. Cluster on a "
    "finer column if the design allows.",
    when=f"There are under {FEW_CLUSTERS} clusters. Under {TOO_FEW_CLUSTERS} is serious.",
    about="effect",
    doubt="there are too few clusters to trust the intervals",
)
WEAK_FIRST_STAGE = WARNINGS.caution(
    "weak_first_stage",
    "Offers move enrolment only weakly in {which}, with a first-stage F as low as {lowest}. The estimate then leans "
    "toward the naive comparison and its usual interval is too narrow. Rely on the Anderson-Rubin set, 'robust_set', "
    "as table 'findings' does.",
    when=f"F is under {WEAK_F:g}. Rely on `robust_set`, as the findings do.",
    about="effect",
)
EFFECTS_DIFFER = WARNINGS.caution(
    "effects_differ_by_school",
    "In {which}, no one effect fits the offers of all the schools: the Anderson-Rubin set is empty. The schools "
    "probably differ, so read the model 'sharp_sample' for each, and 'any_offer' for their average.",
    when=f"No one effect fits all the schools' offers. It is tested for up to {MOST_TESTED_JOINTLY} schools.",
    about="effect",
)
CUTOFF_WITHOUT_WINDOW = WARNINGS.caution(
    "cutoff_without_window",
    "For '{outcome}', not every cutoff has a window: {reasons}. Offers at those cutoffs count as certain, so the "
    "effect does not speak for their applicants. Table 'bandwidths' lists them.",
    when="A cutoff has no window, so offers there count as certain.",
    about="bandwidths",
)
OVERLAPPING_WINDOWS = WARNINGS.note(
    "overlapping_windows",
    "For {count:,} of the {at_risk:,} applicants at risk, the window round a school's cutoff overlaps the one round a "
    "preferred school's. Their score counts one coin toss where there are two, so it is approximate, and each window "
    "gets its own indicator to make up for that. If the share is large, see whether the estimates hold with a "
    "smaller 'bandwidth'.",
    when="Some scores count one coin toss where there are two. Try a smaller `bandwidth`.",
    about="bandwidths",
)
SINGLETONS_DROPPED = WARNINGS.note(
    "singletons_dropped",
    "In {which}, the controls fit some applicants exactly, as when nobody else has their chance of an offer. Such "
    "singletons cannot move an estimate, so they are left out of its count and its standard error. The most are "
    "{count:,} of {total:,}, in {most}.",
    when="The named models leave out singletons.",
    about="effect",
)
RARE_SCORES_POOLED = WARNINGS.note(
    "rare_scores_pooled",
    "In {which}, the scores take too many values for each to have an indicator. The common values have one, and the "
    "rest are controlled for by a line in the score. That removes the same bias, so nothing need be done.",
    when="Rare values of a score are controlled for by a line.",
    about="scores",
)
COLLINEAR_COVARIATES = WARNINGS.note(
    "collinear_covariates",
    "The other controls already determine {names}, left out of some of {which}. The estimates are the same without.",
    when="The other controls determine a covariate, so it is dropped.",
)
NO_POOLED_FIRST_STAGE = WARNINGS.note(
    "no_pooled_first_stage",
    "In {which}, whether an applicant gets a sector offer at all does not vary given the controls, so there is no "
    "single first stage. The effect rests on moves between the sector's schools alone. See table 'first_stages'.",
    when="Only moves between the sector's schools vary, so `first_stage` is null.",
    about="first_stage",
)
CHECK_NOT_MADE = WARNINGS.note(
    "check_not_made",
    "In some models, offers vary too little among those who have {names} for this check to be made, and its row is "
    "empty. Read the other models' rows.",
    when="Offers vary too little for a row of `balance` or `attrition`.",
)
NO_SHARP_SAMPLES = WARNINGS.note(
    "no_sharp_samples",
    "The model 'sharp_sample' rests on the formula for chances, so it is left out. For one school's effect, name that "
    "school alone in 'sector'.",
    when="Chances are simulated, so the model `sharp_sample` is left out.",
)
CLUSTERED_BY_FAMILY = WARNINGS.note(
    "clustered_by_family",
    "Siblings' offers and outcomes go together, so standard errors are clustered by family. A 'cluster' of your own "
    "takes its place, and should keep siblings together.",
    when="With `siblings` and no `cluster`, each family is a cluster.",
)
FIGURES_LEFT_OUT = WARNINGS.note(
    "figures_left_out",
    "The figure of offers and enrolment is left out for {schools} with a cutoff. It needs {fewest} applicants on each "
    "side, and is drawn for at most {most} schools. To see a large school's, name it in 'sector'.",
    when="A school has too few applicants near its cutoff for its figure, or there are too many schools.",
    about="cutoffs",
)

# Why a model can have no effect, by the code of its error.
_FAILURES = {
    "no_applicants_at_risk": "Nobody with the needed columns is at risk of these offers.",
    "no_first_stage": f"The first stage is not significant at {CHECK_LEVEL:.0%}. Any `robust_set` is still given.",
    "constant_outcome": "The outcome is the same for all at risk.",
    "constant_treatment": "In `ols`, enrolment in the sector does not vary.",
    "too_few_rows": "There are too few applicants for the controls.",
    "too_few_clusters": "The applicants are all in one cluster.",
    "no_variation_within_types": "No two applicants of one type get different offers.",
    "too_many_controls": "The controls would not fit in memory.",
}
_NO_EFFECT = "No effect is given for {which}. {detail}"
# By that code, and by whether a main model is among those that failed. Two causes never touch a main model.
NO_EFFECT = {
    (code, is_main): declare(code, _NO_EFFECT, when=f"{cause} The named effects are null.", about="effect")
    for code, cause in _FAILURES.items()
    for is_main, declare in ((False, WARNINGS.note), (True, WARNINGS.caution))
    if not (is_main and code in ("constant_treatment", "no_variation_within_types"))
}
