"""Every warning that `value-added` can raise, and the thresholds that are its own."""

from estimators.core.catalogue import Catalogue
from estimators.core.result import SMALLEST_GROUP
from estimators.data.groups import GROUP_WARNINGS
from estimators.engines.admissions.warnings import RISK_WARNINGS
from estimators.engines.admissions.warnings import WARNINGS as ADMISSIONS_WARNINGS
from estimators.output.outcome_scale import SCALE_WARNINGS
from estimators.stats.checks import CHECK_LEVEL

# Last year's test correlates with this year's at about 0.7 or 0.8, and a trait such as age at under 0.2.
WEAKEST_BASELINE = 0.3
# A covariate with less of its variance within schools than this is told from the schools by a few students alone.
NEARLY_A_SCHOOL = 0.02
# With a larger error, the test has under 80% power against a model of whose differences only half are real.
LARGEST_TEST_ERROR = 0.16

WARNINGS = Catalogue(ADMISSIONS_WARNINGS, RISK_WARNINGS, SCALE_WARNINGS, GROUP_WARNINGS)

FAILS_LOTTERY_TEST = WARNINGS.serious(
    "fails_lottery_test",
    "The offers that were left to chance did not change {names} as value-added predicts. Families seem to sort on "
    "something that the controls miss, so some schools get credit or blame for their intake. Add earlier scores to "
    "'covariates', or rely on `school-effects`, which uses the offers alone.",
    when=f"The lottery test rejects, at {CHECK_LEVEL:.0%} shared among its two parts and the outcomes.",
    doubt="value-added fails its test against the lotteries and cutoffs",
)
WEAK_LOTTERY_TEST = WARNINGS.caution(
    "weak_lottery_test",
    "The lotteries and cutoffs say too little to test value-added for {names}, so it is neither confirmed nor "
    "refuted. More cohorts would help.",
    when=f"The test does not reject, but its coefficient has an error over {LARGEST_TEST_ERROR}, or none can be made.",
)
NO_BASELINE_SCORE = WARNINGS.serious(
    "no_baseline_score",
    "No covariate looks like a baseline score for '{outcome}': {found}. The estimates then mostly show which schools "
    "have the stronger intake. Add a test that the students took before they came to the school.",
    when=f"No covariate is a score, or none correlates with an outcome at {WEAKEST_BASELINE} within schools. A yes/no "
    "outcome needs only the score.",
    doubt="there is no baseline score for '{outcome}', so the schools' intake passes for their effect",
)
MISSING_BASELINE = WARNINGS.caution(
    "missing_baseline",
    "The baseline score '{column}' is empty for students who have '{outcome}', in {rows}. They are left out, since "
    "their school would get the credit for what they knew already. The estimates describe the others.",
    when="Students who lack the baseline score are left out.",
)
MISSING_LABEL = WARNINGS.caution(
    "missing_school_or_cohort",
    "Column '{column}' is empty in {rows}, and those students are left out. Fill it in to count them.",
    when="With `dataset`, students who lack `school` or `cohort` are left out.",
)
NO_SCHOOL_GIVEN = WARNINGS.note(
    "no_school_given",
    "Column '{column}' is empty in {rows}. Those with an outcome are taken to attend one other school, which helps "
    "the test and gets no estimate.",
    when="With `admissions`, some applicants attend no named school.",
)
OFFERS_NOT_ATTENDED = WARNINGS.caution(
    "schools_not_attended",
    "Nobody in column '{column}' attends {names}, which made offers. If they are spelt another way there, make the "
    "names agree, or the test cannot use those offers.",
    when="A school that made offers is nobody's value of `enrolled`.",
)
SMALL_SCHOOLS = WARNINGS.caution(
    "small_schools",
    f"Under {SMALLEST_GROUP} students count for '{{outcome}}' at {{names}}. So few say almost nothing of a school: its "
    "value-added is mostly the average, it has no rank, and the report withholds it. If a name is a misspelling, "
    "correct it.",
    when=f"A school has under {SMALLEST_GROUP} students. It has no rank, and is in no average.",
)
SCHOOLS_LEFT_OUT = WARNINGS.caution(
    "schools_left_out",
    "No student has both '{outcome}' and its baseline score at {names}, so there is no estimate there.",
    when="No student of a school has the outcome and the baseline score.",
)
COVARIATE_IS_SCHOOL = WARNINGS.caution(
    "covariate_is_school",
    "Students of one school never differ in {names}, so that is the school by another name and cannot be told from "
    "its effect. It is not controlled for. Take it out of 'covariates', or give a kind of school as 'sector'.",
    when="A covariate is constant within every school, and is dropped. Or it nearly is, and is kept.",
)
COVARIATE_IS_NEARLY_SCHOOL = WARNINGS.caution(
    "covariate_is_school",
    "Students of one school hardly differ in {names}, so that is nearly the school by another name. A few students "
    "then decide how much of each school's effect it takes away. Take it out of 'covariates'.",
)
COLLINEAR_COVARIATES = WARNINGS.note(
    "collinear_covariates",
    "The schools and the other controls already account for {names}, so nothing more is controlled for.",
    when="A covariate adds nothing to the schools and the other controls.",
)
COVARIATES_FILLED = WARNINGS.note(
    "covariates_filled",
    "Some students lack {names}. Each gap is filled with the mean and flagged, so it costs no row.",
    when="A covariate other than the baseline score has gaps, which are filled and flagged.",
)
COHORTS_NOT_LINKED = WARNINGS.serious(
    "cohorts_not_linked",
    "Some cohorts share no school with the others, so for '{outcome}' a difference between those cohorts passes for "
    "a difference between their schools. Analyse each set of schools apart.",
    when="Some cohorts or markets share no school with the rest.",
    doubt="some schools share no cohort with the others, so they are not on one scale",
)
SIBLINGS_AS_INDEPENDENT = WARNINGS.caution(
    "siblings_as_independent",
    "Siblings share their luck and their background, but the intervals and the lottery test take each student as "
    "independent. Where many have a sibling in the file, the intervals are too narrow and the test fails too often.",
    when="The match has `siblings`. Errors are not clustered by family.",
)
NO_SPREAD = WARNINGS.caution(
    "no_spread",
    "The schools differ in '{outcome}' by no more than chance would make them, so each is shrunk all the way to the "
    "average. The intervals show how much they might still differ.",
    when="The estimated variance of value-added is zero.",
)
NOT_ESTIMABLE = WARNINGS.caution(
    "not_estimable",
    "There are no estimates for '{outcome}' in {where}. {detail}",
    when="An outcome or a group has too few schools or students. The rest stand.",
)
SCHOOL_ON_ANOTHER_SCALE = WARNINGS.serious(
    "school_scale_differs",
    "{found} No school adds so much, so some schools' scores seem to be on another scale. Put them all on one. Do "
    "not standardize within schools, which would erase what they add.",
    when="An outcome's mean or spread differs between schools by far more than their intake and any effect explain.",
    doubt="some schools seem to have '{outcome}' on another scale",
)
