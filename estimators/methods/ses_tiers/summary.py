"""The result in a few plain sentences."""

import pandas as pd

from estimators.core.phrasing import count_of, percent
from estimators.methods.ses_tiers.data import Tracts
from estimators.methods.ses_tiers.spec import TiersSpec


def summarize(spec: TiersSpec, tracts: Tracts, profile: pd.DataFrame, applicants: pd.DataFrame | None) -> list[str]:
    """Say how many tracts were ranked, how even the tiers are, and who got no tier."""
    low, high = percent(profile["share"].min()), percent(profile["share"].max())
    ranked = "" if tracts.complete.all() else " in the ranked tracts" if spec.weight else " ranked"
    sentences = [
        f"{count_of(int(tracts.complete.sum()), 'tract')} were ranked on "
        f"{count_of(len(tracts.characteristics), 'indicator')} and cut into {spec.tiers} tiers, "
        "of which tier 1 is the least advantaged.",
        f"Each tier holds {low if low == high else f'between {low} and {high}'} of the {spec.units}{ranked}.",
    ]
    if unranked := int((~tracts.complete).sum()):
        sentences.append(
            f"{unranked:,} of the {len(tracts.complete):,} tracts in the file lacked an indicator and got no tier."
        )
    if applicants is not None:
        sentences.append(f"Of {count_of(len(applicants), 'applicant')}, {applicants['tier'].count():,} got a tier.")
    return sentences
