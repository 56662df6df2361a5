"""Every estimate and check of a request, group by group."""

from dataclasses import dataclass, field

import pandas as pd

from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.core.result import Notice
from estimators.data.groups import groups
from estimators.data.labels import labels
from estimators.methods.rd.checks import Density, Placebo, check_attrition, check_balance, check_density
from estimators.methods.rd.data import Study
from estimators.methods.rd.effects import Effect, Failure, find_effect
from estimators.methods.rd.spec import RdSpec
from estimators.stats.local.moments import add_moments


@dataclass(frozen=True)
class Analysis:
    """`attempts` has an entry for each group and outcome. A group with no effect has no checks."""

    attempts: list[Effect | Failure] = field(default_factory=list)
    balance: list[Placebo] = field(default_factory=list)
    attrition: list[Placebo] = field(default_factory=list)
    densities: list[Density] = field(default_factory=list)

    @property
    def effects(self) -> list[Effect]:
        return [attempt for attempt in self.attempts if isinstance(attempt, Effect)]

    @property
    def failures(self) -> list[Failure]:
        return [attempt for attempt in self.attempts if isinstance(attempt, Failure)]

    @property
    def overall_density(self) -> Density | None:
        return next((density for density in self.densities if density.group == "all"), None)


def analyse(spec: RdSpec, frame: pd.DataFrame, study: Study, warnings: list[Notice], context: Context) -> Analysis:
    """Raises the first outcome's `EstimationError` if nothing at all can be estimated."""
    analysis = Analysis()
    count = 1 if spec.by is None else 1 + len(labels(frame, spec.by).names)
    for position, (group, members) in enumerate(groups(frame, spec.by, warnings)):
        part = context.part(position / count, (position + 1) / count)
        attempts = []
        for done, outcome in enumerate(spec.outcomes):
            stage = "estimating" if add_moments.signatures else "compiling, then estimating"
            part.progress(0.7 * done / len(spec.outcomes), stage)
            attempts.append(find_effect(spec, study, outcome, group, members, part))
        analysis.attempts.extend(attempts)
        if usual := next((attempt.fit for attempt in attempts if isinstance(attempt, Effect)), None):
            part.progress(0.7, "checking balance and density")
            analysis.balance.extend(check_balance(spec, study, group, members, usual, part))
            analysis.attrition.extend(check_attrition(spec, study, group, members, usual, part))
            analysis.densities.append(check_density(study, group, members, usual))
    if not analysis.effects:
        first = analysis.failures[0]
        detail = f"No effect on '{first.variable}' can be estimated from '{spec.running}'. {first.error.detail}"
        causes = [notice.message for notice in warnings if notice.code == "cutoff_side"]
        raise EstimationError(" ".join([detail, *causes]), code=first.error.code)
    return analysis
