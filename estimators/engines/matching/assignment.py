"""The relaxed program: a plain assignment in each cell, in which each unit has a price for being matched."""

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints
from estimators.engines.matching import simplex
from estimators.engines.matching.costs import cost_ceiling
from estimators.engines.matching.deadline import Deadline
from estimators.engines.matching.pricing import UNLIMITED, CheapestPairs, Pricer
from estimators.engines.matching.subproblems import Pairs, Subproblem

CANDIDATES = 32
NEAREST = 8
OFFERS = 4
QUOTA = 8
STEPS_BETWEEN_CHECKS = 20_000_000


class PricedAssignment:
    """Minimizes Σ (cost + treated price + control price) over a few candidate pairs a unit, renewed by pricing.

    `value` is the priced cost of the present matching. `least_costs` is each treated unit's cheapest allowed pair,
    `typical_cost` sets the scale of tolerances, and no allowed pair costs more than `ceiling`.
    """

    def __init__(self, subproblem: Subproblem, reward: float | None, deadline: Deadline) -> None:
        treated, controls = subproblem.treated_count, len(subproblem.units.control)
        self.pricer = Pricer(subproblem, deadline.context)
        self.alpha, self.beta = np.zeros(treated), np.zeros(controls)
        self.treated_prices, self.control_prices = np.zeros(treated), np.zeros(controls)
        self.value, self._deadline = 0.0, deadline
        self._candidates = np.zeros((treated, CANDIDATES), np.int64), np.zeros((treated, CANDIDATES))
        self._counts = np.zeros(treated, np.int64)
        self._tree: tuple[Ints, Floats, Ints] = (
            np.full((treated, 4), -1),
            np.zeros((treated, 2)),
            np.full((controls, 2), -1),
        )

        nearest = self.pricer.cheapest(self.alpha, self.beta, below=np.inf, each=NEAREST)
        self.least_costs = nearest.reduced[:, 0]
        # Those nearest the border choose first, so that few must give way later. Going along it is four times slower.
        self.pricer.order = np.argsort(self.least_costs, kind="stable")
        self.ceiling = max(cost_ceiling(subproblem.cost), 0.0)
        positive = nearest.costs[nearest.costs > 1e-12 * self.ceiling]
        typical = float(np.median(positive)) if len(positive) else self.ceiling or reward or 1.0
        self.typical_cost = min(typical, reward or np.inf)
        self._admit(nearest)
        self._admit(self.pricer.cheapest(self.alpha, self.beta, below=np.inf, each=OFFERS, quota=OFFERS))

    @property
    def pairs(self) -> Pairs:
        """The present matching, which is one even in the middle of a solve."""
        mates, costs = self._tree[0][:, simplex.MATE], self._tree[1][:, simplex.MATE]
        treated = (mates >= 0).nonzero()[0]
        return Pairs(treated, mates[treated], costs[treated])

    def solve(self, prices: Floats) -> None:
        """Find the best matching among the candidates. `prices` has the treated units' first."""
        self._set_prices(prices)
        self._pivot()

    def start(self, prices: Floats) -> None:
        """Go some way toward the best matching, even if time is up."""
        self._set_prices(prices)
        self._pivot_briefly()

    def prove(self, within: float, unless_below: float = -np.inf) -> float:
        """Bring in better pairs until a bound over all pairs is `within` this much of `value`, and return it.

        Gives up, with −∞, once `value` is under `unless_below`.
        """
        quota = QUOTA
        while self.value >= unless_below:
            offers = self.pricer.cheapest(self.alpha, self.beta, below=-2 * self._tolerance, each=OFFERS, quota=quota)
            # Lowering each alpha by its unit's worst violation makes the duals feasible for every pair.
            shortfall = -float(offers.reduced[offers.control[:, 0] >= 0, 0].sum())
            bound = self.value - shortfall
            if shortfall:
                self._admit(offers)
                self._pivot()
            if shortfall <= within and offers.complete:
                return bound
            quota = UNLIMITED if shortfall <= within else QUOTA
        return -np.inf

    def pair_up(self, chosen: Bools) -> Pairs:
        """The best matching of the chosen units: all of them, unless the caliper forbids."""
        self.solve(np.where(chosen, -1, 2) * (self.ceiling + self.typical_cost))
        self.prove(0.0)
        return self.pairs

    def _admit(self, offers: CheapestPairs) -> None:
        simplex.admit(offers.control, offers.costs, *self._candidates, self._counts, self.beta)

    def _set_prices(self, prices: Floats) -> None:
        self.treated_prices, self.control_prices = prices[: len(self.alpha)], prices[len(self.alpha) :]
        self._tolerance = 1e-11 * self.typical_cost + 1e-13 * float(np.abs(prices).max())

    def _pivot(self) -> None:
        self._deadline.check()
        while not self._pivot_briefly():
            self._deadline.check()

    def _pivot_briefly(self) -> bool:
        duals = self.alpha, self.beta, self.treated_prices, self.control_prices
        arguments = (*self._candidates, self._counts, *self._tree, *duals, self._tolerance, STEPS_BETWEEN_CHECKS)
        is_optimal = simplex.pivot(self.pricer.order, *arguments)
        self.value = float((self.alpha + self.treated_prices).sum() + (self.beta + self.control_prices).sum())
        return is_optimal
