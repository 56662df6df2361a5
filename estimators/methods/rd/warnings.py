"""Every warning of `rd`, with the thresholds that it quotes."""

from estimators.core.catalogue import Catalogue
from estimators.data.groups import GROUP_WARNINGS
from estimators.methods.rd.density import FEWEST_SCORES as DENSITY_SCORES
from estimators.output.outcome_scale import SCALE_WARNINGS
from estimators.stats.checks import CHECK_LEVEL, GROSS_GAP, SERIOUS_LEVEL
from estimators.stats.local.sides import MASS_POINT_SHARE
from estimators.stats.robust_sets import WEAK_F
from estimators.stats.small_samples import FEW_CLUSTERS, TOO_FEW_EVENTS

# Within the bandwidth: the rows and distinct scores that a side should have, and the rows for each covariate.
FEW_ROWS, FEW_SCORES, ROWS_A_COVARIATE = 20, 5, 20
# Rows at the cutoff that are this share of those within the bandwidth move the estimate by about a tenth of the
# effect, if they are counted on the wrong side.
MANY_AT_CUTOFF = 0.01
_BY_GROUP = "It is serious if it concerns the whole sample."
_BY_P_VALUE = f"It is a caution at {CHECK_LEVEL:.0%} and serious at {SERIOUS_LEVEL:.0%}."
_TOO_NARROW = "for {leading}, the interval may be too narrow"

WARNINGS = Catalogue(SCALE_WARNINGS, GROUP_WARNINGS)

# The data as read.
CUTOFF_SIDE = WARNINGS.serious(
    "cutoff_side",
    "The request counts scores exactly at the cutoff as {spec.at_cutoff}, with those {own_side} it, but in "
    "'{spec.treatment}' they are like those {other_side} it.{means} They weigh most in the fit, so the estimates may "
    "be far off. Set 'at_cutoff' to '{spec.other_at_cutoff}'.",
    when="In `treatment`, those exactly at the cutoff are like the other side. Change `at_cutoff`.",
    doubt="'{spec.treatment}' shows that scores exactly at the cutoff were counted on the wrong side",
)
CUTOFF_SIDE_IN_PART = WARNINGS.serious(
    "cutoff_side",
    "The request counts scores exactly at the cutoff as {spec.at_cutoff}, but in {parts} the column '{spec.treatment}' "
    "shows them to be {spec.other_at_cutoff}. They weigh most in the fit, so the estimates may be far off. Analyse "
    "those rows apart with 'at_cutoff' set to '{spec.other_at_cutoff}', or give a column of cutoffs in which each "
    "lies halfway between the last untreated score and the first treated one.",
    when="It is also checked in each group of `by`, and at each of up to 100 cutoffs.",
    doubt="in {parts}, '{spec.treatment}' shows that scores exactly at the cutoff were counted on the wrong side",
)
ROUNDING_AT_CUTOFF = WARNINGS.serious(
    "rounding_at_cutoff",
    "Column '{spec.running}' misses the cutoff by no more than a rounding error in {rows}, which count as "
    "{spec.other_at_cutoff}. If they are really at the cutoff, they are on the wrong side: round the column.",
    when="Scores miss the cutoff by a rounding error, as 0.7 does in single precision.",
    doubt="a rounding error seems to put some scores on the wrong side of the cutoff",
)
TREATMENT_NOT_YES_NO = WARNINGS.caution(
    "treatment_not_yes_no",
    "Column '{column}' is neither 0 nor 1 in {rows}, so it is read as a dose, and effects are for one more unit of "
    "it. {cure}",
    when="The treatment is not yes/no, so effects are for one more unit of it.",
)
STRAY_SCORES = WARNINGS.caution(
    "stray_scores",
    "Column '{column}' is over {multiple} times as far from the cutoff in {rows} as most scores are. Such scores sway "
    "the choice of bandwidth. If they are a code for missing, empty those cells.",
    when="A few scores lie very far out. It is serious under `ik`, whose windows follow their standard deviation.",
    about="bandwidths",
    doubt="a few extreme values of '{column}' may decide the bandwidth",
)
STRAY_OUTCOMES = WARNINGS.serious(
    "stray_outcomes",
    "Column '{column}' lies far outside its usual range in {rows}. A few such values can decide the estimate. If they "
    "are a code for missing, empty those cells.",
    when="A few outcomes lie very far out, and may be a code for missing.",
    about="effect",
    doubt="a few extreme values of '{column}' may decide its estimate",
)
STRAY_COVARIATES = WARNINGS.caution(
    "stray_covariates",
    "Column '{column}' lies far outside its usual range in {rows}. A few such values can sway the bandwidth and undo "
    "the adjustment. If they are a code for missing, empty those cells.",
    when="A few values of a covariate lie very far out.",
    about="effect",
)

