"""The network simplex method for an assignment in which any unit may stay single.

This is the alternating-basis form (Barr, Glover and Klingman 1977), which cannot cycle. A control hangs from its
`OWNER`, and a treated unit from its `FALLBACK`: the control that it would take on losing its `MATE`. The value −1
is the root, and means single. The duals make each arc of that tree tight, and are optimal once

    alpha[i] + beta[j] ≤ cost[i, j],    alpha[i] ≤ −price[i],    beta[j] ≤ −price[j].

The tree stays feasible when prices or candidate pairs change, so each solve starts from the last.
"""

import numpy as np

from estimators.core.arrays import Floats, Ints
from estimators.core.jit import compiled

# Columns of the treated units' links, and of their link costs. Siblings share a fallback.
MATE, FALLBACK, NEXT_SIBLING, LAST_SIBLING = range(4)
# Columns of the controls' links.
OWNER, FIRST_CHILD = range(2)


@compiled
def pivot(
    order: Ints,
    candidates: Ints,
    candidate_costs: Floats,
    candidate_counts: Ints,
    treated: Ints,
    link_costs: Floats,
    controls: Ints,
    alpha: Floats,
    beta: Floats,
    treated_prices: Floats,
    control_prices: Floats,
    tolerance: float,
    budget: int,
) -> bool:
    """Pivot until the matching is optimal among the candidates (True) or `budget` steps are spent (False).

    The treated units take their turns in `order`.
    """
    stack = np.empty(len(alpha), np.int64)

    def hang(i: int, j: int) -> None:
        """Make `j` the fallback of `i`."""
        after, before = treated[i, NEXT_SIBLING], treated[i, LAST_SIBLING]
        if before >= 0:
            treated[before, NEXT_SIBLING] = after
        elif treated[i, FALLBACK] >= 0:
            controls[treated[i, FALLBACK], FIRST_CHILD] = after
        if after >= 0:
            treated[after, LAST_SIBLING] = before
        after = -1
        if j >= 0:
            after = controls[j, FIRST_CHILD]
            controls[j, FIRST_CHILD] = i
            if after >= 0:
                treated[after, LAST_SIBLING] = i
        treated[i, FALLBACK], treated[i, NEXT_SIBLING], treated[i, LAST_SIBLING] = j, after, -1

    def hand_over(j: int, taker: int) -> None:
        """Give `j` to `taker`. Each unit that loses its mate takes its fallback, and falls back on what it lost."""
        i = controls[j, OWNER]
        controls[j, OWNER] = taker
        while i >= 0 and i != taker:
            lost, gained = treated[i, MATE], treated[i, FALLBACK]
            treated[i, MATE] = gained
            if gained < 0:
                break
            link_costs[i, MATE], link_costs[i, FALLBACK] = link_costs[i, FALLBACK], link_costs[i, MATE]
            hang(i, lost)
            loser = controls[gained, OWNER]
            controls[gained, OWNER] = i
            i = loser

    def spread(j: int, sought: int) -> int:
        """Set the duals of all that hangs from control `j`, and count the steps. Gives up, with −1, at `sought`."""
        stack[0], size, steps = j, 1, 0
        while size:
            size -= 1
            parent = stack[size]
            i = controls[parent, FIRST_CHILD]
            while i >= 0:
                alpha[i] = link_costs[i, FALLBACK] - beta[parent]
                mate = treated[i, MATE]
                if mate == sought:
                    return -1
                beta[mate] = link_costs[i, MATE] - alpha[i]
                stack[size] = mate
                size += controls[mate, FIRST_CHILD] >= 0
                steps += 1
                i = treated[i, NEXT_SIBLING]
        return steps

    for j in range(len(beta)):
        i = controls[j, OWNER]
        if i < 0 or treated[i, FALLBACK] < 0:
            beta[j] = -control_prices[j] if i < 0 else link_costs[i, MATE] + treated_prices[i]
            spread(j, -1)
    for i in range(len(alpha)):
        if treated[i, FALLBACK] < 0:
            alpha[i] = -treated_prices[i]

    improved = True
    while improved:
        improved = False
        for j in range(len(beta)):
            if beta[j] + control_prices[j] > tolerance:
                hand_over(j, -1)
                beta[j] = -control_prices[j]
                budget -= spread(j, -1)
                improved = True
        for i in order:
            while True:
                best, least = -1, -treated_prices[i]
                for k in range(candidate_counts[i]):
                    value = candidate_costs[i, k] - beta[candidates[i, k]]
                    if value < least:
                        best, least = k, value
                budget -= candidate_counts[i]
                if least >= alpha[i] - tolerance:
                    break
                improved = True
                j, own = candidates[i, best] if best >= 0 else -1, treated[i, MATE]
                # Mostly `j` becomes the fallback. If it hangs from `i` that would close a cycle, and `i` takes it.
                steps = -1
                if own >= 0 and own != j:
                    beta[own] = link_costs[i, MATE] - least
                    steps = spread(own, j)
                if steps >= 0:
                    hang(i, j)
                    link_costs[i, FALLBACK], alpha[i] = candidate_costs[i, best], least
                else:
                    hand_over(j, i)
                    treated[i, MATE], link_costs[i, MATE] = j, candidate_costs[i, best]
                    beta[j] = link_costs[i, MATE] - alpha[i]
                    steps = spread(j, -1)
                budget -= steps
        if budget < 0:
            break
    return not improved


@compiled
def admit(
    offered: Ints,
    offered_costs: Floats,
    candidates: Ints,
    candidate_costs: Floats,
    candidate_counts: Ints,
    beta: Floats,
) -> None:
    """Add the offered pairs to the candidates. In a full row, each takes the place of the dearest."""
    for i in range(len(offered)):
        for k in range(offered.shape[1]):
            if offered[i, k] < 0:
                break
            place = candidate_counts[i]
            if place < candidates.shape[1]:
                candidate_counts[i] += 1
            else:
                dearest = -np.inf
                for other in range(candidates.shape[1]):
                    value = candidate_costs[i, other] - beta[candidates[i, other]]
                    if value > dearest:
                        place, dearest = other, value
            candidates[i, place], candidate_costs[i, place] = offered[i, k], offered_costs[i, k]
