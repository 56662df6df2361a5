"""`latent-rd`: effects away from an admissions cutoff, by Rokkanen's (2015) latent factor extrapolation."""

from estimators.core.arrays import Floats
from estimators.core.method import Context, Example, Inputs, Method, Replicated
from estimators.core.result import Notice, Result
from estimators.core.state import State
from estimators.engines.factor_model import terms
from estimators.engines.factor_model.fit import fit_measurement
from estimators.engines.factor_model.summary import ASSUMPTIONS, REFERENCE
from estimators.methods.latent_rd import simulate
from estimators.methods.latent_rd.bootstrap import collect_replications, replications
from estimators.methods.latent_rd.data import read_data
from estimators.methods.latent_rd.diagnostics import model_diagnostics, model_warnings, require_an_extrapolation
from estimators.methods.latent_rd.estimate import extrapolation_rows, measurement_rows
from estimators.methods.latent_rd.figures import result_figures
from estimators.methods.latent_rd.fitted import LatentRdFit, resume
from estimators.methods.latent_rd.local_rd import choose_bandwidths, local_estimates
from estimators.methods.latent_rd.spec import LatentRdSpec
from estimators.methods.latent_rd.stored_fit import state_for_reforms
from estimators.methods.latent_rd.summary import in_order, leading_findings, list_findings, summarize
from estimators.methods.latent_rd.support import assignment_chances, support_frame
from estimators.methods.latent_rd.tables import result_tables
from estimators.methods.latent_rd.warnings import WARNINGS
from estimators.output.conclusion import conclude


def fit(spec: LatentRdSpec, inputs: Inputs, context: Context) -> tuple[State, int]:
    """Fit the measurement model, and say how many replications to run."""
    data = read_data(spec, inputs, context.part(0, 0.2))
    measurement = fit_measurement(spec, data.measures, context.part(0.2, 0.9))
    context.progress(0.9, "choosing bandwidths")
    bandwidths = choose_bandwidths(data)
    state = LatentRdFit(spec, data, measurement, bandwidths, linear=spec.outcome_model == "linear").to_state()
    return state, spec.bootstrap.replications if measurement.converged else 0


def replicate(spec: LatentRdSpec, state: State, numbers: range, context: Context) -> Floats:
    """Refit both steps on each of these resamples."""
    return replications(_with_outcomes(spec, state, context), numbers, context)


def combine(spec: LatentRdSpec, state: State, rows: Floats, context: Context) -> Result:
    """Extrapolate, compare with the estimates at the cutoffs, and check the model."""
    fitted = _with_outcomes(spec, state, context)
    context.progress(0, "standard errors")
    run = collect_replications(fitted, rows)
    estimates = extrapolation_rows(fitted, run)

    context.progress(0.3, "estimates at the cutoffs (compiling on a first run)")
    local_warnings: list[Notice] = []
    estimates += local_estimates(fitted.data, spec.level, context, local_warnings)

    context.progress(0.6, "overlap and checks")
    chances = assignment_chances(fitted, context)
    tables = result_tables(fitted, run, support_frame(fitted, chances))
    warnings = [*model_warnings(fitted, run, estimates, tables), *local_warnings, *fitted.data.warnings]
    findings = list_findings(fitted, estimates)
    leading = leading_findings(findings)
    return conclude(
        summarize(fitted, estimates, findings, leading, tables["support"].frame),
        findings=in_order(findings, leading),
        estimates=estimates + measurement_rows(fitted, run),
        diagnostics=model_diagnostics(fitted, run),
        sample=fitted.data.sample,
        warnings=warnings,
        tables=tables,
        figures=result_figures(fitted, tables["curves"].frame, estimates),
        state=state_for_reforms(fitted, run, chances, warnings),
    )


def _with_outcomes(spec: LatentRdSpec, state: State, context: Context) -> LatentRdFit:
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
    warnings=WARNINGS,
    headline=("effect",),
)
