"""Guess a large piece's multipliers from a sample of its units.

A multiplier is a price for each unit, so a sample has nearly the same ones. The first steps of the climb are the
longest, and each redoes much of the assignment: on the sample they cost next to nothing.
"""

from dataclasses import replace

import numpy as np

from estimators.core.arrays import Floats
from estimators.engines.matching.assignment import Assignment
from estimators.engines.matching.clock import Clock
from estimators.engines.matching.dual import LOOSEST_GAP, Dual
from estimators.engines.matching.pieces import Piece
from estimators.engines.matching.program import Sides
from estimators.engines.matching.standing import Standing

ONE_IN = 7
MOST_ROUNDS = 100


def guess_multipliers(piece: Piece, reward: float, clock: Clock) -> Floats | None:
    """None if the sample says nothing of some balance row."""
    small = _miniature(piece)
    if not small.treated_count or not abs(small.rows.matrix).sum(axis=1).all():
        return None
    assignment = Assignment(small, reward, clock)
    dual = Dual(small, assignment, Standing(small, assignment, reward, LOOSEST_GAP), reward)
    return dual.ascend(None, 0.0, MOST_ROUNDS).multipliers


def _miniature(piece: Piece) -> Piece:
    """Units are in order of cell and place, so taking them at even steps spreads the sample over both."""
    shared = np.intersect1d(piece.cells.treated[::ONE_IN], piece.cells.control[::ONE_IN])
    treated, control = (
        ONE_IN * np.flatnonzero(np.isin(side[::ONE_IN], shared)) for side in (piece.cells.treated, piece.cells.control)
    )
    rows, points = piece.rows, piece.cost.coordinates
    matrix = rows.matrix[:, np.append(treated, piece.treated_count + control)]
    return replace(
        piece,
        units=Sides(piece.units.treated[treated], piece.units.control[control]),
        cells=Sides(
            shared.searchsorted(piece.cells.treated[treated]), shared.searchsorted(piece.cells.control[control])
        ),
        cost=replace(piece.cost, coordinates=Sides(points.treated[treated], points.control[control])),
        rows=replace(rows, matrix=matrix, limits=rows.limits / ONE_IN),
        most_pairs=min(len(treated), len(control)),
    )
