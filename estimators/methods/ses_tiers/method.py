"""`ses-tiers`: a socioeconomic index and tier for each tract, joined to applicants.

It is the smallest method with every standard file, and the one to copy when adding another.
"""

from estimators.core.method import Context, Example, Inputs, Method
from estimators.core.result import Notice, Result
from estimators.methods.ses_tiers.applicants import join_tiers
from estimators.methods.ses_tiers.data import read_tracts
from estimators.methods.ses_tiers.diagnostics import check_shares, diagnostics
from estimators.methods.ses_tiers.estimate import rank_tracts, tier_profile
from estimators.methods.ses_tiers.figures import draw_figures
from estimators.methods.ses_tiers.simulate import ATTAINMENT, simulate_city
from estimators.methods.ses_tiers.spec import Education, TiersSpec
from estimators.methods.ses_tiers.summary import summarize
from estimators.methods.ses_tiers.tables import estimate_rows, make_tables
from estimators.methods.ses_tiers.warnings import WARNINGS
from estimators.output.conclusion import conclude


def run(spec: TiersSpec, inputs: Inputs, context: Context) -> Result:
    """Rank the tracts, cut them into tiers, and give each applicant the tier of their tract."""
    warnings: list[Notice] = []
    context.progress(0, "ranking tracts")
    tracts = read_tracts(spec, inputs[spec.dataset], warnings)
    ranking = rank_tracts(spec, tracts)
    applicants = None
    if people := spec.applicants:
        context.progress(0.5, "joining applicants")
        applicants = join_tiers(inputs[people.dataset], people.tract, tracts.ids, ranking.tier, warnings)
    profile = tier_profile(spec, tracts, ranking, applicants)
    warnings += check_shares(profile)
    return conclude(
        summarize(spec, tracts, profile, applicants),
        estimates=estimate_rows(profile),
        diagnostics=diagnostics(tracts, applicants),
        sample=tracts.sample.steps,
        warnings=warnings,
        tables=make_tables(tracts, ranking, profile, applicants),
        figures=draw_figures(spec, tracts, ranking),
    )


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
    warnings=WARNINGS,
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
