"""What a centralized match gives the model: controls for each student's chances, and offers to test it with."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.core.phrasing import listing
from estimators.core.result import Notice
from estimators.data.labels import match_names
from estimators.engines.admissions.mechanism import Mechanism
from estimators.engines.admissions.offer_risk import OfferRisk, assess_risk
from estimators.engines.admissions.scores import is_uncertain
from estimators.methods.value_added.data import StudentData
from estimators.methods.value_added.warnings import OFFERS_NOT_ATTENDED, SIBLINGS_AS_INDEPENDENT
from estimators.stats.absorb import Matrix, renumber

# The controls' normal equations are dense, so this bounds the memory: 8 bytes times the square.
MOST_CONTROLS = 9_000


@dataclass(frozen=True)
class Offers:
    """One outcome's offers, with a row for each row of the dataset. Schools are numbered as in the match.

    `offered` is the school that the cutoffs imply, or -1, and `luck` is each school's offer less its chance.
    `attended_as` gives each school's code in `StudentData.school`, or -1 if nobody attends it.
    """

    controls: Matrix
    luck: Matrix
    offered: Ints
    at_risk: Bools
    attended_as: Ints


def read_offers(
    mechanism: Mechanism, data: StudentData, column: str, context: Context, warnings: list[Notice]
) -> dict[str, Offers]:
    """Find each outcome's offer chances. `column` names the school attended."""
    market, size = mechanism.market, len(data.school)
    row, attended_as = market.people.row, match_names(market.intakes.names, data.names)
    risks = assess_risk(mechanism, {name: values[row] for name, values in data.outcomes.items()}, context, warnings)
    # Simulated chances are those of the replay's offer, which may not be the one that the real cutoffs imply.
    mechanism, offered = risks[0].mechanism, np.full(size, -1)
    offered[row] = mechanism.implied_school
    if market.families is not None:
        warnings.append(SIBLINGS_AS_INDEPENDENT())
    making_offers = np.unique(offered[offered >= 0])
    if len(unattended := making_offers[attended_as[making_offers] < 0]):
        warnings.append(OFFERS_NOT_ATTENDED(column=column, names=listing(market.intakes.names[unattended])))
    found, scores = {}, _score_controls(mechanism, size)
    for risk in risks:
        chance, at_risk = risk.local.score, np.zeros(size, dtype=bool)
        at_risk[row] = risk.at_risk
        possible, doubts = np.flatnonzero(chance > 0), np.flatnonzero(is_uncertain(chance))
        won = doubts == mechanism.qualification.offer[market.choices.applicant[doubts]]
        chances = _by_school(mechanism, possible, chance[possible], size)
        controls = sparse.hstack([chances, *_window_controls(mechanism, risk, size), *scores], format="csr")
        if controls.shape[1] > MOST_CONTROLS:
            raise EstimationError(
                f"The model needs {controls.shape[1]:,} controls for its schools and cutoffs, which is more than fit "
                "in memory. Analyse fewer markets at a time.",
                code="too_many_controls",
            )
        luck = _by_school(mechanism, doubts, won - chance[doubts], size)
        found[risk.variable] = Offers(controls, luck, offered, at_risk, attended_as)
    return found


def _by_school(mechanism: Mechanism, choice: Ints, values: Floats, size: int) -> Matrix:
    market = mechanism.market
    places = market.people.row[market.choices.applicant[choice]], market.choices.school[choice]
    return sparse.csr_array((values, places), shape=(size, len(market.intakes.names)))


def _window_controls(mechanism: Mechanism, risk: OfferRisk, size: int) -> list[Matrix]:
    """For each screened cutoff's window: its own level, a slope, and a change of slope at the cutoff."""
    market, choice = mechanism.market, np.flatnonzero(risk.local.windows)
    row, running = market.people.row[market.choices.applicant[choice]], mechanism.qualification.running[choice]
    cutoff = mechanism.qualification.cutoff[choice]
    return [_columns(row, cutoff, values, size) for values in (np.ones(len(row)), running, np.maximum(running, 0))]


def _score_controls(mechanism: Mechanism, size: int) -> list[Matrix]:
    """A line in each market for each score that schools share. It selects students, and it predicts their results."""
    people, blocks = mechanism.market.people, []
    for rule in mechanism.market.tie_breakers:
        if rule.values is not None and not rule.spec.lottery:
            market, known = people.market.codes, ~np.isnan(rule.values)
            centred = rule.values - pd.Series(rule.values).groupby(market).transform("mean").to_numpy()
            blocks.append(_columns(people.row[known], market[known], centred[known], size))
            blocks.append(_columns(people.row[~known], market[~known], np.ones((~known).sum()), size))
    return blocks


def _columns(row: Ints, keys: Ints, values: Floats, size: int) -> Matrix:
    """A column for each distinct key."""
    column = renumber(keys)
    return sparse.csr_array((values, (row, column)), shape=(size, column.max(initial=-1) + 1))
