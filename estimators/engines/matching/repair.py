"""Turn any matching into a balanced one by leaving pairs out: quick, and the answer of last resort."""

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.jit import compiled
from estimators.engines.matching.balance import ROW_TOLERANCE
from estimators.engines.matching.subproblems import Pairs, Subproblem

PAIRS_WEIGHED = 1_000


def repaired(subproblem: Subproblem, pairs: Pairs) -> Pairs:
    """A balanced part of these pairs, which is empty at worst."""
    # Of pairs that help equally, the first is dropped, so the dearest come first.
    pairs = pairs[np.argsort(-pairs.costs, kind="stable")]
    rows = subproblem.rows
    effects = rows.matrix[:, pairs.treated] + rows.matrix[:, subproblem.treated_count + pairs.control]
    starts, touched = effects.indptr.astype(np.int64), effects.indices.astype(np.int64)
    return pairs[_keep(starts, touched, effects.data, subproblem.excess(pairs), rows.equal)]


@compiled
def _keep(starts: Ints, rows: Ints, effects: Floats, excess: Floats, equal: Bools) -> Bools:
    """Drop the pair that most lowers the sum of squared violations until none is left, then take back what fits."""
    count = len(starts) - 1
    kept = np.ones(count, np.bool_)

    def squared_violation(row: int, amount: float) -> float:
        return amount * amount if amount > ROW_TOLERANCE or (equal[row] and amount < -ROW_TOLERANCE) else 0.0

    def change(pair: int, direction: float) -> tuple[float, bool]:
        total, helps = 0.0, False
        for k in range(starts[pair], starts[pair + 1]):
            row = rows[k]
            before = squared_violation(row, excess[row])
            total += squared_violation(row, excess[row] + direction * effects[k]) - before
            helps |= before > 0 and direction * effects[k] * excess[row] < 0
        return total, helps

    def move(pair: int, direction: float) -> None:
        kept[pair] = direction > 0
        for k in range(starts[pair], starts[pair + 1]):
            excess[rows[k]] += direction * effects[k]

    pair = 0
    while True:
        best, least, weighed = -1, np.inf, 0
        for _ in range(count):
            if kept[pair]:
                total, helps = change(pair, -1.0)
                weighed += helps
                if helps and total < least:
                    best, least = pair, total
            pair = (pair + 1) % count
            if weighed == PAIRS_WEIGHED:
                break
        if best < 0:
            break
        move(best, -1.0)
    for pair in range(count - 1, -1, -1):
        if not kept[pair] and change(pair, 1.0)[0] <= 0:
            move(pair, 1.0)
    return kept
