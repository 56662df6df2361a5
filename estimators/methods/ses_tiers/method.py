"""`ses-tiers`: a socioeconomic index and tier for each tract, joined to applicants."""

import pandas as pd

from estimators.core.method import Context, Example, Inputs, Method
from estimators.core.phrasing import percent
from estimators.core.result import Notice, Result
from estimators.core.sample import Sample
from estimators.methods.ses_tiers.applicants import join_tiers
from estimators.methods.ses_tiers.presentation import summarize, tier_estimates, tier_figure, tier_profile, tier_tables
from estimators.methods.ses_tiers.ranking import rank_tracts
from estimators.methods.ses_tiers.simulate import ATTAINMENT, simulate_city
from estimators.methods.ses_tiers.spec import Education, TiersSpec
from estimators.methods.ses_tiers.tracts import read_tracts
from estimators.output.conclusion import conclude
from estimators.output.warnings import caution


def run(spec: TiersSpec, inputs: Inputs, context: Context) -> Result:
    frame = inputs[spec.dataset]
    sample = Sample(len(frame))
    warnings: list[Notice] = []
    context.progress(0, "ranking tracts")
    tracts = read_tracts(frame, spec, sample, warnings)
    ranking = rank_tracts(tracts, spec.tiers, weighted=spec.percentiles == "weighted")
    applicants = None
    if spec.applicants:
        context.progress(0.5, "joining applicants")
        people = inputs[spec.applicants.dataset]
        applicants = join_tiers(people, spec.applicants.tract, tracts.ids, ranking.tier, warnings)
    profile = tier_profile(tracts, ranking, spec.tiers, applicants)
    return conclude(
        summarize(tracts, profile, spec, applicants),
        estimates=tier_estimates(profile),
        diagnostics={"tracts_ranked": sample.size}
        | ({} if applicants is None else {"applicants_without_tier": int(applicants["tier"].isna().sum())}),
        sample=sample.steps,
        warnings=warnings + _uneven_tiers(profile),
        tables=tier_tables(tracts, ranking, profile, applicants),
        figures={"tiers": tier_figure(tracts, ranking, spec)},
    )


def _uneven_tiers(profile: pd.DataFrame) -> list[Notice]:
    shares = profile["share"]
    if (shares * len(shares)).between(0.5, 1.5).all():
        return []
    message = (
        f"The tiers' shares run from {percent(shares.min())} to {percent(shares.max())}, because a tract is never "
        "split and tracts with the same index share a tier. Equal seats for each tier would not give equal chances. "
        "Ask for fewer tiers, or add indicators."
    )
    return [caution("uneven_tiers", message)]


METHOD = Method(
    name="ses-tiers",
    title="Socioeconomic tiers",
    question="Which socioeconomic tier is each neighbourhood, and each applicant, in?",
    description=(
        "Each tract gets a percentile on every indicator, and its index is their sum. Tracts are then cut into tiers "
        "that hold equal numbers of children, as Chicago does for its exam schools."
    ),
    assumptions=(
        "A tier describes a neighbourhood, and a family may be better or worse off than its neighbours.",
        "Every indicator counts equally, and its sampling error is ignored.",
        "The file holds every tract of the district, because percentiles compare a tract with the others in it.",
    ),
    reference=(
        "Rokkanen, Exam Schools, Ability, and the Effects of Affirmative Action: Latent Factor Extrapolation in the "
        "Regression Discontinuity Design, footnote 8."
    ),
    spec=TiersSpec,
    run=run,
    example=Example(
        request={
            "dataset": "tracts",
            "tract": "tract",
            "indicators": [
                {"column": "median_income", "higher_is_advantaged": True},
                {"column": "owner_occupied", "higher_is_advantaged": True},
                {"column": "single_parent", "higher_is_advantaged": False},
                {"column": "other_language", "higher_is_advantaged": False},
            ],
            "education": dict(zip(Education.model_fields, ATTAINMENT, strict=True)),
            "weight": "children",
            "applicants": {"dataset": "applicants", "tract": "home_tract"},
        },
        tables=simulate_city,
        truth="Every indicator reflects one hidden advantage, so the tiers rise with the column 'advantage'.",
    ),
    labels={
        "tier_share": "Share of the children (or tracts) in the tier",
        "highest_index": "Highest index in the tier",
        "tracts_ranked": "Tracts ranked",
        "applicants_without_tier": "Applicants without a tier",
    },
    headline=("tier_share",),
)
