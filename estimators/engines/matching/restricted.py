"""Solve the integer program over a neighbourhood, pair by pair."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from estimators.core.arrays import Floats
from estimators.engines.matching.clock import Clock
from estimators.engines.matching.highs import Band, Goal, Model, minimize
from estimators.engines.matching.neighbourhood import Neighbourhood
from estimators.engines.matching.pieces import Pairs, Piece


def best_in_neighbourhood(
    piece: Piece, around: Neighbourhood, start: Pairs | None, goal: Goal, clock: Clock
) -> tuple[Pairs | None, float]:
    """The best match found, if any, and a bound on all the balanced matches in the neighbourhood.

    There is a column for each pair and a 0-1 column for each unit. Once the units are whole, so is a best pairing.
    """
    around = around if start is None else around.including(piece, start)
    base, shift = around.base, piece.treated_count
    in_play = around.optional & (piece.matched(base) == 1)
    in_play[around.others.treated] = in_play[shift + around.others.control] = True
    loose = in_play[base.treated] | in_play[shift + base.control]
    kept, free = base[~loose], Pairs.joined(base[loose], around.others)
    offset = float((kept.costs - goal.reward).sum())
    if not len(free):
        fits = goal.count in (None, len(kept)) and piece.is_balanced(kept)
        return (kept, offset) if fits else (None, np.inf)

    units, ends = np.unique(np.append(free.treated, shift + free.control), return_inverse=True)
    width = len(free) + len(units)
    incidence = sparse.csc_array((np.ones(len(ends)), (ends, np.tile(np.arange(len(free)), 2))))
    changes = sparse.csc_array((np.ones(len(units)), (units, np.arange(len(free), width))), shape=(len(in_play), width))
    model = Model(
        offset=offset,
        costs=np.append(free.costs - goal.reward, np.zeros(len(units))),
        lower=np.append(np.zeros(len(free)), ~around.optional[units]),
        upper=1.0,
        whole=np.arange(width) >= len(free),
        bands=[
            Band(sparse.hstack([incidence, -sparse.eye_array(len(units))]), 0.0, 0.0),
            *balance_bands(piece, kept, changes, goal.count),
        ],
        start=None if start is None else np.append(piece.among(free, start), piece.matched(start)[units]),
    )
    shares, bound = minimize(model, goal, clock)
    return None if shares is None else Pairs.joined(kept, _whole_pairs(free, shares[: len(free)])), bound


def balance_bands(piece: Piece, given: Pairs, changes: sparse.sparray, count: int | None) -> list[Band]:
    """Balance and the count of pairs, where `changes @ x` is what joins or leaves the units of `given`."""
    room = -piece.excess(given)
    bands = [Band(piece.rows.matrix @ changes, np.where(piece.rows.equal, room, -np.inf), room)]
    if count is not None:
        added = sparse.csc_array(changes[: piece.treated_count].sum(axis=0)[None])
        bands.append(Band(added, count - len(given), count - len(given)))
    return bands


def _whole_pairs(free: Pairs, shares: Floats) -> Pairs:
    """Tied pairings may come back mixed. Any full matching among the pairs in use is as good as the mixture."""
    used = free[shares > 1e-4]
    if not len(used):
        return used
    graph = sparse.csr_array((np.ones(len(used)), (used.treated, used.control)))
    return used[maximum_bipartite_matching(graph, perm_type="column")[used.treated] == used.control]
