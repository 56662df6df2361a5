"""Newton steps up the likelihood, for the full sample and for each bootstrap sample."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Bools, Floats
from estimators.engines.factor_model.likelihood import Evaluation, Likelihood
from estimators.engines.factor_model.parameters import lower_bounds

_LONGEST_STEP = 1.0
_HALVINGS = 12


@dataclass(frozen=True)
class Climb:
    """Where the steps ended. `decrement` is g'·H⁻¹·g: the squared distance to the maximum, in standard errors."""

    evaluation: Evaluation
    decrement: float
    steps: int


def climb(
    likelihood: Likelihood,
    start: Evaluation,
    free: Bools,
    solve: Callable[[Floats], Floats],
    steps: int,
    tolerance: float,
    weights: Floats | None = None,
) -> Climb:
    """Take up to `steps` steps in the `free` parameters, or until the decrement is under `tolerance`.

    `solve` applies the inverse curvature at the start, which each step then corrects by the BFGS formula. A step that
    lowers the likelihood is halved. `weights` has one entry a person.
    """
    measures = likelihood.measures
    weights = likelihood.weights if weights is None else weights
    bounds = lower_bounds(len(measures.names), len(measures.factors), len(measures.design))
    history: list[tuple[Floats, Floats]] = []
    here, vector = start, start.parameters.vector()
    gradient = likelihood.total(here.scores, weights)[free]
    direction, taken = solve(gradient), 0
    while taken < steps and gradient @ direction > tolerance:
        # The means enter almost linearly, so only the other parameters limit a step's length.
        curved = np.flatnonzero(free) >= start.parameters.means.size
        step = direction * _LONGEST_STEP / np.abs(direction[curved]).max(initial=_LONGEST_STEP)
        for _ in range(_HALVINGS):
            trial = vector.copy()
            trial[free] += step
            trial = np.maximum(trial, bounds)
            there = likelihood.at(trial)
            new_gradient = likelihood.total(there.scores, weights)[free]
            gain = (there.log_likelihoods - here.log_likelihoods) @ weights
            # Nodes follow the posterior, so near the top the gradient is a finer guide than the height.
            flatter = gain > -0.1 and new_gradient @ solve(new_gradient) < gradient @ solve(gradient)
            if np.isfinite(new_gradient).all() and (gain > 0 or flatter):
                break
            step = step / 2
        else:
            break
        moved, fall = (trial - vector)[free], gradient - new_gradient
        if moved @ fall > 0:
            history.append((moved, fall))
        here, vector, gradient, taken = there, trial, new_gradient, taken + 1
        gradient = np.where((vector <= bounds)[free] & (gradient < 0), 0, gradient)
        direction = _corrected(solve, history, gradient)
    return Climb(here, float(gradient @ direction), taken)


def _corrected(solve: Callable[[Floats], Floats], history: list[tuple[Floats, Floats]], gradient: Floats) -> Floats:
    """The BFGS direction, by the recursion of Nocedal and Wright (2006), algorithm 7.4."""
    if not history:
        return solve(gradient)
    moved, fall = history[-1]
    share = moved @ gradient / (moved @ fall)
    direction = _corrected(solve, history[:-1], gradient - share * fall)
    return direction + moved * (share - fall @ direction / (moved @ fall))
