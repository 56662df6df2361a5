"""Every warning on a comparison of pairs, with the thresholds that raise them."""

from estimators.core.catalogue import Catalogue
from estimators.output.outcome_scale import SCALE_WARNINGS
from estimators.stats.checks import CHECK_LEVEL, SERIOUS_LEVEL
from estimators.stats.small_samples import FEW_CLUSTERS

# A variance this much too small turns a 95% interval into one of 93%.
NOTABLE_DESIGN_EFFECT = 1.17
FEW_PAIRS = 20

WARNINGS = Catalogue(SCALE_WARNINGS)

MISSING_OUTCOME = WARNINGS.caution(
    "missing_outcome",
    "Of {pairs}, {lost:,} lack {subject} and are left out of its estimates. It is missing for {treated:,} of their "
    "treated members and {controls:,} of their controls. If treatment affects who is missing, the estimates are "
    "biased: fill it in where you can.",
    when="Some pairs lack an outcome, and are left out of that outcome alone.",
)
DIFFERENTIAL_ATTRITION = WARNINGS.caution(
    "differential_attrition",
    "{Side} lack {subject} more often than chance explains, so the pairs that remain may no longer be alike. "
    "The interval does not allow for that. Find the missing outcomes, or try the best and the worst for them.",
    when=f"One member lacks an outcome more often than the other, by McNemar's test at {CHECK_LEVEL:.0%}. It is "
    f"serious at {SERIOUS_LEVEL:.0%}, in pairs that give a finding.",
    doubt="{side} more often lack an outcome",
)
NO_COMPLETE_PAIRS = WARNINGS.caution(
    "no_complete_pairs",
    "No pair has {subject} for both members, so its estimates are null. Check the column for empty cells.",
    when="Every pair lacks an outcome, so its rows are null.",
)
NO_DISCORDANT_PAIRS = WARNINGS.caution(
    "no_discordant_pairs",
    "In every pair, both members agree on {subject}, so the test has nothing to compare. Check that it is the right "
    "column.",
    when="The members of every pair agree on a yes/no outcome.",
)
CONSTANT_DIFFERENCE = WARNINGS.caution(
    "constant_difference",
    "Every pair has the same difference in {subject}, so its mean has no standard error or interval. Check that it is "
    "the right column.",
    when="Every pair has the same difference, so the mean has no standard error.",
    about="mean_difference",
)
TIED_DIFFERENCES = WARNINGS.note(
    "tied_differences",
    "So many pairs tie in {subject} that the Hodges-Lehmann interval is a single value. That comes from the coarse "
    "scale and is no sign of precision. Read the difference in means.",
    when="Ties shrink the Hodges-Lehmann interval to one value.",
    about="hodges_lehmann",
)
TOO_FEW_PAIRS = WARNINGS.caution(
    "few_pairs",
    "The estimates for {subject} rest on {pairs}. With so few, an interval is wide or missing and a real effect can go "
    "unseen. Add pairs before drawing a conclusion.",
    when=f"An outcome has fewer than {FEW_PAIRS} pairs.",
)
THIN_CLUSTERS = WARNINGS.caution(
    "few_clusters",
    "So many pairs share {shared} that the estimates for {subject} rest on the equal of {clusters}. The clustered "
    "interval is rough or missing, and the effect is hard to tell from what else sets those clusters apart. Add "
    "clusters if you can.",
    when=f"The pairs amount to fewer than {FEW_CLUSTERS} clusters, and to fewer than half their own number. "
    "Under 2 clusters, there is no interval.",
)
MISSING_CLUSTER = WARNINGS.caution(
    "missing_cluster",
    "Column '{column}' is empty in {rows}. Each counts as a cluster of its own, so the intervals are too narrow if "
    "they belong together. Fill in the values.",
    when="Some rows have no value of `cluster`, and each counts as a cluster of its own.",
)
DEPENDENT_PAIRS = WARNINGS.caution(
    "dependent_pairs",
    "People who share {shared} are alike in {outcomes}, which multiplies the variance by {factor}. The findings and "
    "the difference in rates or means allow for it: rely on those. The exact tests, their bounds and Γ take the pairs "
    "as independent, so they overstate the evidence.",
    when=f"Clusters raise the variance by over {NOTABLE_DESIGN_EFFECT - 1:.0%}, and by more than chance would. The "
    "findings allow for it, but the exact tests and Γ overstate the evidence. One warning names every such outcome.",
    about="gamma_threshold",
)
NOT_SIGNIFICANT = WARNINGS.note(
    "not_significant",
    "The exact test for a {sought} in {subject} is not significant at {alpha} even without hidden bias, so "
    "'gamma_threshold' is null.{other_way}",
    when="The exact test is not significant at Γ = 1, so `gamma_threshold` is null.",
    about="gamma_threshold",
)
OTHER_WAY = " The pairs lean the other way, and 'gamma_threshold_two_sided' gives Γ for that."
_OPPOSITE = "The row '{term}' looks only for a {sought} in {subject}. The pairs lean the other way, so {lost}."
AGAINST_DEFAULT_SIDE = WARNINGS.note(
    "opposite_direction",
    _OPPOSITE + " The findings test both ways. Set 'alternative' to 'two-sided' for this row to do so too.",
    when="The pairs point against the one-sided exact test, so a yes/no outcome's bounds are null. It is a caution if "
    "the request names that side.",
)
AGAINST_NAMED_SIDE = WARNINGS.caution(
    "opposite_direction", _OPPOSITE + " Set 'alternative' to 'two-sided' to test both ways."
)
SKEWED_DIFFERENCES = WARNINGS.caution(
    "skewed_differences",
    "In {subject}, {shape}. The finding is about the mean, while 'hodges_lehmann' and Γ are about the typical pair. "
    "Check the largest differences for errors in the data.",
    when=f"Most pairs go one way, by the sign test at {CHECK_LEVEL:.0%}, and their mean goes the other. The summary "
    "says so.",
    about="mean_difference",
)
UNCONFIRMED_FINDING = WARNINGS.caution(
    "tests_differ",
    "The interval for {subject} shows a {change} that the exact test does not confirm, so no Γ supports the finding. "
    "It may rest on a few pairs.",
    when="The exact test does not confirm a clear finding (caution), or rejects where the finding is unclear (note).",
)
ONLY_EXACT_TEST_REJECTS = WARNINGS.note(
    "tests_differ",
    "The exact test of {subject} has a Γ threshold although the finding is unclear. That test gives little weight to "
    "large differences and takes the pairs as independent. The verdict follows the interval.",
    about="gamma_threshold",
)
