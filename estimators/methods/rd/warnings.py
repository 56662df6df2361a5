"""The warnings of a result. Each kind is given once, and names all the estimates that it concerns."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence

from estimators.core.phrasing import listing
from estimators.core.result import Notice
from estimators.methods.rd.alarms import density_alarms, placebo_alarms
from estimators.methods.rd.analysis import Analysis
from estimators.methods.rd.effects import Effect, Failure
from estimators.methods.rd.spec import RdSpec
from estimators.output.warnings import caution, note, serious
from estimators.stats.robust_sets import WEAK_F

_FEW_ROWS, _FEW_CLUSTERS, _FEW_SCORES, _FEW_EVENTS = 20, 20, 5, 10
_ROWS_A_COVARIATE = 20
# Rows at the cutoff that are this share of those within the bandwidth move the estimate by about a tenth of the
# effect, if they are counted on the wrong side.
_MANY_AT_CUTOFF = 0.01
_TOO_NARROW = "the interval may be too narrow"


def cautions(spec: RdSpec, analysis: Analysis, covariates: Sequence[str], raised: Collection[str]) -> Iterator[Notice]:
    """`raised` holds the codes of the warnings that reading the data gave."""
    yield from _failures(analysis.failures)
    if spec.treatment:
        yield from _first_stage(spec, analysis.effects, raised)
    else:
        yield from _rows_at_cutoff(spec, analysis.effects)
    yield from density_alarms(analysis.densities)
    yield from placebo_alarms(analysis.balance, analysis.attrition)
    yield from _bias(analysis.effects)
    yield from _thin_evidence(spec, analysis.effects)
    yield from _narrow_intervals(spec, analysis.effects)
    yield from _collinear(analysis.effects, covariates)


def _about(
    effects: list[Effect],
    holds: Callable[[Effect], bool],
    code: str,
    message: str,
    about: str | None = None,
    *,
    doubt: str | None = None,
    otherwise: Callable[[str, str, str | None], Notice] = caution,
) -> Iterator[Notice]:
    """With a `doubt`, it is serious if it concerns the whole sample. One thin group leaves the other findings sound."""
    if concerned := [effect for effect in effects if holds(effect)]:
        message = f"For {listing(effect.name for effect in concerned)}, {message}"
        if doubt and (overall := [effect.name for effect in concerned if effect.group == "all"]):
            yield serious(code, message, about, doubt=f"for {listing(overall, most=3)}, {doubt}")
        else:
            yield otherwise(code, message, about)


def _failures(failures: list[Failure]) -> Iterator[Notice]:
    by_cause: dict[tuple[str, str], list[str]] = {}
    for failure in failures:
        by_cause.setdefault((failure.error.code, failure.error.detail), []).append(failure.name)
    for (code, detail), names in by_cause.items():
        yield caution(code, f"There is no estimate for {listing(names)}. {detail}", "effect")


def _first_stage(spec: RdSpec, effects: list[Effect], raised: Collection[str]) -> Iterator[Notice]:
    yield from _about(
        effects,
        lambda effect: effect.is_weak,
        "weak_first_stage",
        f"crossing the cutoff changes '{spec.treatment}' too little to be measured well (F is under {WEAK_F}). The "
        "estimate may be far off and its usual interval too narrow, so the finding takes the Anderson-Rubin set "
        "instead. Check the cutoff, or leave 'treatment' out for the effect of crossing it.",
        "effect",
        doubt=f"the cutoff changes '{spec.treatment}' too little to measure its effect well",
    )
    yield from _about(
        effects,
        lambda effect: effect.fit.conventional.sizes[1] < 0 and not effect.is_weak,
        "negative_first_stage",
        f"'{spec.treatment}' falls on the side that the request calls treated, so the first stage and reduced form "
        "have the opposite sign from the usual. The effect is the same either way. To turn them round, set "
        f"'treated_side' to '{spec.untreated_side}' and 'at_cutoff' to '{spec.other_at_cutoff}'.",
        "first_stage",
    )
    exact = [effect for effect in effects if math.isinf(effect.fit.conventional.first_stage_f)]
    is_dose = "treatment_not_yes_no" in raised
    decided = (
        f"the score alone decides '{spec.treatment}' near the cutoff. The first stage has no sampling error, so its F "
        "is infinite and shown as empty."
    )

    def is_sharp(effect: Effect) -> bool:
        return effect.one_step and not is_dose and effect.fit.conventional.sizes[1] > 0

    sharp = f"{decided} The design is sharp, and 'treatment' can be left out."
    yield from _about(exact, is_sharp, "exact_first_stage", sharp, "first_stage", otherwise=note)
    yield from _about(
        exact,
        lambda effect: (effect.one_step or is_dose) and not is_sharp(effect),
        "exact_first_stage",
        decided,
        "first_stage",
        otherwise=note,
    )
    yield from _about(
        exact,
        lambda effect: not (effect.one_step or is_dose or "cutoff_side" in raised),
        "treatment_changes_elsewhere",
        f"the score alone decides '{spec.treatment}', but it changes at a score other than the cutoff, within the "
        "bandwidth. Lines cannot follow such a step. Check 'cutoff' against the figure of the first stage or, if a "
        "second rule starts nearby, give a bandwidth that stops short of it.",
        "first_stage",
        doubt=f"'{spec.treatment}' changes at a score other than the cutoff",
    )


def _rows_at_cutoff(spec: RdSpec, effects: list[Effect]) -> Iterator[Notice]:
    yield from _about(
        effects,
        lambda effect: effect.group == "all" and has_many_at_cutoff(effect),
        "rows_at_cutoff",
        f"rows whose '{spec.running}' is exactly at the cutoff count as {spec.at_cutoff}, and they weigh most in the "
        f"estimate. If the rule leaves them {spec.other_at_cutoff}, set 'at_cutoff' to '{spec.other_at_cutoff}'. "
        "Given a 'treatment' column, this is checked.",
        "effect",
        otherwise=note,
    )


def has_many_at_cutoff(effect: Effect) -> bool:
    return effect.at_cutoff > 1 and effect.at_cutoff >= _MANY_AT_CUTOFF * sum(effect.fit.rows)


def _bias(effects: list[Effect]) -> Iterator[Notice]:
    yield from _about(
        effects,
        lambda effect: effect.is_far_off,
        "large_bias",
        "the outcome curves so much within the bandwidth that the uncorrected estimate lies outside the "
        "bias-corrected interval. The finding takes the bias-corrected estimate. Compare narrower bandwidths.",
        "effect",
    )
    yield from _about(
        effects,
        lambda effect: effect.fit.tighter is not None,
        "widened_for_bias",
        "the outcome seems to bend more than the bias correction can follow, so the bias-corrected interval and "
        "p-value were widened to allow for the bias that may remain. Quote them as they are. Setting "
        "'widen_for_bias' to false gives rdrobust's narrower interval.",
        "effect_robust",
        otherwise=note,
    )


def _thin_evidence(spec: RdSpec, effects: list[Effect]) -> Iterator[Notice]:
    yield from _about(
        effects,
        lambda effect: effect.mass_points,
        "mass_points",
        f"many rows share each value of '{spec.running}'. The evidence on the curve's shape rests on the distinct "
        "scores, not on the rows. The bandwidths table counts them: check that there are enough to fit a line.",
        "bandwidths",
        otherwise=note,
    )
    yield from _about(
        effects,
        lambda effect: effect.widened,
        "bandwidth_widened",
        "the rule chose a bandwidth that holds too few distinct scores, so it was widened to the fewest that can be "
        "fitted. The estimate may have more bias than the rule intends. Use a finer score if there is one.",
        "bandwidths",
    )
    yield from _about(
        effects,
        lambda effect: min(effect.fit.distinct) < _FEW_SCORES,
        "few_distinct_scores",
        f"one side has fewer than {_FEW_SCORES} distinct scores within the bandwidth. The estimate leans on a line "
        "that the data can hardly check. Compare the estimates across bandwidths.",
        "effect",
    )
    yield from _about(
        effects,
        lambda effect: effect.nearest > effect.fit.h / 2,
        "gap_at_cutoff",
        "one side has no score within half a bandwidth of the cutoff, so its line is carried far beyond the data. "
        "Check the cutoff, and whether rows near it were removed.",
        "effect",
    )
    yield from _about(
        effects,
        lambda effect: None in effect.across_bandwidths.values(),
        "sensitivity_incomplete",
        "some other bandwidths hold too little to estimate from, so their rows are empty. Go by the rest.",
        "bandwidth_sensitivity",
        otherwise=note,
    )


def _narrow_intervals(spec: RdSpec, effects: list[Effect]) -> Iterator[Notice]:
    yield from _about(
        effects,
        lambda effect: (min(effect.fit.rows) if spec.cluster else effect.units) < _FEW_ROWS,
        "few_rows",
        f"one side has fewer than {_FEW_ROWS} rows within the bandwidth"
        + (", or a few rows hold most of the weight" if spec.weights else "")
        + ", so the intervals may be too narrow. Pool groups or widen the bandwidth.",
        "effect",
        doubt=_TOO_NARROW,
    )
    yield from _about(
        effects,
        lambda effect: spec.cluster is not None and effect.units < _FEW_CLUSTERS,
        "few_clusters",
        f"one side has fewer than {_FEW_CLUSTERS} values of '{spec.cluster}' within the bandwidth, or a few of them "
        "hold most of the rows, so the clustered intervals may be too narrow. Compare them with the unclustered ones, "
        "and trust the wider.",
        "effect",
        doubt=_TOO_NARROW,
    )
    yield from _about(
        effects,
        lambda effect: any(effect.estimates[term].p_value is None for term in ("effect", "effect_robust")),
        "no_sampling_error",
        "the outcome does not vary among rows with the same score and covariates, so there is no interval or p-value. "
        "Check that it is not computed from them.",
        "effect",
    )
    yield from _about(
        effects,
        lambda effect: effect.events is not None and effect.events < _FEW_EVENTS,
        "few_events",
        f"one side has fewer than {_FEW_EVENTS} rows with the rarer answer within the bandwidth, so the intervals may "
        "be too narrow. Pool groups or widen the bandwidth.",
        "effect",
        doubt=_TOO_NARROW,
    )
    yield from _about(
        effects,
        lambda effect: _ROWS_A_COVARIATE * int(effect.fit.kept_covariates.sum()) > sum(effect.fit.rows),
        "many_covariates",
        f"there are fewer than {_ROWS_A_COVARIATE} rows within the bandwidth for each covariate or category. They "
        "soak up noise by chance, so the intervals are too narrow. Adjust for fewer, and list the rest in 'balance'.",
        "effect",
        doubt=_TOO_NARROW,
    )
    yield from _about(
        effects,
        lambda effect: effect.mass_points and spec.cluster == spec.running,
        "clustered_by_score",
        "the clusters are the scores themselves. That does not allow for a misfitted line, and often makes the "
        "intervals too narrow. Leave 'cluster' out, or cluster on a real group such as the school.",
        "effect",
        doubt=_TOO_NARROW,
    )


def _collinear(effects: list[Effect], covariates: Sequence[str]) -> Iterator[Notice]:
    by_columns: dict[tuple[str, ...], list[str]] = {}
    for effect in effects:
        dropped = tuple(name for name, kept in zip(covariates, effect.fit.kept_covariates, strict=True) if not kept)
        by_columns.setdefault(dropped, []).append(effect.name)
    for dropped, names in by_columns.items():
        if dropped:
            yield note(
                "collinear_covariates",
                f"For {listing(names)}, the adjustment leaves out {listing(dropped, most=len(dropped))}: constant near "
                "the cutoff, or determined by the score and other covariates. Nothing is lost by that.",
                "effect",
            )
