"""The warnings of a result. Each kind is given once, and names all the estimates that it concerns."""

import math
from collections.abc import Callable, Iterator, Sequence

from estimators.core.phrasing import listing
from estimators.core.result import Notice
from estimators.core.robust_sets import WEAK_F
from estimators.rd.alarms import density_alarms, placebo_alarms
from estimators.rd.analysis import Analysis
from estimators.rd.findings import Failure, Finding
from estimators.rd.spec import RdSpec

_FEW_ROWS, _FEW_CLUSTERS, _FEW_SCORES, _FEW_EVENTS = 20, 20, 5, 10
_ROWS_A_COVARIATE = 20


def cautions(spec: RdSpec, analysis: Analysis, covariates: Sequence[str]) -> Iterator[Notice]:
    yield from _failures(analysis.failures)
    if spec.treatment:
        yield from _first_stage(spec, analysis.findings)
    yield from density_alarms(analysis.densities)
    yield from placebo_alarms(analysis.balance, analysis.attrition)
    yield from _bias(analysis.findings)
    yield from _thin_evidence(spec, analysis.findings)
    yield from narrow_intervals(spec, analysis.findings)
    yield from _collinear(analysis.findings, covariates)


def is_weak(finding: Finding) -> bool:
    return finding.fit.fuzzy and finding.fit.first_stage_f < WEAK_F


def is_far_off(finding: Finding) -> bool:
    """Whether the conventional estimate lies outside the robust interval. With a weak first stage neither is quoted."""
    estimate, robust = finding.fit.effect, finding.estimates["effect_robust"]
    if robust.ci_low is None or robust.ci_high is None or is_weak(finding):
        return False
    return not robust.ci_low <= estimate <= robust.ci_high


def _about(
    findings: list[Finding], holds: Callable[[Finding], bool], code: str, message: str, about: str | None = None
) -> Iterator[Notice]:
    if names := [finding.name for finding in findings if holds(finding)]:
        yield Notice(code, f"For {listing(names)}, {message}", about)


def _failures(failures: list[Failure]) -> Iterator[Notice]:
    by_cause: dict[tuple[str, str], list[str]] = {}
    for failure in failures:
        by_cause.setdefault((failure.error.code, failure.error.detail), []).append(failure.name)
    for (code, detail), names in by_cause.items():
        yield Notice(code, f"There is no estimate for {listing(names)}. {detail}", "effect")


def _first_stage(spec: RdSpec, findings: list[Finding]) -> Iterator[Notice]:
    yield from _about(
        findings,
        is_weak,
        "weak_first_stage",
        f"crossing the cutoff changes '{spec.treatment}' too little to be measured well (F is under {WEAK_F}). The "
        "estimate may be far off and its interval too narrow. Read the Anderson-Rubin set instead.",
        "effect",
    )
    yield from _about(
        findings,
        lambda finding: finding.fit.conventional.sizes[1] < 0 and not is_weak(finding),
        "negative_first_stage",
        f"'{spec.treatment}' falls on the side that the request calls treated, so the first stage and reduced form "
        "have the opposite sign from the usual. Check 'treated_side', which also places scores exactly at the cutoff.",
        "first_stage",
    )
    yield from _about(
        findings,
        lambda finding: math.isinf(finding.fit.conventional.first_stage_f),
        "exact_first_stage",
        f"the score alone decides '{spec.treatment}' near the cutoff. The first stage has no sampling error, so its F "
        "is infinite and shown as empty. The design is sharp, and 'treatment' can be left out.",
        "first_stage",
    )


def _bias(findings: list[Finding]) -> Iterator[Notice]:
    yield from _about(
        findings,
        is_far_off,
        "large_bias",
        "the outcome curves so much within the bandwidth that the uncorrected estimate lies outside the "
        "bias-corrected interval. Quote the bias-corrected estimate, and compare narrower bandwidths.",
        "effect",
    )
    yield from _about(
        findings,
        lambda finding: finding.fit.tighter is not None,
        "widened_for_bias",
        "the outcome seems to bend more than the bias correction can follow, so the bias-corrected interval and "
        "p-value were widened to allow for the bias that may remain. Quote them as they are. Setting "
        "'widen_for_bias' to false gives rdrobust's narrower interval.",
        "effect_robust",
    )


