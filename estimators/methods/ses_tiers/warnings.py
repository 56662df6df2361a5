"""Every warning of `ses-tiers`. The manual's table is generated from this catalogue."""

from estimators.core.catalogue import Catalogue

# A tier is uneven when it misses its equal share by more than this part of that share.
UNEVEN_SHARE = 0.5
_NO_TIER = (
    "They are kept with an empty tier, so seats reserved by tier are closed to them. Correct the files to give them "
    "one."
)

WARNINGS = Catalogue()
INCOMPLETE_TRACTS = WARNINGS.caution(
    "incomplete_tracts",
    "The tracts in {rows} lack {indicators}. They get no index and no tier, nor do applicants who live in them, and "
    "the others are ranked without them. Fill in the values to rank them.",
    when="A tract lacks an indicator, or has no adults to score. It gets no tier, and the rest are ranked without it.",
)
MISSING_WEIGHT = WARNINGS.caution(
    "missing_weight",
    "Column '{column}' is empty in {rows}. Those tracts get a tier but count as having no children, which can move "
    "the lines between tiers. Fill in the counts if children live there.",
    when="A tract has no count of children. It gets a tier, and counts as having none.",
)
CONSTANT_INDICATOR = WARNINGS.caution(
    "constant_indicator",
    "Every tract has the same value of {indicators}, so it changes no tier. Check the column.",
    when="An indicator is the same everywhere, so it changes no tier.",
)
UNEVEN_TIERS = WARNINGS.caution(
    "uneven_tiers",
    "The tiers' shares run from {least} to {most}, because a tract is never split and tracts with the same index "
    "share a tier. Equal seats for each tier would not give equal chances. Ask for fewer tiers, or add indicators.",
    when=f"A tier holds under {1 - UNEVEN_SHARE:.0%} or over {1 + UNEVEN_SHARE:.0%} of its equal share.",
)
MISSING_TRACT = WARNINGS.caution(
    "missing_tract",
    "The applicants' column '{column}' is empty in {rows}. " + _NO_TIER,
    when="An applicant's tract is empty. The row is kept with an empty tier.",
    about="applicants",
)
UNKNOWN_TRACT = WARNINGS.caution(
    "unknown_tract",
    "The applicants' column '{column}' names a tract that is not in the tracts' file in {rows}. " + _NO_TIER,
    when="An applicant's tract is not in the tracts' file. The row is kept with an empty tier.",
    about="applicants",
)
UNRANKED_TRACT = WARNINGS.caution(
    "unranked_tract",
    "The applicants' column '{column}' names a tract that lacks an indicator in {rows}. " + _NO_TIER,
    when="An applicant's tract has no tier. The row is kept with an empty tier.",
    about="applicants",
)
TIER_COLUMN_RENAMED = WARNINGS.note(
    "tier_column_renamed",
    "The applicants already had a column 'tier'. It is kept as '{name}', and 'tier' is the new one.",
    when="The applicants already had a `tier`, which is kept as `previous_tier`.",
    about="applicants",
)
