"""Each model's sample, instruments and controls."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.data.labels import combine
from estimators.methods.school_effects.controls import (
    Entries,
    broken_lines,
    local_lines,
    quartics,
    score_cells,
    staked_lines,
)
from estimators.methods.school_effects.data import Risk, Study
from estimators.methods.school_effects.scores import is_uncertain
from estimators.stats.absorb import Matrix, renumber
from estimators.stats.least_squares import Design

# The controls' normal equations are dense, so these bound the memory: 8 bytes times the square.
MOST_SCORE_INDICATORS = 2_500
MOST_COLUMNS = 9_000


@dataclass(frozen=True)
class Experiment:
    """`who` lists the applicants, and the arrays have a row for each. `schools` gives the school of each of several
    instruments. `pooled` says that rare values of a score are controlled for by a line."""

    who: Ints
    instruments: Matrix
    controls: list[Matrix] = field(default_factory=list)
    absorb: list[Ints] = field(default_factory=list)
    weights: Floats | None = None
    schools: Ints | None = None
    pooled: bool = False

    def design(self, study: Study, context: Context, *, covariates: bool = True) -> Design:
        """Every model has indicators for market and seat-block group. Only the covariates have names."""
        who, columns = self.who, sum(block.shape[1] for block in self.controls)
        if columns + (0 if self.schools is None else 2 * len(self.schools)) > MOST_COLUMNS:
            raise EstimationError(
                f"The model needs {columns:,} controls for its scores and cutoffs, which with its instruments is "
                "more than fit in memory. Choose a smaller 'sector', or fewer markets.",
                code="too_many_controls",
            )
        strata = [study.market.people.market.codes[who], study.market.seats.group[who]]
        # Covariates come last, so that one which the design already holds is the column that is dropped and named.
        extra = [study.covariates.values[who]] if covariates and study.covariates.names else []
        return Design(
            len(who),
            controls=[block for block in (*self.controls, *extra) if block.shape[1]],
            names=[""] * columns + list(study.covariates.names),
            absorb=[codes for codes in (*self.absorb, *strata) if len(who) and np.ptp(codes) > 0],
            weights=self.weights,
            clusters=None if study.clusters is None else study.clusters[who],
            check=context.check,
        )


def school_offers(study: Study, risk: Risk, rows: Bools, *, quartic: bool = False, by_type: bool = False) -> Experiment:
    """Equation 1: an instrument for each sector school's offer, and indicators for each value of its score."""
    mechanism, choices, score = study.mechanism, study.market.choices, risk.local.score
    who = _at_risk(rows & risk.at_risk)
    if by_type:
        sector_offer = np.where(study.offered > 0, mechanism.implied_school, -1)
        who = _varying_within(who, study.types, sector_offer)
    in_doubt = is_uncertain(score) & study.in_sector
    doubts = _entries(study, who, in_doubt)
    offered = doubts.choice == mechanism.qualification.offer[choices.applicant[doubts.choice]]
    instruments = doubts.columns(choices.school[doubts.choice], offered.astype(float))

    scored = _entries(study, who, (score > 0) & study.in_sector)
    school, values = choices.school[scored.choice], score[scored.choice]
    cells = score_cells(school, values, min(MOST_SCORE_INDICATORS, len(who) // 2))
    rare = scored.only(cells.pooled)
    controls = [
        scored.columns(cells.cell, np.ones(len(values))),
        rare.columns(school[cells.pooled], values[cells.pooled]),
    ]

    # A window further down the list than every sector offer in doubt moves no instrument.
    last_doubt = np.full(len(study.enrolled), -1)
    np.maximum.at(last_doubt, choices.applicant[doubts.choice], doubts.choice)
    windows = _entries(study, who, risk.local.windows & (np.arange(len(choices)) <= last_doubt[choices.applicant]))
    controls.append((quartics if quartic else broken_lines)(mechanism, study.hurdles, windows))
    if _scores_mix_windows(study, risk, windows):
        controls.append(windows.columns(mechanism.qualification.cutoff[windows.choice], np.ones(len(windows.row))))
    if risk.tosses is not None:
        controls.append(staked_lines(mechanism, _entries(study, who, risk.tosses.windows), risk.tosses.stake))
    absorb = [study.types[who]] if by_type else []
    schools = np.unique(choices.school[doubts.choice])
    return Experiment(who, instruments, controls, absorb, schools=schools, pooled=bool(cells.pooled.any()))


def any_offer(study: Study, risk: Risk, rows: Bools, *, by_type: bool = False) -> Experiment:
    """Equation 2: one instrument, the edge kernel, and indicators for the score and the qualifying cutoff."""
    score, qualification = risk.any_offer.score, study.mechanism.qualification
    who = _at_risk(rows & is_uncertain(score))
    if by_type:
        cell = combine([study.types, pd.factorize(score)[0]], len(score))
        who = _varying_within(who, cell, study.offered)
        absorb, pooled = cell[who], np.zeros(len(who), dtype=bool)
    else:
        cells = score_cells(np.zeros(len(who), dtype=np.int64), score[who], max(len(who) // 2, 1))
        absorb, pooled = cells.cell, cells.pooled
    windows = _entries(study, who, risk.any_offer.windows)
    controls = [local_lines(study.mechanism, windows), *([(score[who] * pooled)[:, None]] if pooled.any() else [])]
    if risk.tosses is not None:
        controls.append(staked_lines(study.mechanism, windows, risk.any_offer.stake))
    weights = np.ones(len(who))
    reach = np.abs(qualification.running[windows.choice]) / risk.windows.edge[qualification.cutoff[windows.choice]]
    np.multiply.at(weights, windows.row, 1 - reach)
    return Experiment(who, study.offered[who], controls, [absorb], weights, pooled=bool(pooled.any()))


def uncontrolled(rows: Bools) -> Experiment:
    """Everyone, with no instrument, score or running variable."""
    return Experiment(np.flatnonzero(rows), None)


MODELS: dict[str, Callable[[Study, Risk, Bools], Experiment]] = {
    "school_offers": school_offers,
    "school_offers_quartic": partial(school_offers, quartic=True),
    "any_offer": any_offer,
    "school_offers_by_type": partial(school_offers, by_type=True),
    "any_offer_by_type": partial(any_offer, by_type=True),
}


def _scores_mix_windows(study: Study, risk: Risk, windows: Entries) -> bool:
    """Whether one school's score of a half stands for windows that the score indicators cannot tell apart.

    It does where windows overlap, where a school has a cutoff for each block or market, and where a school outside
    the sector sets an MID. Windows of finite width hold different applicants and different shares with an offer.
    """
    cutoffs = np.unique(study.mechanism.qualification.cutoff[windows.choice])
    schools = np.unique(study.market.choices.school[windows.choice])
    return bool(risk.local.overlap[windows.choice].any() or len(cutoffs) > study.sector[schools].sum())


def _entries(study: Study, who: Ints, marked: Bools) -> Entries:
    position = np.full(len(study.enrolled), -1)
    position[who] = np.arange(len(who))
    row = position[study.market.choices.applicant]
    choice = np.flatnonzero(marked & (row >= 0))
    return Entries(choice, row[choice], len(who))


def _at_risk(mask: Bools) -> Ints:
    if not mask.any():
        raise EstimationError(
            "No applicant with the needed columns is at risk of these offers: none is near a cutoff or in a lottery "
            "that could change them. Check the seats and the tie-breakers, or widen 'bandwidth' or 'sector'.",
            code="no_applicants_at_risk",
        )
    return np.flatnonzero(mask)


def _varying_within(who: Ints, types: Ints, offer: np.ndarray) -> Ints:
    """Those of a type in which offers differ. The type's indicator would absorb the rest."""
    codes = renumber(types[who])
    example = np.empty(codes.max() + 1, dtype=offer.dtype)
    example[codes] = offer[who]
    varies = np.bincount(codes, offer[who] != example[codes]) > 0
    if not varies.any():
        raise EstimationError(
            "No two applicants at risk share a list, priorities and seat blocks and yet get different offers, so "
            "conditioning on type leaves nothing to compare. Use the models that condition on the score.",
            code="no_variation_within_types",
        )
    return who[varies[codes]]