def _thin_evidence(spec: RdSpec, findings: list[Finding]) -> Iterator[Notice]:
    yield from _about(
        findings,
        lambda finding: finding.mass_points,
        "mass_points",
        f"many rows share each value of '{spec.running}'. The evidence on the curve's shape rests on the distinct "
        "scores, not on the rows. The bandwidths table counts them: check that there are enough to fit a line.",
        "bandwidths",
    )
    yield from _about(
        findings,
        lambda finding: finding.widened,
        "bandwidth_widened",
        "the rule chose a bandwidth that holds too few distinct scores, so it was widened to the fewest that can be "
        "fitted. The estimate may have more bias than the rule intends. Use a finer score if there is one.",
        "bandwidths",
    )
    yield from _about(
        findings,
        lambda finding: min(finding.fit.distinct) < _FEW_SCORES,
        "few_distinct_scores",
        f"one side has fewer than {_FEW_SCORES} distinct scores within the bandwidth. The estimate leans on a line "
        "that the data can hardly check. Compare the estimates across bandwidths.",
        "effect",
    )
    yield from _about(
        findings,
        lambda finding: finding.nearest > finding.fit.h / 2,
        "gap_at_cutoff",
        "one side has no score within half a bandwidth of the cutoff, so its line is carried far beyond the data. "
        "Check the cutoff, and whether rows near it were removed.",
        "effect",
    )
    yield from _about(
        findings,
        lambda finding: None in finding.across_bandwidths.values(),
        "sensitivity_incomplete",
        "some other bandwidths hold too little to estimate from, so their rows are empty. Go by the rest.",
        "bandwidth_sensitivity",
    )


def narrow_intervals(spec: RdSpec, findings: list[Finding]) -> Iterator[Notice]:
    yield from _about(
        findings,
        lambda finding: (min(finding.fit.rows) if spec.cluster else finding.units) < _FEW_ROWS,
        "few_rows",
        f"one side has fewer than {_FEW_ROWS} rows within the bandwidth"
        + (", or a few rows hold most of the weight" if spec.weights else "")
        + ", so the intervals may be too narrow. Pool groups or widen the bandwidth.",
        "effect",
    )
    yield from _about(
        findings,
        lambda finding: spec.cluster is not None and finding.units < _FEW_CLUSTERS,
        "few_clusters",
        f"one side has fewer than {_FEW_CLUSTERS} values of '{spec.cluster}' within the bandwidth, or a few of them "
        "hold most of the rows, so the clustered intervals may be too narrow. Compare them with the unclustered ones, "
        "and trust the wider.",
        "effect",
    )
    yield from _about(
        findings,
        lambda finding: any(finding.estimates[term].p_value is None for term in ("effect", "effect_robust")),
        "no_sampling_error",
        "the outcome does not vary among rows with the same score and covariates, so there is no interval or p-value. "
        "Check that it is not computed from them.",
        "effect",
    )
    yield from _about(
        findings,
        lambda finding: finding.events is not None and finding.events < _FEW_EVENTS,
        "few_events",
        f"one side has fewer than {_FEW_EVENTS} rows with the rarer answer within the bandwidth, so the intervals may "
        "be too narrow. Pool groups or widen the bandwidth.",
        "effect",
    )
    yield from _about(
        findings,
        lambda finding: _ROWS_A_COVARIATE * int(finding.fit.kept_covariates.sum()) > sum(finding.fit.rows),
        "many_covariates",
        f"there are fewer than {_ROWS_A_COVARIATE} rows within the bandwidth for each covariate or category. They "
        "soak up noise by chance, so the intervals are too narrow. Adjust for fewer, and list the rest in 'balance'.",
        "effect",
    )
    yield from _about(
        findings,
        lambda finding: finding.mass_points and spec.cluster == spec.running,
        "clustered_by_score",
        "the clusters are the scores themselves. That does not allow for a misfitted line, and often makes the "
        "intervals too narrow. Leave 'cluster' out, or cluster on a real group such as the school.",
        "effect",
    )


def _collinear(findings: list[Finding], covariates: Sequence[str]) -> Iterator[Notice]:
    by_columns: dict[tuple[str, ...], list[str]] = {}
    for finding in findings:
        dropped = tuple(name for name, kept in zip(covariates, finding.fit.kept_covariates, strict=True) if not kept)
        by_columns.setdefault(dropped, []).append(finding.name)
    for dropped, names in by_columns.items():
        if dropped:
            yield Notice(
                "collinear_covariates",
                f"For {listing(names)}, the adjustment leaves out {listing(dropped, most=len(dropped))}: constant near "
                "the cutoff, or determined by the score and other covariates. Nothing is lost by that.",
                "effect",
            )
