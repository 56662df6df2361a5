"""Table 3: local linear estimates at each cutoff, with the edge kernel and Imbens and Kalyanaraman's bandwidth."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, vstack

from estimators.core.arrays import Floats, Ints
from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.core.result import Estimate, Notice
from estimators.methods.latent_rd.study import Applications, Study
from estimators.output.warnings import caution
from estimators.stats.local.ik import ik_bandwidth
from estimators.stats.local.kernels import kernel_weights
from estimators.stats.local.local_linear import local_linear

LOCAL_RD = "local_rd"
TERMS = ("first_stage", "reduced_form", "effect")
# Market and preference indicators join the regression when it has this many rows for each.
_ROWS_A_CONTROL = 10
_FEWEST_A_SIDE = 5


def choose_bandwidths(study: Study, entries: Applications) -> Floats:
    """By outcome and assignment, and NaN where there can be no estimate."""
    bandwidths = np.full((len(study.outcomes), len(study.schools)), np.nan)
    for outcome, school in np.ndindex(bandwidths.shape):
        sample = _sample(entries, school, ~np.isnan(study.outcomes[outcome]))
        try:
            bandwidths[outcome, school] = _bandwidth(entries, sample, study.outcomes[outcome])
        except EstimationError:
            continue
    return bandwidths


def local_estimates(
    study: Study, entries: Applications, level: float, context: Context, warnings: list[Notice]
) -> list[Estimate]:
    rows: list[Estimate] = []
    failures: dict[str, list[str]] = {}
    for outcome, name in enumerate(study.outcome_names):
        for school in np.unique(entries.assignment[entries.sharp]):
            for group, members in _groups(study):
                context.check()
                labels = {"variable": name, "model": LOCAL_RD, "school": study.schools[school], "group": group}
                sample = _sample(entries, school, members & ~np.isnan(study.outcomes[outcome]))
                try:
                    rows += _estimate(study, entries, sample, outcome, level, labels)
                except EstimationError as error:
                    rows += [Estimate(term=term, **labels) for term in TERMS]
                    where = f"'{name}'{study.at_school(school)}" + ("" if group == "all" else f" for {group}")
                    failures.setdefault(error.code, []).append(where)
    for code, places in failures.items():
        reason = "the treatment does not change there" if code == "no_first_stage" else "too little varies near it"
        message = (
            "There is no estimate at the cutoff for "
            f"{', '.join(places[:5])}{' and others' if len(places) > 5 else ''}: {reason}. Those extrapolations have "
            "no benchmark. Pool more years or groups."
        )
        warnings.append(caution("local_rd_not_estimable", message))
    return rows


def jump_weights(entries: Applications, position: Ints, bandwidths: Floats) -> csr_array:
    """For each assignment, the weight of each person with a `position` in the local linear jump at its cutoff."""
    jumps = []
    for school, bandwidth in enumerate(bandwidths):
        weights = np.zeros(position.max() + 1)
        sample = _sample(entries, school, position >= 0)
        for sign, side in ((-1, sample[~entries.clears[sample]]), (1, sample[entries.clears[sample]])):
            if not np.isnan(bandwidth):
                kernel = kernel_weights("triangular", entries.running[side], bandwidth)
                line = np.array([np.ones(len(side)), entries.running[side] / bandwidth])
                intercept = np.linalg.pinv((line * kernel) @ line.T)[0] @ line * kernel
                weights[position[entries.person[side]]] = sign * intercept
        jumps.append(csr_array(weights[None]))
    return vstack(jumps, format="csr")


def _groups(study: Study) -> Iterator[tuple[str, np.ndarray]]:
    yield "all", np.ones(len(study.rows), dtype=bool)
    for code, name in enumerate(study.group_names):
        yield name, study.group == code


def _sample(entries: Applications, school: int, people: np.ndarray) -> Ints:
    sharp = entries.sharp_sample(school)
    return sharp[people[entries.person[sharp]]]


def _score(entries: Applications, sample: Ints) -> Floats:
    """Those at the cutoff who lost the tie belong just below it."""
    running = entries.running[sample]
    return np.where(entries.clears[sample], running, np.minimum(running, -1e-12 * np.abs(running).max(initial=0)))


def _bandwidth(entries: Applications, sample: Ints, outcome: Floats) -> float:
    score = _score(entries, sample)
    bandwidth = ik_bandwidth(score, outcome[entries.person[sample]])
    near = score[np.abs(score) < bandwidth]
    if any(len(side) < _FEWEST_A_SIDE or np.ptp(side) == 0 for side in (near[near < 0], near[near >= 0])):
        raise EstimationError("Too few scores lie near the cutoff.", code="too_few_distinct_scores")
    return bandwidth


def _estimate(
    study: Study, entries: Applications, sample: Ints, outcome: int, level: float, labels: dict[str, str | None]
) -> list[Estimate]:
    bandwidth = _bandwidth(entries, sample, study.outcomes[outcome])
    score, people = _score(entries, sample), entries.person[sample]
    attends = study.enrolled[people] == entries.assignment[sample]
    fuzzy = (attends != entries.clears[sample]).any()
    controlled = 0 < study.controls * _ROWS_A_CONTROL <= np.count_nonzero(np.abs(score) < bandwidth)
    found = local_linear(
        score,
        study.outcomes[outcome, people],
        bandwidth,
        treatment=attends.astype(float) if fuzzy else None,
        covariates=study.covariates[people, : study.controls] if controlled else None,
    ).estimates(level, **labels)
    if fuzzy:
        return [found[term] for term in TERMS]
    effect = found["effect"]
    certain = Estimate.normal("first_stage", 1, 0, level, n=effect.n, **labels)
    return [certain, replace(effect, term="reduced_form"), effect]
