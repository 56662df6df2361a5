"""Every warning that `lottery` can raise, and the thresholds that are its own."""

from estimators.core.catalogue import Catalogue
from estimators.data.groups import GROUP_WARNINGS
from estimators.engines.lotteries.warnings import FILE_WARNINGS, LARGE_SHARE, SET_ASIDE
from estimators.output.outcome_scale import SCALE_WARNINGS
from estimators.stats.checks import SERIOUS_LEVEL
from estimators.stats.robust_sets import WEAK_F
from estimators.stats.small_samples import FEW_CLUSTERS

# One applicant's share of an arm's weight, above which the normal approximation leans on that applicant.
HEAVY_WEIGHT = 0.05

WARNINGS = Catalogue(FILE_WARNINGS, SCALE_WARNINGS, GROUP_WARNINGS)

# Of the estimates. One warning covers all the groups, which it lists in `where`, and they are given in this order.
DIFFERENTIAL_ATTRITION = WARNINGS.caution(
    "differential_attrition",
    "Winners and losers leave at different rates, so those who stay are not comparable and the IV estimate is not the "
    "effect of attending on anyone ({where}). Read the bounds instead, or the warning that says why there are none.",
    when="The at-risk share is not zero, so `effect_iv` is not an effect. The bounds allow for it.",
    about="effect_iv",
)
WINNERS_LEAVE_MORE = WARNINGS.caution(
    "winners_leave_more",
    "Winners leave significantly more often than losers. The model rules that out, so no effect can be bounded "
    "({where}). Check that 'won' and 'stayed' are not reversed, and that 'lottery' names every separate draw.",
    when="The at-risk share is significantly negative, which the model forbids. The bounds are null.",
    doubt="winners left more often than losers, which the method assumes cannot happen",
)
IMBALANCE = WARNINGS.serious(
    "imbalance",
    "Winners and losers differ before the lottery by more than chance explains ({where}), which casts doubt on every "
    "estimate. Check that 'lottery' names every separate draw, priority groups too, and that the covariates were "
    "recorded before it.",
    when=f"A balance test or a J test rejects, at {SERIOUS_LEVEL:.0%} shared among the covariates; the groups of `by` "
    "share as much again. The tables give every p-value. Often `lottery` is missing a column.",
    doubt="{scope}winners and losers already differed before the lottery",
)
OUTCOME_MISSING_UNEVENLY = WARNINGS.caution(
    "outcome_missing_unevenly",
    "Among those who stayed, winners and losers lack an outcome at different rates ({where}). The bounds do not allow "
    "for that. To make them, let 'stayed' mean having the outcome, and leave 'attended' empty where it is no.",
    when=f"Winners and losers who stayed lack an outcome at rates that differ by over {100 * LARGE_SHARE:.0f} points, "
    f"significantly at {SERIOUS_LEVEL:.0%}. The bounds do not allow for that.",
    doubt="winners and losers who stayed lack an outcome at different rates",
)
NEGATIVE_SHARE = WARNINGS.note(
    "negative_share",
    "A type's share is estimated below zero ({where}). It is reported as it is, and the type gets no means. If its "
    "interval covers zero the type may just be absent; if not, the data contradict the model, so check how the "
    "columns are coded.",
    when="A type's share is below zero. It is reported unclipped, and the type has no means.",
)
EMPTY_TYPE = WARNINGS.note(
    "empty_type",
    "A type has a share of zero ({where}), so it has no means. The other types are not affected.",
    when="A type's share is zero, so it has no means.",
)
WEAK_SHARE = WARNINGS.caution(
    "weak_share",
    "A type's share is too near zero for its means to be well estimated ({where}). Their usual intervals, their "
    "contrasts and any bounds that rest on them can mislead. Read each mean's 'robust_set' instead.",
    when=f"The F of a type's share is under {WEAK_F:g}. Read the `robust_set` of its means.",
)
NO_TYPE_MEAN = WARNINGS.note(
    "no_type_mean",
    "Among the rows that have the variable, a type's share is not above zero, so it has no mean ({where}). More rows "
    "with the variable are needed.",
    when="A type's share is not above zero among the rows that have a variable.",
)
NO_ONE_TO_BOUND = WARNINGS.caution(
    "no_one_to_bound",
    "No applicants are estimated to stay either way and attend only on winning, so there is no effect to bound "
    "({where}). Check the 'attended' column.",
    when="The share of `stay_attend` is not above zero, so the bounds are null.",
    about="effect_bounds",
)
NO_VARIATION = WARNINGS.caution(
    "no_variation",
    "An outcome does not vary among those compared, so its uncertainty cannot be measured and the effect has no "
    "interval ({where}). That does not make it certain. Check the column, or add applicants.",
    when="An outcome is constant among those compared, so the effect has no interval.",
    about="effect_bounds",
)
WEAK_FIRST_STAGE = WARNINGS.caution(
    "weak_first_stage",
    f"Winning changes attendance too little for the usual interval to be trusted: F is under {WEAK_F:g} ({{where}}). "
    "Read the Anderson-Rubin set, 'robust_set', instead.",
    when=f"The F of the effect of winning on attendance is under {WEAK_F:g}. Read `robust_set`.",
)
NO_FIRST_STAGE = WARNINGS.caution(
    "no_first_stage",
    "Winners attend no more often than losers, so the effect of a seat is undefined ({where}). Check the 'attended' "
    "column.",
    when="Winning does not change attendance.",
)
OUTCOME_NOT_ESTIMABLE = WARNINGS.caution(
    "outcome_not_estimable",
    "An outcome is missing for all the stayers on one side of a comparison, so estimates that need them are null "
    "({where}). Check that it was recorded for winners, losers and those who declined.",
    when="No stayer on one side of a comparison has the outcome. The estimates that need them are null.",
)
OUTCOME_IN_SOME_LOTTERIES = WARNINGS.caution(
    "outcome_in_some_lotteries",
    "In some lotteries no stayer has the outcome. Its estimates, and the shares behind its bounds, come from the "
    "other lotteries and describe only their applicants: {where}.",
    when="No stayer of some lotteries has the outcome, so its estimates use the others.",
)
COVARIATE_NOT_ESTIMABLE = WARNINGS.caution(
    "covariate_not_estimable",
    "Too few winners and losers of the same lottery have a covariate, so it has no means and no balance test "
    "({where}). Fill it in or leave it out.",
    when="Too few rows have a covariate. Its means are null, and the rest stand.",
)
COVARIATE_MISSING_UNEVENLY = WARNINGS.caution(
    "covariate_missing_unevenly",
    "Winners and losers lack a covariate at different rates ({where}), so the rows that have it are not a fair "
    "lottery and its means by type may be biased. Take it from the application, not from later records.",
    when="Winners and losers lack a covariate at different rates, so its means may be biased.",
)
STACKED_NOT_ESTIMABLE = WARNINGS.caution(
    "stacked_not_estimable",
    "Too few rows have every covariate for the stacked estimator ({where}). The means are null, and the shares come "
    "from all rows. Leave out the sparsest covariates, or set 'stacked' to false.",
    when="With `stacked`, too few rows have every covariate. The means are null, and the rest stand.",
)
RESTRICTION_DROPPED = WARNINGS.note(
    "restriction_dropped",
    "A covariate adds nothing to the J test or to the second step of GMM ({where}). It is constant within lotteries "
    "or within an arm, or is collinear with earlier ones, or there are too few independent applicants or clusters. "
    "Its means are still valid, and nothing needs doing.",
    when="A covariate is constant or collinear, or clusters are too few, so it has no part in the J test.",
    about="overidentification",
)
GROUP_NOT_ESTIMABLE = WARNINGS.caution(
    "group_not_estimable",
    "A group lacks a lottery with enough winners and losers to compare, so its estimates are null ({where}). Merge it "
    "with another group.",
    when="A group of `by` has too few winners or losers. Its estimates are null, and the rest stand.",
)
ONE_SIDED_IN_GROUP = WARNINGS.note(
    "one_sided_in_group",
    "Some of a group's applicants are in lotteries where all of that group won, or all lost. They are set aside for "
    "that group, whose estimates describe the rest ({where}).",
    when="In some lotteries all of a group won, or all lost, so they are set aside for that group.",
)
FEW_CLUSTERS_FOUND = WARNINGS.caution(
    "few_clusters",
    f"There are fewer than {FEW_CLUSTERS} independent clusters ({{where}}), so the intervals are likely to be too "
    "narrow. Cluster on a finer column if the design allows it.",
    when=f"There are under {FEW_CLUSTERS} independent clusters, so the intervals may be too narrow.",
)
SMALL_SAMPLE = WARNINGS.caution(
    "small_sample",
    f"There are fewer than {FEW_CLUSTERS} independent applicants, counting as one each lottery with a lone winner or "
    f"loser ({{where}}). The intervals are likely to be too narrow, so treat them as rough.",
    when=f"There are under {FEW_CLUSTERS} independent applicants, so the intervals may be too narrow.",
)
HEAVY_WEIGHTS = WARNINGS.caution(
    "heavy_weights",
    f"One applicant carries over {HEAVY_WEIGHT:.0%} of the weight of all winners or of all losers ({{where}}), "
    "because few had the same result in their lottery. The intervals are rough. Consider leaving out lotteries that "
    "almost all won or almost all lost.",
    when=f"One applicant has over {HEAVY_WEIGHT:.0%} of the weight of the winners, or of the losers.",
)