# The checks of the design.
DENSITY_DISCONTINUITY = WARNINGS.caution(
    "density_discontinuity",
    "Scores are more common just on one side of the cutoff than on the other{where} ({p_value}). If people could "
    "steer their scores, the two sides are not comparable. Look at the histogram and at how scores were "
    "given{heaping}.",
    when=f"Scores bunch on one side, so people may have steered them. {_BY_P_VALUE}",
    doubt="scores bunch on one side of the cutoff{where}, so people may have steered them",
)
DENSITY_INCONCLUSIVE = WARNINGS.caution(
    "density_inconclusive",
    "The density test rejects{where}, but scores are so coarse that the curve of their distribution alone can cause "
    "that. People may still have steered them. Look for a step in the histogram, and use a finer score if there is "
    "one.",
    when=f"The density test rejects, but the {DENSITY_SCORES} nearest scores span over a standard deviation, so a "
    "smooth distribution can fail it too.",
    about="density",
)
COVARIATE_IMBALANCE = WARNINGS.caution(
    "covariate_imbalance",
    "There is a jump at the cutoff in {names}, beyond what chance explains. The two sides may differ in more than the "
    "treatment, and adjusting does not repair that. Check that each was fixed before the score, and that no other "
    "rule uses this cutoff.",
    when=f"A trait jumps at the cutoff. {_BY_P_VALUE} A jump that fails and is {GROSS_GAP:g} standard deviation or "
    "more is serious too.",
    doubt="the two sides of the cutoff differ in {leading}, which should be balanced",
)
DIFFERENTIAL_ATTRITION = WARNINGS.caution(
    "differential_attrition",
    "For {names}, the share of rows with missing values jumps at the cutoff. Those who remain may not be comparable, "
    "which can bias the effect. Find out why values are missing and try to recover them.",
    when=f"The share of rows with missing values jumps at the cutoff. {_BY_P_VALUE}",
    doubt="for {leading}, more values are missing on one side of the cutoff",
)
DENSITY_NOT_TESTED = WARNINGS.caution(
    "density_not_tested",
    "The density test could not be run{where}. {obstacle} Judge sorting round the cutoff from the histogram.",
    when="There is too little data for the density test.",
    about="density",
)
BALANCE_NOT_TESTED, ATTRITION_NOT_TESTED = (
    WARNINGS.caution(
        f"{table}_not_tested",
        f"The {table} check of {{names}} is empty, because too few rows near the cutoff have a value. A jump there "
        "would go unseen. Check for empty cells.",
        when=f"There is too little data for a row of `{table}`.",
        about=table,
    )
    for table in ("balance", "attrition")
)

