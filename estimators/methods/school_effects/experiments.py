"""Each model's sample and instruments, and its controls as sparse columns: score indicators and lines in the score."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.data.labels import combine
from estimators.engines.admissions.market import split_by
from estimators.engines.admissions.mechanism import Mechanism
from estimators.engines.admissions.offer_risk import OfferRisk
from estimators.engines.admissions.scores import ChoiceCutoffs, is_uncertain
from estimators.methods.school_effects.data import SectorData
from estimators.stats.absorb import Matrix, renumber, varies_within
from estimators.stats.least_squares import Design

# The controls' normal equations are dense, so these bound the memory: 8 bytes times the square.
MOST_SCORE_INDICATORS = 2_500
MOST_COLUMNS = 9_000
# Where indicators cannot cover every value of a score, one shared by fewer applicants than this gets none.
FEWEST_IN_A_CELL = 10


@dataclass(frozen=True)
class Experiment:
    """One model's sample, instruments and controls.

    `who` lists the applicants, and the arrays have a row for each. `schools` gives the school of each of several
    instruments. `pooled` says that rare values of a score are controlled for by a line."""

    who: Ints
    instruments: Matrix
    controls: list[Matrix] = field(default_factory=list)
    absorb: list[Ints] = field(default_factory=list)
    weights: Floats | None = None
    schools: Ints | None = None
    pooled: bool = False

    def design(self, data: SectorData, context: Context, *, covariates: bool = True) -> Design:
        """Every model has indicators for market and seat-block group. Only the covariates have names."""
        who, columns = self.who, sum(block.shape[1] for block in self.controls)
        if columns + (0 if self.schools is None else 2 * len(self.schools)) > MOST_COLUMNS:
            raise EstimationError(
                f"The model needs {columns:,} controls for its scores and cutoffs, which with its instruments is "
                "more than fit in memory. Choose a smaller 'sector', or fewer markets.",
                code="too_many_controls",
            )
        strata = [data.market.people.market.codes[who], data.market.seats.group[who]]
        # Covariates come last, so that one which the design already holds is the column that is dropped and named.
        extra = [data.covariates.values[who]] if covariates and data.covariates.names else []
        return Design(
            len(who),
            controls=[block for block in (*self.controls, *extra) if block.shape[1]],
            names=[""] * columns + list(data.covariates.names),
            absorb=[codes for codes in (*self.absorb, *strata) if len(who) and np.ptp(codes) > 0],
            weights=self.weights,
            clusters=None if data.clusters is None else data.clusters[who],
            check=context.check,
        )


@dataclass(frozen=True)
class SampleChoices:
    """Some choices of a sample of `size` applicants. `row` is each one's applicant, as a position in the sample."""

    choice: Ints
    row: Ints
    size: int

    def only(self, which: Ints | Bools) -> "SampleChoices":
        return SampleChoices(self.choice[which], self.row[which], self.size)

    def columns(self, keys: Ints, *values: Floats) -> Matrix:
        """For each distinct key, a column for each array of values, which is 0 in rows with no such entry."""
        if not len(keys):
            return sparse.csr_array((self.size, 0))
        first = (np.cumsum(np.bincount(keys) > 0) - 1)[keys] * len(values)
        places = np.tile(self.row, len(values)), np.concatenate([first + k for k in range(len(values))])
        matrix = sparse.csr_array((np.concatenate(values), places), shape=(self.size, first.max() + len(values)))
        matrix.eliminate_zeros()
        return matrix


@dataclass(frozen=True)
class ScoreCells:
    """The indicators of the scores. `cell` numbers each entry's school and score. A school's `pooled` entries share a
    cell and need a slope."""

    cell: Ints
    pooled: Bools


