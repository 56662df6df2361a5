"""Every warning that `offer-chances` can raise."""

from estimators.core.catalogue import Catalogue
from estimators.engines.admissions.warnings import READING_WARNINGS, REFORMED_MARKET_WARNINGS

WARNINGS = Catalogue(READING_WARNINGS, REFORMED_MARKET_WARNINGS)
NO_LOTTERY = WARNINGS.caution(
    "no_lottery",
    "No school ranks by a lottery under today's rules, so only ties between equal scores are drawn afresh. If a "
    "tie-breaker was drawn at random, set its 'lottery' to true.",
    when="No tie-breaker in use is marked as a `lottery`, so nearly every chance is 0 or 1.",
)
