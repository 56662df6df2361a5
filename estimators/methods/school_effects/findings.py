"""The one model that speaks for each outcome, group and school."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from estimators.methods.school_effects.models import Fitted
from estimators.methods.school_effects.spec import MAIN_MODELS
from estimators.output.findings import Finding


def preferred_fits(fits: Sequence[Fitted]) -> list[Fitted]:
    """The paper's first row, unless it failed, or is weak or biased while the single instrument is not.

    The whole sample's come first, even if they failed. Then come the groups and the schools that have an estimate.
    """
    rivals: dict[tuple[str | None, str, str | None], list[Fitted]] = defaultdict(list)
    for fit in fits:
        if fit.effect.model in (*MAIN_MODELS, "sharp_sample"):
            rivals[fit.effect.variable, fit.effect.group, fit.effect.school].append(fit)
    best = [min(own, key=lambda fit: (fit.failure is not None, fit.is_weak, fit.leans)) for own in rivals.values()]
    kept = [fit for fit in best if fit.is_overall or fit.failure is None]
    return sorted(kept, key=lambda fit: (fit.effect.school is not None, fit.effect.group != "all"))


def finding_of(fit: Fitted, level: float) -> Finding:
    found = Finding.of(fit.effect, fit.yardstick, level)
    return replace(found, ci_low=None, ci_high=None) if found.estimate is None else found
