"""Each effect as one finding: the conventional estimate with the robust interval, wherever the two agree."""

from dataclasses import replace

from estimators.core.result import Estimate
from estimators.methods.rd.effects import Effect, Failure
from estimators.methods.rd.spec import RdSpec
from estimators.output.findings import Finding, span


def finding_of(spec: RdSpec, attempt: Effect | Failure) -> Finding:
    """Its term names the row that the estimate comes from. An estimate never lies outside its own interval."""
    if isinstance(attempt, Failure):
        return Finding(term="effect", variable=attempt.variable, group=attempt.group, level=spec.level)
    robust = attempt.estimates["effect_robust"]
    corrected = Finding.of(robust, attempt.yardstick, spec.level)
    if attempt.is_weak and robust.robust_set is not None:
        low, high = span(robust.robust_set)
        # A set in two pieces may leave out zero though its span does not.
        p_value = _reduced_form_p_value(attempt) if len(robust.robust_set.intervals) == 1 else None
        corrected = replace(corrected, ci_low=low, ci_high=high, p_value=p_value)
    for found in (replace(corrected, term="effect", estimate=attempt.fit.effect), corrected):
        if _lies_inside(found):
            return found
    # The correction of a ratio is linear, and may overshoot a weak design's set, which holds the ratio itself.
    reduced_form, first_stage = attempt.fit.corrected.sizes
    return replace(corrected, estimate=reduced_form / first_stage if first_stage else None)


def _lies_inside(finding: Finding) -> bool:
    ends = [value for value in (finding.ci_low, finding.estimate, finding.ci_high) if value is not None]
    return ends == sorted(ends)


def _reduced_form_p_value(effect: Effect) -> float | None:
    """The Anderson-Rubin test of no effect is the test of no jump in the outcome. A widened set passes either."""
    p_values = [
        Estimate.normal("reduced_form", jumps.sizes[0], max(jumps.covariance[0, 0], 0) ** 0.5, 0.95).p_value
        for jumps in (effect.fit.corrected, effect.fit.tighter)
        if jumps is not None
    ]
    return None if None in p_values else max(p or 0.0 for p in p_values)
