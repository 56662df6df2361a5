"""What was seen, before any model: the cells of Table 1, and each lottery."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from estimators.core.absorb import renumber
from estimators.core.arrays import Floats
from estimators.core.labels import labels
from estimators.lottery.applicants import WINNERS, Applicants, Cell
from estimators.lottery.ledger import Ledger
from estimators.lottery.lotteries import Lotteries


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
                mean = np.where(present, values, 0) @ weights / (present @ weights)
                ledger.add_row("cell_means", variable=name, cell=cell.name.lower(), mean=mean, n=int(present.sum()))


def lottery_table(frame: pd.DataFrame, columns: list[str], applicants: Applicants) -> pd.DataFrame:
    """A row for each lottery, those set aside too."""
    rows = np.flatnonzero(applicants.usable)
    lottery = renumber(applicants.lottery[rows])
    member = np.zeros(lottery.max() + 1, dtype=np.int64)
    member[lottery] = rows
    counts = np.bincount(lottery * len(Cell) + applicants.cell[rows], minlength=len(member) * len(Cell))
    cells = pd.DataFrame(counts.reshape(len(member), -1))
    size, winners = cells.sum(axis=1), cells[list(WINNERS)].sum(axis=1)
    members = frame[columns].iloc[member]
    names = [labels(members, column).text() for column in columns]
    return pd.DataFrame(
        {
            "lottery": [" / ".join(parts) for parts in zip(*names, strict=True)],
            "applicants": size,
            "winners": winners,
            "losers": size - winners,
            "win_rate": winners / size,
            "share_at_risk": cells[Cell.LOST_LEFT] / (size - winners) - cells[Cell.WON_LEFT] / winners,
            "kept": (winners > 0) & (winners < size),
        }
    )
