"""What the first step of a job hands to the other two, and its passage through a `State`."""

import weakref
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.method import Context
from estimators.core.result import jsonable
from estimators.core.sample import SampleStep
from estimators.core.state import State
from estimators.engines.factor_model.fit import MeasurementFit, integration_nodes
from estimators.engines.factor_model.likelihood import Likelihood
from estimators.engines.factor_model.measures import Measures
from estimators.methods.latent_rd.comparisons import Comparison, list_comparisons
from estimators.methods.latent_rd.outcome_model import OutcomeModel, covariate_columns, outcome_model
from estimators.methods.latent_rd.reading import Reading
from estimators.methods.latent_rd.scores import ScoreFit, fit_scores, score_updates
from estimators.methods.latent_rd.spec import LatentRdSpec
from estimators.methods.latent_rd.stored_fit import stored_warning
from estimators.methods.latent_rd.study import Applications, Standings, Study

FlatT = TypeVar("FlatT", Measures, Study, Applications, MeasurementFit)


@dataclass(frozen=True)
class Fitted:
    """`bandwidths` (outcome, assignment) are those of the local RD estimates. `linear` is the paper's outcome model,
    which a job begun by a version that had no other keeps, whatever the default of its request has become."""

    spec: LatentRdSpec
    reading: Reading
    measurement: MeasurementFit
    bandwidths: Floats
    linear: bool

    @property
    def study(self) -> Study:
        return self.reading.study

    @cached_property
    def scores(self) -> dict[int, ScoreFit]:
        return fit_scores(self.measurement, self.reading.applications, self.study.market)

    @cached_property
    def _updates(self) -> tuple[Floats, Floats]:
        return score_updates(self.measurement, self.reading.applications, self.scores)

    @property
    def shifts(self) -> Floats:
        """What the scores add to the abilities of those with gaps. Replications keep it fixed."""
        return self._updates[0]

    @cached_property
    def excess(self) -> Floats:
        """(person, factor, factor): the posterior covariance of the abilities, less its mean. Replications keep it
        fixed."""
        narrowing = self._updates[1]
        covariances = self.measurement.evaluation.ability_covariances - narrowing[:, None] * narrowing
        return np.ascontiguousarray((covariances - covariances.mean(axis=2, keepdims=True)).T)

    @property
    def abilities(self) -> Floats:
        """The regressors of the outcome step."""
        return self.measurement.evaluation.abilities + self.shifts

    @cached_property
    def standings(self) -> Standings:
        return Standings(self.study, self.reading.applications)

    @cached_property
    def comparisons(self) -> list[Comparison]:
        return list_comparisons(self.standings, self.spec.placebo)

    @cached_property
    def models(self) -> list[OutcomeModel]:
        abilities, models = self.abilities, []
        for outcome, bandwidths in enumerate(self.bandwidths):
            self.measurement.likelihood.check()
            models.append(
                outcome_model(
                    outcome, self.standings, self.comparisons, abilities, self.excess, bandwidths, linear=self.linear
                )
            )
        return models

    @cached_property
    def basis(self) -> Floats:
        """(person, column): the regressors of the outcome step, and then the measures with their gaps filled."""
        fit = self.measurement
        completed = fit.likelihood.completed_measures(fit.evaluation)
        columns = [np.ones(len(self.study.rows)), self.abilities, covariate_columns(self.study), completed]
        return np.ascontiguousarray(np.vstack(columns).T)

    def to_state(self) -> State:
        reading, parameters = self.reading, self.measurement.evaluation.parameters.vector()
        state = State(
            arrays={"parameters": parameters, "bandwidths": self.bandwidths},
            tables={"identifiers": reading.identifiers},
            values={"sample": jsonable(reading.sample), "warnings": jsonable(reading.warnings), "linear": self.linear},
        )
        for part in (reading.measures, reading.study, reading.applications, self.measurement):
            _store(state, part)
        return state

    @classmethod
    def from_state(cls, spec: LatentRdSpec, state: State, context: Context) -> Self:
        reading = Reading(
            measures=_restore(state, Measures),
            study=_restore(state, Study),
            applications=_restore(state, Applications),
            identifiers=state.tables["identifiers"],
            sample=[SampleStep(**step) for step in state.values["sample"]],
            warnings=[stored_warning(notice) for notice in state.values["warnings"]],
        )
        nodes = integration_nodes(spec, reading.measures, state.values["MeasurementFit_nodes_per_factor"])
        likelihood = Likelihood(reading.measures, nodes, context.check)
        evaluation = likelihood.at(np.array(state.arrays["parameters"]))
        measurement = _restore(state, MeasurementFit, likelihood=likelihood, evaluation=evaluation)
        return cls(spec, reading, measurement, state.arrays["bandwidths"], state.values.get("linear", True))

    def watched_by(self, context: Context) -> Self:
        """The same fit, with all that it has worked out, under another context's cancel."""
        likelihood = replace(self.measurement.likelihood, check=context.check)
        twin = replace(self, measurement=replace(self.measurement, likelihood=likelihood))
        for name in ("scores", "_updates", "excess", "standings", "comparisons", "models", "basis"):
            vars(twin)[name] = getattr(self, name)
        return twin


_resumed: dict[int, Fitted] = {}


def resume(spec: LatentRdSpec, state: State, context: Context) -> Fitted:
    """A worker passes the same state for each of a job's chunks, so its fit is kept for as long as that state lives."""
    if id(state) not in _resumed:
        # A kept context could hold the state alive, and with it the people's data.
        _resumed[id(state)] = Fitted.from_state(spec, state, context).watched_by(Context())
        weakref.finalize(state, _resumed.pop, id(state), None)
    return _resumed[id(state)].watched_by(context)


def _store(state: State, part: Any) -> None:
    """The arrays and plain values of a dataclass."""
    for field in fields(part):
        key, value = f"{type(part).__name__}_{field.name}", getattr(part, field.name)
        if isinstance(value, np.ndarray):
            state.arrays[key] = value
        elif isinstance(value, tuple | bool | int | float):
            state.values[key] = jsonable(value)


def _restore(state: State, kind: type[FlatT], **known: Any) -> FlatT:
    """A field that an earlier version did not store takes its default."""
    for name in (field.name for field in fields(kind) if field.name not in known):
        key = f"{kind.__name__}_{name}"
        if key in state.arrays:
            # The kernel is compiled for arrays that are writable and in C order, which stored ones may not be.
            known[name] = np.require(state.arrays[key], requirements=["C", "W", "A"])
        elif key in state.values:
            value = state.values[key]
            known[name] = tuple(value) if isinstance(value, list) else np.nan if value is None else value
    return kind(**known)
