"""Every warning that `matched-pairs` can raise."""

from estimators.core.catalogue import Catalogue
from estimators.engines.pairs.warnings import WARNINGS as PAIR_WARNINGS

WARNINGS = Catalogue(PAIR_WARNINGS)

UNPAIRED_ROWS = WARNINGS.note(
    "unpaired_rows",
    "Column '{column}' is empty in {rows} of {total:,}. They are in no estimate.",
    when="Some rows name no pair.",
)
