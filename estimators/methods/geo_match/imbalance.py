"""The warnings for the differences that matching leaves in the design on which the findings rest."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.phrasing import count_of, listing, number
from estimators.core.result import Notice
from estimators.engines.pairs.clusters import Clusters, widest_mean
from estimators.engines.pairs.findings import CHECK_LEVEL, SERIOUS_LEVEL
from estimators.engines.pairs.numeric import paired_mean
from estimators.methods.geo_match.balance import NOTABLE_STD_DIFFERENCE
from estimators.methods.geo_match.data import Study
from estimators.methods.geo_match.pairing import Pairing
from estimators.output.warnings import caution, serious

# In standard deviations. Past the first, reviewers of education studies hold that no adjustment mends a gap. The
# second is serious even where the pairs are so few that chance could have made it.
LARGE_STD_DIFFERENCE, GROSS_STD_DIFFERENCE = 0.25, 1.0


def imbalance_notices(
    balance: pd.DataFrame, study: Study, lead: Pairing, groupings: Sequence[Clusters]
) -> Iterator[Notice]:
    """With a few hundred pairs chance alone often passes the threshold, so a paired test tells the two cases apart.
    The variables share its level."""
    own = balance[balance["design"] == lead.design].dropna(subset="difference")
    # A variable that is constant in each group, and differs between them, has no standardized difference.
    sizes = own.set_index("variable")["std_difference"].abs().fillna(np.inf)
    sizes = sizes[sizes > NOTABLE_STD_DIFFERENCE]
    columns = dict(zip(study.variables.names, study.variables.values.T, strict=True))
    p_values = len(columns) * np.array([_p_value(columns[name], lead, groupings) for name in sizes.index])
    grave = (sizes >= GROSS_STD_DIFFERENCE) | ((sizes > LARGE_STD_DIFFERENCE) & (p_values <= SERIOUS_LEVEL))
    by_chance = (
        f"With {count_of(lead.pairs, 'pair')} chance alone could do that, and the intervals allow for it, but so few "
        "pairs cannot rule out a real difference."
    )
    beyond_chance = "That is more than chance explains. If it affects the outcome, the estimate is biased."
    cure = "Constrain it with 'mean', 'fine' or 'exact'" + (
        ", in the combined design." if lead.design == "distance" else "."
    )
    for code, among, meaning in (
        ("imbalance", p_values <= CHECK_LEVEL, beyond_chance),
        ("possible_imbalance", p_values > CHECK_LEVEL, by_chance),
    ):
        if not among.any():
            continue
        worst = sizes[among & grave].sort_values(ascending=False, kind="stable")
        largest = f" The gap in '{worst.index[0]}' is {number(worst.iloc[0], 2)}." if len(worst) else ""
        message = (
            f"After the {lead.design} design, the treated and their controls differ by more than "
            f"{NOTABLE_STD_DIFFERENCE} standard deviations in {listing(sizes.index[among], most=20)}.{largest} "
            f"{meaning} {cure}"
        )
        yield serious(code, message, doubt=_doubt(worst)) if len(worst) else caution(code, message)


def _p_value(values: Floats, lead: Pairing, groupings: Sequence[Clusters]) -> float:
    """Zero where every pair has the same difference."""
    differences = values[lead.treated] - values[lead.control]
    known = ~np.isnan(differences)
    if not known.any():
        return 0.0
    clustered = widest_mean(differences[known], (clusters.take(known) for clusters in groupings), 1 - CHECK_LEVEL)
    return (clustered and clustered.mean.p_value) or paired_mean(differences[known], 1 - CHECK_LEVEL).p_value or 0.0


def _doubt(sizes: pd.Series) -> str:
    gross = sizes[sizes >= GROSS_STD_DIFFERENCE]
    extent = "a standard deviation or more" if len(gross) else f"over {LARGE_STD_DIFFERENCE} standard deviations"
    names = listing((gross if len(gross) else sizes).index, most=3)
    return f"the matched groups are imbalanced, by {extent} in {names}"
