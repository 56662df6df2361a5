"""`latent-rd`: effects away from an admissions cutoff, by Rokkanen's (2015) latent factor extrapolation."""

from estimators.core.arrays import Floats
from estimators.core.method import Context, Example, Inputs, Method, Replicated
from estimators.core.result import Result
from estimators.core.state import State
from estimators.engines.factor_model import simulate, terms
from estimators.engines.factor_model.fit import fit_measurement
from estimators.engines.factor_model.summary import ASSUMPTIONS, REFERENCE
from estimators.methods.latent_rd.bootstrap import replications
from estimators.methods.latent_rd.checks import require_an_extrapolation
from estimators.methods.latent_rd.fitted import Fitted, resume
from estimators.methods.latent_rd.local_rd import choose_bandwidths
from estimators.methods.latent_rd.reading import read_study
from estimators.methods.latent_rd.report import report
from estimators.methods.latent_rd.spec import LatentRdSpec


def fit(spec: LatentRdSpec, inputs: Inputs, context: Context) -> tuple[State, int]:
    reading = read_study(spec, inputs, context.part(0, 0.2))
    measurement = fit_measurement(spec, reading.measures, context.part(0.2, 0.9))
    context.progress(0.9, "choosing bandwidths")
    bandwidths = choose_bandwidths(reading.study, reading.applications)
    state = Fitted(spec, reading, measurement, bandwidths, linear=spec.outcome_model == "linear").to_state()
    return state, spec.bootstrap.replications if measurement.converged else 0


def replicate(spec: LatentRdSpec, state: State, numbers: range, context: Context) -> Floats:
    return replications(_with_outcomes(spec, state, context), numbers, context)


def combine(spec: LatentRdSpec, state: State, rows: Floats, context: Context) -> Result:
    return report(_with_outcomes(spec, state, context), rows, context)


def _with_outcomes(spec: LatentRdSpec, state: State, context: Context) -> Fitted:
    """Each worker fits the outcomes for itself, so `fit`, which the others wait for, leaves them and their check."""
    fitted = resume(spec, state, context)
    if fitted.measurement.converged:
        require_an_extrapolation(fitted)
    return fitted


METHOD = Method(
    name="latent-rd",
    title="Effects away from the cutoff",
    question="What does the programme do for applicants who are not at the cutoff?",
    description=(
        "Treats the admissions score as a noisy measure of ability. Noise puts people of the same ability on both "
        "sides of a cutoff, so outcomes can be fitted on ability under each assignment and predicted for everyone. "
        "Gives the local estimates at the cutoff beside the extrapolations, with placebo tests and a measure of "
        "overlap."
    ),
    assumptions=(
        "Given abilities and covariates, the noise in the measures has nothing to do with outcomes or enrolment.",
        "The assignment depends on nothing but the measures, the covariates and any lottery.",
        "Under each assignment, outcomes are linear in abilities and covariates, apart from one bend that all "
        "assignments share. A yes/no outcome follows a probit, and enrolment is linear. The outcome model 'linear' "
        "allows no bend and no probit.",
        "An offer changes outcomes only by moving some applicants into the school offered.",
        *ASSUMPTIONS,
    ),
    reference=REFERENCE,
    spec=LatentRdSpec,
    run=Replicated(fit, replicate, combine),
    example=Example(
        request=simulate.request(replications=200),
        tables=lambda: simulate.district(3000, seed=1).tables,
        truth=(
            "For applicants with no offer, attending would raise the high-school score by 0.27 at Harbor, 0.38 at "
            "Academy and 0.45 at Latin. Gains fall with ability, and are near zero for those with an offer."
        ),
    ),
    labels={
        **terms.LABELS,
        "first_stage": "Effect of the offer on attendance",
        "reduced_form": "Effect of the offer",
        "effect": "Effect of attending",
        "placebo": "Effect at a false cutoff",
        "next_best": "Against the next-best offer",
        "no_offer": "Against no offer",
        "local_rd": "At the cutoff",
        "untreated": "On the untreated side",
        "treated": "On the treated side",
        "outcome_model": "Model of the outcomes",
        "bootstrap_replications": "Bootstrap replications",
        "bootstrap_failures": "Bootstrap replications that failed",
        "running_r_squared": "Share of the running variable that the measures and covariates explain",
    },
    headline=("effect",),
)
