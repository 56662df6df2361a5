"""Every warning of `reform`: its own, the replay's, and those of the fit that it repeats."""

from estimators.core.catalogue import Catalogue
from estimators.engines.admissions.warnings import REFORM_WARNINGS
from estimators.engines.admissions.warnings import WARNINGS as ADMISSIONS_WARNINGS
from estimators.engines.factor_model.warnings import NOT_CONVERGED
from estimators.methods.latent_rd.warnings import (
    GROUP_NOT_IN_MODEL,
    MOST_LEFT_OUT,
    NO_STANDARD_ERRORS,
    PASSED_ON,
    SLIM_CHANCE,
)
from estimators.methods.latent_rd.warnings import WARNINGS as FIT_WARNINGS

# A reform that moves only those near a cutoff stays under this share of movers with a slim chance of the new offer.
MANY_UNSUPPORTED = 0.25

WARNINGS = Catalogue(REFORM_WARNINGS, ADMISSIONS_WARNINGS)

MOVERS_UNSUPPORTED = WARNINGS.caution(
    "weak_overlap",
    "Under today's rules, {share} of the people in the model whom '{reform}' moves had under a "
    f"{SLIM_CHANCE:.0%} chance of their new assignment. Their gains rest on the shape of the model alone, and "
    "the intervals do not allow for that being wrong. See the table 'support'.",
    when=f"Over {MANY_UNSUPPORTED:.0%} of those who move had under a {SLIM_CHANCE:.0%} chance of their new assignment. "
    "Their gains rest on the model's shape alone.",
    about="reassignment_effect",
)
MOVERS_NOT_PREDICTED = WARNINGS.caution(
    "too_few_outcomes",
    "'{reform}' moves {applicants} with '{outcome}' to or from an assignment whose equation cannot predict for them. "
    f"A group is null where they are over {MOST_LEFT_OUT:.0%} of its movers, and otherwise leaves them out. Fit on "
    "more years, or fewer covariates.",
    when="Some move through an assignment whose equation cannot predict for them. A group is null if they are over "
    f"{MOST_LEFT_OUT:.0%} of its movers.",
)
EMPTY_GROUP = WARNINGS.note(
    "empty_group",
    "Under '{reform}', nobody with '{outcome}' is in {groups}, so those estimates are null.",
    when="Nobody is in a group, as with `affected` when nobody moves.",
)

_OF_THE_FIT = {kind.code for kind in FIT_WARNINGS if kind.doubt and kind is not NOT_CONVERGED}
_OF_THE_FIT |= {*PASSED_ON, GROUP_NOT_IN_MODEL.code, NO_STANDARD_ERRORS.code}
WARNINGS.own += [kind for kind in FIT_WARNINGS if kind.code in _OF_THE_FIT]