def school_offers(
    data: SectorData, risk: OfferRisk, rows: Bools, *, quartic: bool = False, by_type: bool = False
) -> Experiment:
    """Equation 1: an instrument for each sector school's offer, and indicators for each value of its score."""
    mechanism, choices, score = data.mechanism, data.market.choices, risk.local.score
    who = _at_risk(rows & risk.at_risk)
    if by_type:
        sector_offer = np.where(data.offered > 0, mechanism.implied_school, -1)
        who = _varying_within(who, data.types, sector_offer)
    in_doubt = is_uncertain(score) & data.in_sector
    doubts = _sample_choices(data, who, in_doubt)
    offered = doubts.choice == mechanism.qualification.offer[choices.applicant[doubts.choice]]
    instruments = doubts.columns(choices.school[doubts.choice], offered.astype(float))

    scored = _sample_choices(data, who, (score > 0) & data.in_sector)
    school, values = choices.school[scored.choice], score[scored.choice]
    cells = _score_cells(school, values, 0 if risk.simulated else min(MOST_SCORE_INDICATORS, len(who) // 2))
    rare = scored.only(cells.pooled)
    controls = [
        scored.columns(cells.cell, np.ones(len(values))),
        rare.columns(school[cells.pooled], values[cells.pooled]),
    ]

    # A window further down the list than every sector offer in doubt moves no instrument.
    last_doubt = np.full(len(data.enrolled), -1)
    np.maximum.at(last_doubt, choices.applicant[doubts.choice], doubts.choice)
    windows = _sample_choices(
        data, who, risk.local.windows & (np.arange(len(choices)) <= last_doubt[choices.applicant])
    )
    controls.append((_quartics if quartic else _broken_lines)(mechanism, risk.cutoffs, windows))
    if _scores_mix_windows(data, risk, windows):
        controls.append(windows.columns(mechanism.qualification.cutoff[windows.choice], np.ones(len(windows.row))))
    if risk.tosses is not None:
        controls.append(_staked_lines(mechanism, _sample_choices(data, who, risk.tosses.windows), risk.tosses.stake))
    absorb = [data.types[who]] if by_type else []
    schools = np.unique(choices.school[doubts.choice])
    return Experiment(
        who, instruments, controls, absorb, schools=schools, pooled=bool(cells.pooled.any()) and not risk.simulated
    )


def any_offer(data: SectorData, risk: OfferRisk, rows: Bools, *, by_type: bool = False) -> Experiment:
    """Equation 2: one instrument, the edge kernel, and indicators for the score and the qualifying cutoff."""
    score, qualification = risk.any_offer.score, data.mechanism.qualification
    who = _at_risk(rows & is_uncertain(score))
    if risk.simulated:
        # With a line in the chance among the controls, the instrument is the offer less its chance.
        who = _varying_within(who, data.types, data.offered) if by_type else who
        return Experiment(who, data.offered[who], [score[who][:, None]], [data.types[who]] if by_type else [])
    if by_type:
        cell = combine([data.types, pd.factorize(score)[0]], len(score))
        who = _varying_within(who, cell, data.offered)
        absorb, pooled = cell[who], np.zeros(len(who), dtype=bool)
    else:
        cells = _score_cells(np.zeros(len(who), dtype=np.int64), score[who], max(len(who) // 2, 1))
        absorb, pooled = cells.cell, cells.pooled
    windows = _sample_choices(data, who, risk.any_offer.windows)
    controls = [_local_lines(data.mechanism, windows), *([(score[who] * pooled)[:, None]] if pooled.any() else [])]
    if risk.tosses is not None:
        controls.append(_staked_lines(data.mechanism, windows, risk.any_offer.stake))
    weights = np.ones(len(who))
    reach = np.abs(qualification.running[windows.choice]) / risk.windows.edge[qualification.cutoff[windows.choice]]
    np.multiply.at(weights, windows.row, 1 - reach)
    return Experiment(who, data.offered[who], controls, [absorb], weights, pooled=bool(pooled.any()))


def sharp_sample(data: SectorData, risk: OfferRisk, choice: Ints, chance: Floats, preferences: Ints) -> Experiment:
    """One school's offer: local linear with the edge kernel at a cutoff, and at equal chances in a lottery. Each block
    and market has its own cutoff, window and lines, all in one regression. `stats.local` fits a single cutoff and takes
    its variance from nearest neighbours, so it is another estimator."""
    if not len(choice):
        raise EstimationError(
            "No applicant is near a cutoff or in a lottery there, as when a school has seats left or few applicants.",
            code="no_applicants_at_risk",
        )
    qualification = data.mechanism.qualification
    screened = np.flatnonzero(~risk.cutoffs.lottery[choice])
    windows = SampleChoices(choice[screened], screened, len(choice))
    weights = np.ones(len(choice))
    bandwidth = risk.windows.edge[qualification.cutoff[windows.choice]]
    weights[screened] -= np.abs(qualification.running[windows.choice]) / bandwidth
    # Dense columns for the few lists spare a small regression the fixed cost of sparse algebra.
    lists = np.equal.outer(preferences[choice], np.unique(preferences[choice])[1:]).astype(float)
    return Experiment(
        who=data.market.choices.applicant[choice],
        instruments=qualification.clears[choice].astype(float),
        controls=[_local_lines(data.mechanism, windows).toarray(), lists],
        absorb=[pd.factorize(chance[choice])[0]],
        weights=weights,
    )


def uncontrolled(rows: Bools) -> Experiment:
    """Everyone, with no instrument, score or running variable."""
    return Experiment(np.flatnonzero(rows), None)


MODELS: dict[str, Callable[[SectorData, OfferRisk, Bools], Experiment]] = {
    "school_offers": school_offers,
    "school_offers_quartic": partial(school_offers, quartic=True),
    "any_offer": any_offer,
    "school_offers_by_type": partial(school_offers, by_type=True),
    "any_offer_by_type": partial(any_offer, by_type=True),
}


def _scores_mix_windows(data: SectorData, risk: OfferRisk, windows: SampleChoices) -> bool:
    """Whether one school's score of a half stands for windows that the score indicators cannot tell apart.

    It does where windows overlap, where a school has a cutoff for each block or market, and where a school outside
    the sector sets an MID. Windows of finite width hold different applicants and different shares with an offer.
    """
    cutoffs = np.unique(data.mechanism.qualification.cutoff[windows.choice])
    schools = np.unique(data.market.choices.school[windows.choice])
    return bool(risk.local.overlap[windows.choice].any() or len(cutoffs) > data.sector[schools].sum())


def _sample_choices(data: SectorData, who: Ints, marked: Bools) -> SampleChoices:
    position = np.full(len(data.enrolled), -1)
    position[who] = np.arange(len(who))
    row = position[data.market.choices.applicant]
    choice = np.flatnonzero(marked & (row >= 0))
    return SampleChoices(choice, row[choice], len(who))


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
    varies = varies_within(codes, offer[who])
    if not varies.any():
        raise EstimationError(
            "No two applicants at risk share a list, priorities and seat blocks and yet get different offers, so "
            "conditioning on type leaves nothing to compare. Use the models that condition on the score.",
            code="no_variation_within_types",
        )
    return who[varies[codes]]


def _score_cells(school: Ints, score: Floats, most: int) -> ScoreCells:
    """A cell for every value of each school's score, if that makes no more than `most`.

    Lotteries with priorities can give more values than there are applicants. An offer's mean given its score is
    the score itself, so a line in the score removes the same bias among the rarer values.
    """
    cell = combine([school, pd.factorize(score, sort=True)[0]], len(score))
    sizes = np.bincount(cell)
    if len(sizes) <= most:
        return ScoreCells(cell, np.zeros(len(cell), dtype=bool))
    pooled = (sizes < max(FEWEST_IN_A_CELL, np.sort(sizes)[-most - 1] + 1))[cell]
    return ScoreCells(np.where(pooled, len(sizes) + school, cell), pooled)


def _local_lines(mechanism: Mechanism, windows: SampleChoices) -> Matrix:
    """For each cutoff's window: its own level, a slope, and a change of slope at the cutoff."""
    cutoff, running = mechanism.qualification.cutoff[windows.choice], mechanism.qualification.running[windows.choice]
    return windows.columns(cutoff, np.ones(len(running)), running, np.maximum(running, 0))


def _staked_lines(mechanism: Mechanism, tosses: SampleChoices, stake: Floats) -> Matrix:
    """Each window's lines again, scaled by what the applicant has at stake there.

    With several draws, the outcome's slope in one depends on which others are controlled for, and so does the
    stake. A line fitted to everyone alike is then wrong for those who count most, and wide windows turn that into bias.
    """
    cutoff, running = mechanism.qualification.cutoff[tosses.choice], mechanism.qualification.running[tosses.choice]
    scale = stake[tosses.choice]
    return tosses.columns(cutoff, scale, scale * running, scale * np.maximum(running, 0))


def _broken_lines(mechanism: Mechanism, cutoffs: ChoiceCutoffs, windows: SampleChoices) -> Matrix:
    """h₁: for each screened draw, a line that bends at each of its cutoffs, for those whom its windows hold.

    Hat functions span the same lines as the paper's max(0, r - c), and put two numbers in a row instead of hundreds.
    """
    held = _once_for_each_draw(cutoffs, windows)
    value, draws = mechanism.market.ranking.value[held.choice], cutoffs.draw[held.choice]
    left, along, columns = np.zeros(len(value), dtype=np.int64), np.zeros(len(value)), 0
    for draw, own in split_by(np.arange(len(value)), draws).items():
        low, high = value[own].min(), value[own].max()
        knots = np.unique(np.clip([low, *cutoffs.cutoffs_of[draw], high], low, high))
        place = np.interp(value[own], knots, np.arange(len(knots)))
        left[own], along[own], columns = columns + np.floor(place), place % 1, columns + len(knots) + 1
    both = SampleChoices(np.tile(held.choice, 2), np.tile(held.row, 2), held.size)
    return both.columns(np.concatenate([left, left + 1]), np.concatenate([1 - along, along]))


def _quartics(mechanism: Mechanism, cutoffs: ChoiceCutoffs, windows: SampleChoices) -> Matrix:
    """h₂: one quartic in each screened draw, for those whom its windows hold."""
    held = _once_for_each_draw(cutoffs, windows)
    draws, value = cutoffs.draw[held.choice], pd.Series(mechanism.market.ranking.value[held.choice])
    low, high = (value.groupby(draws).transform(end).to_numpy() for end in ("min", "max"))
    # Legendre polynomials on [-1, 1] span the same quartics as raw powers, and are far from collinear.
    scaled = 2 * (value.to_numpy() - low) / np.where(high > low, high - low, 1) - 1
    return held.columns(draws, *np.polynomial.legendre.legvander(scaled, 4).T)


def _once_for_each_draw(cutoffs: ChoiceCutoffs, windows: SampleChoices) -> SampleChoices:
    pairs = windows.row * (cutoffs.draw.max() + 1) + cutoffs.draw[windows.choice]
    return windows.only(np.unique(pairs, return_index=True)[1])
