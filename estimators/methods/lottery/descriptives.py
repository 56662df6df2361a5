"""What was seen, before any model: the cells of Table 1, and each lottery."""

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.data.labels import labels
from estimators.methods.lottery.data import WINNERS, Applicants, Cell
from estimators.methods.lottery.ledger import Ledger
from estimators.methods.lottery.lotteries import Lotteries
from estimators.methods.lottery.variance import by_arm
from estimators.stats.absorb import renumber


def report_cells(lotteries: Lotteries, ledger: Ledger) -> None:
    for cell in Cell:
        ledger.add_row(
            "cells",
            cell=cell.name.lower(),
            won=cell in WINNERS,
            attended=cell in (Cell.WON_ATTENDED, Cell.LOST_ATTENDED),
            stayed=cell not in (Cell.WON_LEFT, Cell.LOST_LEFT),
            n=lotteries.people_in(cell),
            share=lotteries.people_in(cell) / lotteries.size,
            share_of_arm=lotteries.cell_counts[:, cell] @ lotteries.slot_weights[:, cell] / lotteries.size,
        )


def report_cell_means(lotteries: Lotteries, name: str, column: Floats, ledger: Ledger) -> None:
    """`column` has a value, or NaN, for each of the lotteries' rows."""
    for cell, rows in zip(Cell, lotteries.slices, strict=True):
        values, weights = column[rows], lotteries.weights[rows]
        if not (present := ~np.isnan(values)).all():
            values, weights = values[present], weights[present]
        if len(values):
            mean = values @ weights / weights.sum()
            ledger.add_row("cell_means", variable=name, cell=cell.name.lower(), mean=mean, n=len(values))


def lottery_table(frame: pd.DataFrame, columns: list[str], applicants: Applicants) -> pd.DataFrame:
    """A row for each lottery, those set aside too. A risk set is named by all its lotteries."""
    rows = np.flatnonzero(applicants.usable)
    lottery = renumber(applicants.lottery[rows])
    member = np.zeros(lottery.max() + 1, dtype=np.int64)
    member[lottery] = rows
    counts = np.bincount(lottery * len(Cell) + applicants.cell[rows], minlength=len(member) * len(Cell))
    cells = counts.reshape(len(member), -1)
    winners, losers = by_arm(cells).T
    contested = (winners > 0) & (losers > 0)
    leaving = cells[:, [Cell.WON_LEFT, Cell.LOST_LEFT]] / np.where(contested[:, None], by_arm(cells), np.nan)
    return pd.DataFrame(
        {
            "lottery": _names(frame, columns, applicants, member),
            "applicants": winners + losers,
            "winners": winners,
            "losers": losers,
            "win_rate": winners / (winners + losers),
            "share_at_risk": leaving[:, 1] - leaving[:, 0],
            "kept": contested,
        }
    )


def _names(frame: pd.DataFrame, columns: list[str], applicants: Applicants, member: Ints) -> list[str]:
    """`member` holds a row of each lottery, or of a student in each risk set."""
    students = applicants.students
    rows = member if students is None else np.flatnonzero(np.isin(students.codes, students.codes[member]))
    parts = [labels(frame.iloc[rows], column) for column in columns]
    names = [" / ".join(words) for words in zip(*(part.text() for part in parts), strict=True)]
    if students is None:
        return names
    entered: dict[int, dict[str, None]] = {student: {} for student in students.codes[member].tolist()}
    for position in np.lexsort([part.codes for part in reversed(parts)]):
        entered[students.codes[rows[position]]][names[position]] = None
    return [" + ".join(lotteries) for lotteries in entered.values()]
