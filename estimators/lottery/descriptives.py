"""What was seen, before any model: the cells of Table 1, the means of Table 3 and the balance of Table 4."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.errors import EstimationError
from estimators.core.labels import labels
from estimators.core.least_squares import Design, ols
from estimators.core.result import Estimate
from estimators.lottery.applicants import WINNERS, Applicants, Cell
from estimators.lottery.latent_types import difference_columns
from estimators.lottery.ledger import Ledger
from estimators.lottery.lotteries import Lotteries
from estimators.lottery.moments import Units


def report_cells(lotteries: Lotteries, variables: Mapping[str, Floats], ledger: Ledger) -> None:
    for cell, members in zip(Cell, lotteries.slices, strict=True):
        rows, weights = lotteries.rows[members], lotteries.weights[members]
        ledger.add_row(
            "cells",
            cell=cell.name.lower(),
            won=cell in WINNERS,
            attended=cell in (Cell.WON_ATTENDED, Cell.LOST_ATTENDED),
            stayed=cell not in (Cell.WON_LEFT, Cell.LOST_LEFT),
            n=len(rows),
            share=len(rows) / lotteries.size,
            share_of_arm=weights.sum() / lotteries.size,
        )
        for name, column in variables.items():
            lotteries.check()
            values = column[rows]
            if (present := ~np.isnan(values)).any():
                mean = np.average(values[present], weights=weights[present])
                ledger.add_row("cell_means", variable=name, cell=cell.name.lower(), mean=mean, n=int(present.sum()))


class Balance:
    """Equation 39: a covariate on winning, with lottery fixed effects. Those on the same rows share a design."""

    def __init__(self, tests: int, ledger: Ledger) -> None:
        self._tests, self._ledger = tests, ledger
        self._design = lru_cache(maxsize=1)(_fixed_effects)

    def report(self, lotteries: Lotteries, name: str, column: Floats) -> None:
        ledger, values = self._ledger, column[lotteries.rows]
        units = Units.of(values)
        standard = units.standardize(values)
        try:
            fit = ols(standard, lotteries.arm == 0, self._design(lotteries))
            difference, error = units.scale * fit.coefficients[0], units.scale * fit.std_errors[0]
        except EstimationError:
            difference = error = np.nan
            ledger.caution("covariate_not_estimable", name)
        test = Estimate.normal("difference", difference, error, ledger.level)
        winners, losers = np.bincount(lotteries.arm, lotteries.weights * standard) / lotteries.size
        ledger.add_row(
            "balance",
            variable=name,
            mean=units.origin + units.scale * standard.mean(),
            std_dev=units.scale * standard.std(ddof=1),
            mean_winners=units.origin + units.scale * winners,
            mean_losers=units.origin + units.scale * losers,
            **difference_columns(test),
            n=lotteries.size,
        )
        exactly_apart = error == 0 and abs(difference) > 1e-9 * units.scale
        if exactly_apart or (test.p_value is not None and test.p_value < (1 - ledger.level) / self._tests):
            ledger.caution("imbalance", name)


def _fixed_effects(lotteries: Lotteries) -> Design:
    return Design(lotteries.size, absorb=[lotteries.lottery], clusters=lotteries.cluster, check=lotteries.check)


def lottery_table(frame: pd.DataFrame, columns: list[str], applicants: Applicants) -> pd.DataFrame:
    """A row for each lottery, those set aside too."""
    rows = np.flatnonzero(applicants.usable)
    _, first, lottery = np.unique(applicants.lottery[rows], return_index=True, return_inverse=True)
    counts = np.bincount(lottery * len(Cell) + applicants.cell[rows], minlength=len(first) * len(Cell))
    cells = pd.DataFrame(counts.reshape(len(first), -1))
    size, winners = cells.sum(axis=1), cells[list(WINNERS)].sum(axis=1)
    members = frame[columns].iloc[rows[first]]
    names = [labels(members, column).text() for column in columns]
    return pd.DataFrame(
        {
            "lottery": names[0].str.cat(names[1:], sep=" / ") if names[1:] else names[0],
            "applicants": size,
            "winners": winners,
            "losers": size - winners,
            "win_rate": winners / size,
            "share_at_risk": cells[Cell.LOST_LEFT] / (size - winners) - cells[Cell.WON_LEFT] / winners,
            "kept": (winners > 0) & (winners < size),
        }
    )
