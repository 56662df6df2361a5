"""The warnings about a file of applications."""

from estimators.core.catalogue import Catalogue

# A fault in more than this share of the rows can move a share or a bound by more than a typical standard error.
LARGE_SHARE = 0.05

FILE_WARNINGS = Catalogue()

SET_ASIDE = (
    "{found} That sets aside {lost:,} of the {before:,} rows{students}, which biases the results if they differ from "
    "the rest. Fill them in"
)
MISSING_WON = FILE_WARNINGS.caution("missing_won", f"{SET_ASIDE}.", when="Rows that lack `won` are set aside.")
MISSING_LOTTERY = FILE_WARNINGS.caution(
    "missing_lottery", f"{SET_ASIDE}.", when="Rows that lack `lottery` are set aside."
)
REPEATED_APPLICATIONS = FILE_WARNINGS.note(
    "repeated_applications",
    "The same student and lottery come again in {rows}. Each application counts once.",
    when="A student stands twice in one lottery, and counts once.",
)
ONE_SIDED_LOTTERIES = FILE_WARNINGS.caution(
    "one_sided_lotteries",
    "Everyone won in {all_won} and everyone lost in {all_lost:,}. They offer no comparison, so {lost:,} of the "
    "{usable:,} {noun}s are set aside, in {rows}, and the results describe the others. If there are many, check that "
    "'lottery' is no finer than the real draws.",
    when="Lotteries or risk sets that all won or all lost are counted and set aside.",
)
MISSING_CLUSTER = FILE_WARNINGS.caution(
    "missing_cluster",
    "Column '{column}' is empty in {rows}. Each is kept as a cluster of its own, which makes the intervals too narrow "
    "if they belong together. Fill them in, from what was known before the lottery.",
    when="A row with no cluster is kept as a cluster of its own.",
)
