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
from estimators.methods.latent_rd.comparisons import OfferComparison, list_comparisons
from estimators.methods.latent_rd.data import LatentRdData
from estimators.methods.latent_rd.designs import ListEntries
from estimators.methods.latent_rd.outcome_model import OutcomeModel, covariate_columns, outcome_model
from estimators.methods.latent_rd.scores import ScoreFit, fit_scores, score_updates
from estimators.methods.latent_rd.spec import LatentRdSpec
from estimators.methods.latent_rd.warnings import stored_warning

FlatT = TypeVar("FlatT", Measures, LatentRdData, ListEntries, MeasurementFit)
# What opens the keys of each part in a state. A job may be resumed by a later version, so these never change.
_STORED_AS: dict[type, str] = {
    Measures: "Measures",
    LatentRdData: "Study",
    ListEntries: "Applications",
    MeasurementFit: "MeasurementFit",
}


@dataclass(frozen=True)
class LatentRdFit:
    """The fitted measurement model, and the outcome models that follow from it.

    `bandwidths` (outcome, assignment) are those of the local RD estimates. `linear` is the paper's outcome model, which
    a job begun by a version that had no other keeps, whatever the default of its request has become.
    """

    spec: LatentRdSpec
    data: LatentRdData
    measurement: MeasurementFit
    bandwidths: Floats
    linear: bool

    @cached_property
    def scores(self) -> dict[int, ScoreFit]:
        return fit_scores(self.measurement, self.data.applications, self.data.market)

    @cached_property
    def _updates(self) -> tuple[Floats, Floats]:
        return score_updates(self.measurement, self.data.applications, self.scores)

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
    def comparisons(self) -> list[OfferComparison]:
        return list_comparisons(self.data, self.spec.placebo)

    @cached_property
    def models(self) -> list[OutcomeModel]:
        abilities, models = self.abilities, []
        for outcome, bandwidths in enumerate(self.bandwidths):
            self.measurement.likelihood.check()
            models.append(
                outcome_model(
                    outcome, self.data, self.comparisons, abilities, self.excess, bandwidths, linear=self.linear
                )
            )
        return models

    @cached_property
    def basis(self) -> Floats:
        """(person, column): the regressors of the outcome step, and then the measures with their gaps filled."""
        fit = self.measurement
        completed = fit.likelihood.completed_measures(fit.evaluation)
        columns = [np.ones(len(self.data.rows)), self.abilities, covariate_columns(self.data), completed]
        return np.ascontiguousarray(np.vstack(columns).T)

    def to_state(self) -> State:
        data, parameters = self.data, self.measurement.evaluation.parameters.vector()
        state = State(
            arrays={"parameters": parameters, "bandwidths": self.bandwidths},
            tables={"identifiers": data.identifiers},
            values={"sample": jsonable(data.sample), "warnings": jsonable(data.warnings), "linear": self.linear},
        )
        for part in (data.measures, data, data.applications, self.measurement):
            _store(state, part)
        return state

    @classmethod
    def from_state(cls, spec: LatentRdSpec, state: State, context: Context) -> Self:
        data = _restore(
            state,
            LatentRdData,
            measures=_restore(state, Measures),
            applications=_restore(state, ListEntries),
            identifiers=state.tables["identifiers"],
            sample=[SampleStep(**step) for step in state.values["sample"]],
            warnings=[stored_warning(notice) for notice in state.values["warnings"]],
        )
        nodes = integration_nodes(spec, data.measures, state.values["MeasurementFit_nodes_per_factor"])
        likelihood = Likelihood(data.measures, nodes, context.check)
        evaluation = likelihood.at(np.array(state.arrays["parameters"]))
        measurement = _restore(state, MeasurementFit, likelihood=likelihood, evaluation=evaluation)
        return cls(spec, data, measurement, state.arrays["bandwidths"], state.values.get("linear", True))

    def watched_by(self, context: Context) -> Self:
        """The same fit, with all that it has worked out, under another context's cancel."""
        likelihood = replace(self.measurement.likelihood, check=context.check)
        twin = replace(self, measurement=replace(self.measurement, likelihood=likelihood))
        for name in ("scores", "_updates", "excess", "comparisons", "models", "basis"):
            vars(twin)[name] = getattr(self, name)
        return twin


_resumed: dict[int, LatentRdFit] = {}


def resume(spec: LatentRdSpec, state: State, context: Context) -> LatentRdFit:
    """The fit that a state holds. A worker passes one state for all a job's chunks, so it is kept while that lives."""
    if id(state) not in _resumed:
        # A kept context could hold the state alive, and with it the people's data.
        _resumed[id(state)] = LatentRdFit.from_state(spec, state, context).watched_by(Context())
        weakref.finalize(state, _resumed.pop, id(state), None)
    return _resumed[id(state)].watched_by(context)


def _store(state: State, part: Any) -> None:
    """The arrays and plain values of a dataclass."""
    for field in fields(part):
        key, value = f"{_STORED_AS[type(part)]}_{field.name}", getattr(part, field.name)
        if isinstance(value, np.ndarray):
            state.arrays[key] = value
        elif isinstance(value, tuple | bool | int | float):
            state.values[key] = jsonable(value)


def _restore(state: State, kind: type[FlatT], **known: Any) -> FlatT:
    """A field that an earlier version did not store takes its default."""
    for name in (field.name for field in fields(kind) if field.name not in known):
        key = f"{_STORED_AS[kind]}_{name}"
        if key in state.arrays:
            # The kernel is compiled for arrays that are writable and in C order, which stored ones may not be.
            known[name] = np.require(state.arrays[key], requirements=["C", "W", "A"])
        elif key in state.values:
            value = state.values[key]
            known[name] = tuple(value) if isinstance(value, list) else np.nan if value is None else value
    return kind(**known)
