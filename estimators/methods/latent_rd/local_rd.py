"""Table 3: local linear estimates at each cutoff, with the edge kernel and Imbens and Kalyanaraman's bandwidth."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from estimators.core.arrays import Floats, Ints
from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.core.result import Estimate, Notice
from estimators.methods.latent_rd.data import LatentRdData
from estimators.methods.latent_rd.designs import ListEntries
from estimators.methods.latent_rd.warnings import LOCAL_RD_NOT_ESTIMABLE, LOCAL_RD_WITHOUT_FIRST_STAGE, first_five
from estimators.stats.local.bandwidths import ik_bandwidth
from estimators.stats.local.local_linear import local_linear
from estimators.stats.local.polynomial import fit_polynomial
from estimators.stats.local.sides import Side

LOCAL_RD = "local_rd"
TERMS = ("first_stage", "reduced_form", "effect")
# Market and preference indicators join the regression when it has this many rows for each.
_ROWS_A_CONTROL = 10
_FEWEST_A_SIDE = 5


def choose_bandwidths(data: LatentRdData) -> Floats:
    """The bandwidths (outcome, assignment) of the local estimates, with NaN where there can be none."""
    entries, bandwidths = data.applications, np.full((len(data.outcomes), len(data.schools)), np.nan)
    for outcome, school in np.ndindex(bandwidths.shape):
        sample = _sample(entries, school, ~np.isnan(data.outcomes[outcome]))
        try:
            bandwidths[outcome, school] = _bandwidth(entries, sample, data.outcomes[outcome])
        except EstimationError:
            continue
    return bandwidths


def local_estimates(data: LatentRdData, level: float, context: Context, warnings: list[Notice]) -> list[Estimate]:
    """The first stage, reduced form and effect at each cutoff, for each outcome and group."""
    entries = data.applications
    rows: list[Estimate] = []
    failures: dict[str, list[str]] = {}
    for outcome, name in enumerate(data.outcome_names):
        for school in np.unique(entries.assignment[entries.sharp]):
            for group, members in _groups(data):
                context.check()
                labels = {"variable": name, "model": LOCAL_RD, "school": data.schools[school], "group": group}
                sample = _sample(entries, school, members & ~np.isnan(data.outcomes[outcome]))
                try:
                    rows += _estimate(data, entries, sample, outcome, level, labels)
                except EstimationError as error:
                    rows += [Estimate(term=term, **labels) for term in TERMS]
                    where = f"'{name}'{data.at_school(school)}" + ("" if group == "all" else f" for {group}")
                    failures.setdefault(error.code, []).append(where)
    for code, places in failures.items():
        kind = LOCAL_RD_WITHOUT_FIRST_STAGE if code == "no_first_stage" else LOCAL_RD_NOT_ESTIMABLE
        warnings.append(kind(places=first_five(places)))
    return rows


def local_line(running: Floats, bandwidth: float) -> Floats:
    """Each row's weight (2, row) in one side's local line: in its height at the cutoff and its rise over a bandwidth.

    All are NaN if the scores are bunched too tightly for a line.
    """
    order, weights = np.argsort(np.abs(running)), np.zeros((2, len(running)))
    try:
        line = fit_polynomial(Side(np.abs(running)[order], np.empty((0, len(running)))), bandwidth, "triangular", 1)
    except EstimationError:
        return weights + np.nan
    weights[:, order[: line.rows]] = line.loadings(0), line.loadings(1)
    return weights


def jump_weights(entries: ListEntries, position: Ints, bandwidths: Floats) -> csr_array:
    """For each assignment, the weight of each person with a `position` in the local linear jump at its cutoff."""
    weights = np.zeros((len(bandwidths), position.max() + 1))
    for school in np.flatnonzero(~np.isnan(bandwidths)).tolist():
        sample = _sample(entries, school, position >= 0)
        for sign, side in ((-1, sample[~entries.clears[sample]]), (1, sample[entries.clears[sample]])):
            height = local_line(entries.running[side], bandwidths[school])[0]
            weights[school, position[entries.person[side]]] = sign * height
    return csr_array(weights)


def _groups(data: LatentRdData) -> Iterator[tuple[str, np.ndarray]]:
    yield "all", np.ones(len(data.rows), dtype=bool)
    for code, name in enumerate(data.group_names):
        yield name, data.group == code


def _sample(entries: ListEntries, school: int, people: np.ndarray) -> Ints:
    sharp = entries.sharp_sample(school)
    return sharp[people[entries.person[sharp]]]


def _score(entries: ListEntries, sample: Ints) -> Floats:
    """Those at the cutoff who lost the tie belong just below it."""
    running = entries.running[sample]
    return np.where(entries.clears[sample], running, np.minimum(running, -1e-12 * np.abs(running).max(initial=0)))


def _bandwidth(entries: ListEntries, sample: Ints, outcome: Floats) -> float:
    score = _score(entries, sample)
    bandwidth = ik_bandwidth(score, outcome[entries.person[sample]])
    near = score[np.abs(score) < bandwidth]
    if any(len(side) < _FEWEST_A_SIDE or np.ptp(side) == 0 for side in (near[near < 0], near[near >= 0])):
        raise EstimationError("Too few scores lie near the cutoff.", code="too_few_distinct_scores")
    return bandwidth


def _estimate(
    data: LatentRdData, entries: ListEntries, sample: Ints, outcome: int, level: float, labels: dict[str, str | None]
) -> list[Estimate]:
    bandwidth = _bandwidth(entries, sample, data.outcomes[outcome])
    score, people = _score(entries, sample), entries.person[sample]
    attends = data.enrolled[people] == entries.assignment[sample]
    fuzzy = (attends != entries.clears[sample]).any()
    controlled = 0 < data.controls * _ROWS_A_CONTROL <= np.count_nonzero(np.abs(score) < bandwidth)
    found = local_linear(
        score,
        data.outcomes[outcome, people],
        bandwidth,
        treatment=attends.astype(float) if fuzzy else None,
        covariates=data.covariates[people, : data.controls] if controlled else None,
    ).estimates(level, **labels)
    if fuzzy:
        return [found[term] for term in TERMS]
    effect = found["effect"]
    certain = Estimate.normal("first_stage", 1, 0, level, n=effect.n, **labels)
    return [certain, replace(effect, term="reduced_form"), effect]
