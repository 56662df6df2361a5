"""The warnings of a result. Each kind is given once, and names all the estimates that it concerns."""

import math
from collections.abc import Callable, Iterator, Sequence

from estimators.core.phrasing import listing, number
from estimators.core.result import Notice
from estimators.rd.analysis import Analysis
from estimators.rd.checks import Density, Placebo
from estimators.rd.findings import Failure, Finding
from estimators.rd.spec import RdSpec

WEAK_F = 10
_FEW_ROWS, _FEW_CLUSTERS, _FEW_SCORES = 20, 20, 5
_CHECK_SIZE = 0.05


def cautions(spec: RdSpec, analysis: Analysis, covariates: Sequence[str]) -> Iterator[Notice]:
    yield from _failures(analysis.failures)
    if spec.treatment:
        yield from _first_stage(spec, analysis.findings)
    yield from _density(analysis.densities)
    yield from _placebos(analysis)
    yield from _thin_evidence(spec, analysis.findings)
    yield from _collinear(analysis.findings, covariates)


def is_weak(finding: Finding) -> bool:
    return finding.fit.fuzzy and finding.fit.conventional.first_stage_f < WEAK_F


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


def _rejected(tests: list[tuple[str, str, float]]) -> list[str]:
    """The names of (name, group, p-value) tests that reject. The whole sample's tests are one family under
    Bonferroni's rule and the groups' are another, so that a long list raises no more false alarms than a short one."""
    overall = sum(group == "all" for _, group, _ in tests)
    return [name for name, group, p in tests if p * (overall if group == "all" else len(tests) - overall) < _CHECK_SIZE]


def _density(densities: list[Density]) -> Iterator[Notice]:
    def where(groups: list[str]) -> str:
        return "" if groups == ["all"] else f" in {'group' if len(groups) == 1 else 'groups'} {listing(groups)}"

    tested = [(density.group, density.group, density.test.p_value) for density in densities if density.test]
    repeated = [(density.group, density.group, density.narrow.p_value) for density in densities if density.narrow]
    suspected, confirmed = _rejected(tested), _rejected(repeated)
    if doubtful := [group for group in suspected if group not in confirmed]:
        yield Notice(
            "density_inconclusive",
            f"The density test rejects{where(doubtful)}, but coarse scores forced a wide window on it, and in a "
            "narrower one it does not. The curve of the distribution alone can cause that. Judge from the histogram.",
            "density",
        )
    if confirmed:
        smallest = min(p for group, _, p in repeated if group in confirmed)
        window = "" if smallest in [p for *_, p in tested] else ", in a narrower window than the table's"
        heaping = any(density.mass_points for density in densities if density.group in confirmed)
        yield Notice(
            "density_discontinuity",
            f"Scores are more common just on one side of the cutoff than on the other{where(confirmed)} "
            f"({p_value_text(smallest)}{window}). If people could steer their scores, the two sides are not "
            "comparable. Look at the histogram and at how scores were given"
            + (": coarse or heaped scores can also fail this test." if heaping else "."),
        )
    if untested := [density for density in densities if density.test is None]:
        yield Notice(
            "density_not_tested",
            f"The density test could not be run{where([density.group for density in untested])}. "
            f"{untested[0].obstacle} Judge sorting round the cutoff from the histogram.",
            "density",
        )


def p_value_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {number(p_value, 2)}"


def _placebos(analysis: Analysis) -> Iterator[Notice]:
    def rejected(placebos: list[Placebo]) -> list[str]:
        return _rejected([(each.name, each.group, p) for each in placebos if (p := each.p_value) is not None])

    if names := rejected(analysis.balance):
        yield Notice(
            "covariate_imbalance",
            f"There is a jump at the cutoff in {listing(names)}, beyond what chance explains. The two sides may differ "
            "in more than the treatment, and adjusting does not repair that. Check that each was fixed before the "
            "score, and that no other rule uses this cutoff.",
        )
    if names := rejected(analysis.attrition):
        yield Notice(
            "differential_attrition",
            f"For {listing(names)}, the share of rows with missing values jumps at the cutoff. Those who remain may "
            "not be comparable, which can bias the effect. Find out why values are missing and try to recover them.",
        )
    for table, placebos in (("balance", analysis.balance), ("attrition", analysis.attrition)):
        if names := [placebo.name for placebo in placebos if placebo.fit is None]:
            message = (
                f"The {table} check of {listing(names)} is empty, because too few rows near the cutoff have a value. "
                "A jump there would go unseen. Check for empty cells."
            )
            yield Notice(f"{table}_not_tested", message, table)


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
        lambda finding: min(finding.fit.rows) < _FEW_ROWS,
        "few_rows",
        f"one side has fewer than {_FEW_ROWS} rows within the bandwidth, so the intervals may be too narrow. "
        "Pool groups or widen the bandwidth.",
        "effect",
    )
    yield from _about(
        findings,
        lambda finding: finding.clusters is not None and finding.clusters < _FEW_CLUSTERS,
        "few_clusters",
        f"one side has fewer than {_FEW_CLUSTERS} values of '{spec.cluster}' within the bandwidth, so the clustered "
        "intervals may be too narrow. Compare them with the unclustered ones, and trust the wider.",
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
        lambda finding: None in finding.across_bandwidths.values(),
        "sensitivity_incomplete",
        "some other bandwidths hold too little to estimate from, so their rows are empty. Go by the rest.",
        "bandwidth_sensitivity",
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