# The estimates. `names` lists all that a warning concerns, and `leading` the first few of the whole sample.
WEAK_FIRST_STAGE = WARNINGS.caution(
    "weak_first_stage",
    "For {names}, crossing the cutoff changes '{spec.treatment}' too little to be measured well (F is under "
    f"{WEAK_F}). The estimate may be far off and its usual interval too narrow, so the finding takes the "
    "Anderson-Rubin set instead. Check the cutoff, or leave 'treatment' out for the effect of crossing it.",
    when=f"F is under {WEAK_F} for `effect` or `effect_robust`. {_BY_GROUP}",
    about="effect",
    doubt="for {leading}, the cutoff changes '{spec.treatment}' too little to measure its effect well",
)
NEGATIVE_FIRST_STAGE = WARNINGS.caution(
    "negative_first_stage",
    "For {names}, '{spec.treatment}' falls on the side that the request calls treated, so the first stage and reduced "
    "form have the opposite sign from the usual. The effect is the same either way. To turn them round, set "
    "'treated_side' to '{spec.untreated_side}' and 'at_cutoff' to '{spec.other_at_cutoff}'.",
    when="Treatment falls on the treated side. Check `treated_side`.",
    about="first_stage",
)
EXACT_FIRST_STAGE = WARNINGS.note(
    "exact_first_stage",
    "For {names}, the score alone decides '{spec.treatment}' near the cutoff. The first stage has no sampling error, "
    "so its F is infinite and shown as empty.",
    when="The score alone decides treatment, so F is infinite and shown as null.",
    about="first_stage",
)
SHARP_FIRST_STAGE = WARNINGS.note(
    "exact_first_stage",
    EXACT_FIRST_STAGE.message + " The design is sharp, and 'treatment' can be left out.",
    about="first_stage",
)
TREATMENT_CHANGES_ELSEWHERE = WARNINGS.caution(
    "treatment_changes_elsewhere",
    "For {names}, the score alone decides '{spec.treatment}', but it changes at a score other than the cutoff, within "
    "the bandwidth. Lines cannot follow such a step. Check 'cutoff' against the figure of the first stage or, if a "
    "second rule starts nearby, give a bandwidth that stops short of it.",
    when=f"The score alone decides a yes/no treatment, which changes at a score other than the cutoff. {_BY_GROUP}",
    about="first_stage",
    doubt="for {leading}, '{spec.treatment}' changes at a score other than the cutoff",
)
ROWS_AT_CUTOFF = WARNINGS.note(
    "rows_at_cutoff",
    "For {names}, rows whose '{spec.running}' is exactly at the cutoff count as {spec.at_cutoff}, and they weigh most "
    "in the estimate. If the rule leaves them {spec.other_at_cutoff}, set 'at_cutoff' to '{spec.other_at_cutoff}'. "
    "Given a 'treatment' column, this is checked.",
    when=f"With no `treatment`, {MANY_AT_CUTOFF:.0%} or more of the rows within the bandwidth lie exactly at the "
    "cutoff.",
    about="effect",
)
LARGE_BIAS = WARNINGS.caution(
    "large_bias",
    "For {names}, the outcome curves so much within the bandwidth that the uncorrected estimate lies outside the "
    "bias-corrected interval. The finding takes the bias-corrected estimate. Compare narrower bandwidths.",
    when="The estimate of `effect` lies outside the interval of `effect_robust`.",
    about="effect",
)
WIDENED_FOR_BIAS = WARNINGS.note(
    "widened_for_bias",
    "For {names}, the outcome seems to bend more than the bias correction can follow, so the bias-corrected interval "
    "and p-value were widened to allow for the bias that may remain. Quote them as they are. Setting 'widen_for_bias' "
    "to false gives rdrobust's narrower interval.",
    when="The outcome bends more than the correction follows, so `effect_robust` has a wider interval than rdrobust's.",
    about="effect_robust",
)
MASS_POINTS = WARNINGS.note(
    "mass_points",
    "For {names}, many rows share each value of '{spec.running}'. The evidence on the curve's shape rests on the "
    "distinct scores, not on the rows. The bandwidths table counts them: check that there are enough to fit a line.",
    when=f"At least {MASS_POINT_SHARE:.0%} of a side's rows repeat another's score.",
    about="bandwidths",
)
BANDWIDTH_WIDENED = WARNINGS.caution(
    "bandwidth_widened",
    "For {names}, the rule chose a bandwidth that holds too few distinct scores, so it was widened to the fewest that "
    "can be fitted. The estimate may have more bias than the rule intends. Use a finer score if there is one.",
    when="The rule's bandwidth held too few distinct scores to fit.",
    about="bandwidths",
)
FEW_DISTINCT_SCORES = WARNINGS.caution(
    "few_distinct_scores",
    f"For {{names}}, one side has fewer than {FEW_SCORES} distinct scores within the bandwidth. The estimate leans on "
    "a line that the data can hardly check. Compare the estimates across bandwidths.",
    when=f"A side has under {FEW_SCORES} distinct scores within the bandwidth.",
    about="effect",
)
GAP_AT_CUTOFF = WARNINGS.caution(
    "gap_at_cutoff",
    "For {names}, one side has no score within half a bandwidth of the cutoff, so its line is carried far beyond the "
    "data. Check the cutoff, and whether rows near it were removed.",
    when="A side has no score within half a bandwidth.",
    about="effect",
)
SENSITIVITY_INCOMPLETE = WARNINGS.note(
    "sensitivity_incomplete",
    "For {names}, some other bandwidths hold too little to estimate from, so their rows are empty. Go by the rest.",
    when="Some other bandwidths hold too little to estimate from.",
    about="bandwidth_sensitivity",
)
FEW_ROWS_NEARBY = WARNINGS.caution(
    "few_rows",
    f"For {{names}}, one side has fewer than {FEW_ROWS} rows within the bandwidth{{or_weights}}, so the intervals may "
    "be too narrow. Pool groups or widen the bandwidth.",
    when=f"A side has under {FEW_ROWS} rows within the bandwidth. Unequal weights count as fewer. {_BY_GROUP}",
    about="effect",
    doubt=_TOO_NARROW,
)
FEW_CLUSTERS_NEARBY = WARNINGS.caution(
    "few_clusters",
    f"For {{names}}, one side has fewer than {FEW_CLUSTERS} values of '{{spec.cluster}}' within the bandwidth, or a "
    "few of them hold most of the rows, so the clustered intervals may be too narrow. Compare them with the "
    "unclustered ones, and trust the wider.",
    when=f"A side has under {FEW_CLUSTERS} clusters within the bandwidth. Unequal sizes count as fewer. {_BY_GROUP}",
    about="effect",
    doubt=_TOO_NARROW,
)
NO_SAMPLING_ERROR = WARNINGS.caution(
    "no_sampling_error",
    "For {names}, the outcome does not vary among rows with the same score and covariates, so there is no interval or "
    "p-value. Check that it is not computed from them.",
    when="The outcome has no noise, so there is no interval.",
    about="effect",
)
FEW_EVENTS = WARNINGS.caution(
    "few_events",
    f"For {{names}}, one side has fewer than {TOO_FEW_EVENTS} rows with the rarer answer within the bandwidth, so the "
    "intervals may be too narrow. Pool groups or widen the bandwidth.",
    when=f"A yes/no outcome has under {TOO_FEW_EVENTS} of its rarer answer on a side within the bandwidth. {_BY_GROUP}",
    about="effect",
    doubt=_TOO_NARROW,
)
MANY_COVARIATES = WARNINGS.caution(
    "many_covariates",
    f"For {{names}}, there are fewer than {ROWS_A_COVARIATE} rows within the bandwidth for each covariate or category. "
    "They soak up noise by chance, so the intervals are too narrow. Adjust for fewer, and list the rest in 'balance'.",
    when=f"There are under {ROWS_A_COVARIATE} rows within the bandwidth for each covariate or category. {_BY_GROUP}",
    about="effect",
    doubt=_TOO_NARROW,
)
CLUSTERED_BY_SCORE = WARNINGS.caution(
    "clustered_by_score",
    "For {names}, the clusters are the scores themselves. That does not allow for a misfitted line, and often makes "
    "the intervals too narrow. Leave 'cluster' out, or cluster on a real group such as the school.",
    when="`cluster` is the running variable, which often makes intervals too narrow (Kolesár and Rothe 2018). "
    f"{_BY_GROUP}",
    about="effect",
    doubt=_TOO_NARROW,
)
COLLINEAR_COVARIATES = WARNINGS.note(
    "collinear_covariates",
    "For {names}, the adjustment leaves out {dropped}: constant near the cutoff, or determined by the score and other "
    "covariates. Nothing is lost by that.",
    when="The named covariates add nothing near the cutoff, and were left out.",
    about="effect",
)

# An `EstimationError` that stops one outcome or group becomes the warning of the same code.
NOT_ESTIMATED = {
    code: WARNINGS.caution(
        code, "There is no estimate for {names}. {detail}", when=f"An estimate is null, because {why}.", about="effect"
    )
    for code, why in {
        "too_few_distinct_scores": "a side has too few distinct scores to fit",
        "too_few_clusters": "a side has too few clusters for a standard error",
        "constant_outcome": "the outcome does not vary near the cutoff",
        "no_first_stage": "the treatment does not change at the cutoff",
        "no_rows": "no row has every value that it needs",
        "extreme_values": "the values are too extreme for `ik` to choose a bandwidth",
    }.items()
}