# Of the file. A gap in what followed the lottery can be serious, since the lottery may have caused it.
MISSING_STAYED = WARNINGS.caution(
    "missing_stayed",
    f"{SET_ASIDE}, with no where an empty cell means no.",
    when=f"Rows that lack `stayed` are set aside. It is serious when they are over {LARGE_SHARE:.0%} of the rows.",
    doubt="many applicants are not known to have stayed or left",
)
MISSING_ATTENDED = WARNINGS.caution(
    "missing_attended",
    MISSING_STAYED.message,
    when=f"Stayers who lack `attended` are set aside. It is serious when they are over {LARGE_SHARE:.0%} of the rows.",
    doubt="many who stayed are not known to have attended or not",
)
MISSING_OUTCOME = WARNINGS.caution(
    "missing_outcome",
    "Outcome '{column}' is empty for {lacking:,} of the {stayers:,} {noun}s who stayed, in {rows}: {winners} and "
    "{losers}. They count as stayers, and are assumed to be like others with the same lottery result and attendance. "
    "The bounds do not cover a failure of that assumption. To cover it, make 'stayed' mean having this outcome, and "
    "leave 'attended' empty where it is no.",
    when="Some stayers lack the outcome. They still count as stayers.",
)
OUTCOME_AFTER_LEAVING = WARNINGS.note(
    "outcome_after_leaving",
    "Outcome '{column}' has a value in {rows} for applicants who left. Those values are ignored, because the method "
    "compares stayers. If you follow people after they leave, count them as having stayed.",
    when="Some who left have an outcome, which is ignored.",
)
_ACROSS = "Of the {clusters:,} values of '{column}', {count:,} stand in more than one lottery."
_NO_CURE = (
    "Clustering mends the standard errors only: one who loses here and wins there still counts as a loser, which "
    "biases the estimates and the count of students retained. If '{column}' names a student, give it as 'student'."
)
CLUSTERS_LIKE_STUDENTS = WARNINGS.serious(
    "cluster_across_lotteries",
    f"{_ACROSS} Their rows agree in staying, and in any outcome or covariate, as one student's would. {_NO_CURE} "
    "If it names a family that stays or leaves as one, give it as 'student' to study retention alone.",
    when="A `cluster` stands in several lotteries, and `student` is not given. It is serious if such clusters hold "
    f"over {LARGE_SHARE:.0%} of the rows and agree in staying, outcomes and covariates, as a student's rows do. It is "
    "a note if most differ in staying, as schools do, and otherwise a caution.",
    doubt="some students seem to be in several lotteries, and are counted once in each",
)
CLUSTERS_LIKE_FAMILIES = WARNINGS.caution(
    "cluster_across_lotteries",
    f"{_ACROSS} {_NO_CURE} If it names a family, the estimates assume that one child's result does not keep another "
    "from leaving.",
)
CLUSTERS_LIKE_SCHOOLS = WARNINGS.note(
    "cluster_across_lotteries",
    f"{_ACROSS} Their rows differ in who stayed, so it seems to name schools or areas, which is as it should be. "
    "If a student can have several rows, give 'student' too.",
)
