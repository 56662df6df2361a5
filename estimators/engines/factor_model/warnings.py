"""Every warning about the measures and the fitted measurement model, with the thresholds that raise them."""

from estimators.core.catalogue import Catalogue
from estimators.engines.factor_model.fit import INTEGRATION_TOLERANCE
from estimators.output.outcome_scale import SCALE_WARNINGS

NOT_CONVERGED_OPENING = "The measurement model did not converge"
# Reliabilities at which a measure is almost all ability or almost all noise, and a correlation that merges two factors.
NEARLY_EXACT, NEARLY_NOISE, NEARLY_ONE = 0.98, 0.05, 0.97
# A shift of half a standard error leaves a 95% interval covering 92% of the time.
GRAVELY_INEXACT = 0.5
# The least departures from the model that are reported.
CORRELATION_GAP, SKEWNESS = 0.05, 0.25
# With fewer distinct scores, the ends of a scale cannot be told from its body.
FEWEST_VALUES = 5
COARSE_HEAP = 0.15
# Ceilings that hold 3% bias an extrapolation by a sixth of the outcome's standard deviation.
SERIOUS_HEAP = 0.02

WARNINGS = Catalogue(SCALE_WARNINGS)

NOT_CONVERGED = WARNINGS.serious(
    "not_converged",
    f"{NOT_CONVERGED_OPENING}: the likelihood has no clear peak, so its numbers are where the search stopped, and not "
    "estimates. Check that each factor's measures are correlated, and try fewer factors or 'heteroskedastic' "
    "set to false.",
    when="The search found no peak of the measurement model's likelihood, so its numbers are not estimates.",
    doubt="the model of abilities could not be fitted",
)
ERROR_VARIANCE_NEAR_ZERO = WARNINGS.serious(
    "error_variance_near_zero",
    "The error variance of {measures} is near zero, so the factor is little more than that measure and "
    "standard errors are unreliable. This happens when one measure is built from the others, or two share an "
    "error. Replace it with a separate test.",
    when=f"A measure's reliability is over {NEARLY_EXACT:.0%}. It is probably built from others, or shares an error.",
    doubt="a measure's error variance is near zero",
)
MEASURES_DO_NOT_FIT = WARNINGS.serious(
    "measures_do_not_fit",
    "Given the covariates, '{first}' and '{second}' have a correlation of {seen:.2f} where the model "
    "implies {implied:.2f}{others}. An ability is missing from the model, or some measures share an "
    "error, as sections of one sitting may. The abilities are then mismeasured, and so is whatever rests on "
    "them. Add a factor, regroup the measures, or merge those that share an error into one.",
    when=f"Two measures' correlation is over {CORRELATION_GAP} from the model's, and not by chance. An ability is "
    "missing, or they share an error.",
    doubt="the measures' correlations point to a missing ability or a shared error",
)
SKEWED_ABILITY = WARNINGS.serious(
    "skewed_ability",
    "Given the covariates, '{factor}' has a skewness of about {skewness:.2f}, and the model takes it "
    "to be normal. Abilities in the tails are then misjudged, and 'log_sd_slope' absorbs part of the skew. "
    "If it comes from the tests' scales, convert each measure to normal scores; if from a mix of "
    "groups, add the covariates that tell them apart.",
    when=f"An ability's skewness, given the covariates, is over {SKEWNESS} and not by chance. It biases "
    "`log_sd_slope`.",
    doubt="abilities are skewed, and the model takes them to be normal",
)
OUTLYING_MEASURE = WARNINGS.serious(
    "outlying_measure",
    "Measure '{measure}' lies very far from its other scores in {rows}. A few such "
    "values can pull the whole model. If one is a code for a missing score, such as 999, upload the file "
    "again with it in missing_values; if the scale is skewed, transform it.",
    when="Some scores lie very far from the rest, as a code for a missing score does.",
    doubt="a measure has extreme values",
)
_HEAP = (
    "Of the {people:,} people who have '{measure}', {count:,} ({share}) share its {extreme} score, {score}. The model "
    "takes that score as exact, which misjudges abilities near that end and whatever rests on them. "
)
_DECLARE = """If it is the test's {limit}, add "{measure}": {{"{field}": {score}}} to 'limits'"""
HEAP_NOT_MODELLED = WARNINGS.caution(
    "heap_not_modelled",
    _HEAP + _DECLARE + ", or leave 'limits' out so that every such heap is found.",
    when=f"A heap of scores at one end of a measure is taken as exact. It is serious from {SERIOUS_HEAP:.0%} of the "
    "scores, or if it may be a code for a missing score.",
    doubt="a test's floor or ceiling was left out of the model",
)
HEAP_MAY_BE_A_CODE = WARNINGS.serious(
    "heap_not_modelled",
    _HEAP + "No other score is near it. If it is a code for a missing score, leave those cells empty or upload the "
    "file again with missing_values={score}. " + _DECLARE + ", with any other limits.",
    doubt="a code for a missing score may have been taken for a score",
)
_GROUP_AT_LIMIT = (
    "Everyone in a group that {columns} sets apart is at a floor or a ceiling of '{measure}', so nothing tells how far "
    "beyond it that group lies. "
)
GROUP_AT_LIMIT = WARNINGS.note(
    "group_at_limit",
    _GROUP_AT_LIMIT + "Its abilities rest on the other measures.",
    when="A whole category is at a limit, so its level in that measure is unknown. It is serious in a factor's first "
    "measure.",
)
GROUP_AT_LIMIT_OF_FIRST_MEASURE = WARNINGS.serious(
    "group_at_limit",
    _GROUP_AT_LIMIT + "This measure sets its factor's scale, so that group's abilities, and the factor's mean "
    "and spread, are arbitrary. List another measure first, or merge the group with another.",
    doubt="a whole group is at a test's floor or ceiling",
)
WEAK_MEASURE = WARNINGS.caution(
    "weak_measure",
    f"Ability explains under {NEARLY_NOISE:.0%} of the variance of {{measures}}, given the covariates. A "
    "factor needs three informative measures, and its first sets the scale. Replace the weak ones.",
    when=f"A measure's reliability is under {NEARLY_NOISE:.0%}. It is serious if that measure is listed first, or "
    "leaves its factor with under three.",
    doubt="a measure hardly reflects its ability",
)
INTEGRATION_INEXACT = WARNINGS.caution(
    "integration_inexact",
    "A more exact integral would move the estimates by {distance} standard errors, "
    "all together. Use quadrature with its default nodes, or more draws; if this is the default, error "
    "variances change steeply with ability or a very precise test has a limit, so raise 'integration.nodes', "
    "transform the measures or set 'heteroskedastic' to false.",
    when=f"A finer integral would move the estimates by over {INTEGRATION_TOLERANCE} standard errors. It is serious "
    f"past {GRAVELY_INEXACT}.",
    doubt="the integral over ability is inexact",
)
FACTOR_CORRELATION_NEAR_ONE = WARNINGS.caution(
    "factor_correlation_near_one",
    "Given the covariates, '{first}' and '{second}' have a correlation of "
    "{correlation:.3f}. The measures can hardly tell them apart, so whatever is said of one alone is "
    "unreliable. Merge them into one factor.",
    when=f"Two abilities have a correlation over {NEARLY_ONE}, given the covariates.",
)
MOSTLY_AT_LIMIT = WARNINGS.caution(
    "mostly_at_limit",
    "Of the {people:,} people who have '{measure}', {count:,} ({share}) are at its "
    "floor or ceiling. It cannot tell them apart, so their abilities rest on the other measures and on "
    "the normal curve. Prefer a test whose range suits these people.",
    when="Over half of a measure's scores are at a limit.",
)
COARSE_MEASURE = WARNINGS.caution(
    "coarse_measure",
    "Measure '{measure}' takes {values:,} values, and {share:.0%} of the "
    "{people:,} people who have it share one end of its scale. The model treats it as continuous "
    "with normal errors, so abilities near that end may be off. Prefer a finer score, or set "
    "'heteroskedastic' to false.",
    when=f"A measure has under {FEWEST_VALUES} values, or over {COARSE_HEAP:.0%} share an end that is not a limit.",
)
MEASURE_ABSENT_IN_GROUP = WARNINGS.caution(
    "measure_absent_in_group",
    "Among those who have '{measure}', {columns} cannot be told from the other "
    "covariates, and is taken not to shift that measure. If it is a factor's first measure, the level of "
    "ability in that group is arbitrary: list first a measure that every group has.",
    when="Nobody in some category has a measure.",
)
COLLINEAR_COVARIATES = WARNINGS.note(
    "collinear_covariates",
    "The model leaves out {columns}: each is constant, or determined by the other covariates. No estimate is affected.",
    when="Some covariates add nothing to the others, and are left out of the measurement model.",
)
