"""The matching program (Keele, Titiunik and Zubizarreta, equations 1 to 6) and its answer.

Treated units and controls are each numbered from 0 by their place in these arrays. Every value must be finite.
"""

from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

from estimators.core.arrays import Floats, Ints

ArrayT = TypeVar("ArrayT", Floats, Ints)


@dataclass(frozen=True)
class BySide(Generic[ArrayT]):
    """One value, or one row, for each treated unit and for each control. A code means the same on both sides."""

    treated: ArrayT
    control: ArrayT


@dataclass(frozen=True)
class Cost:
    """What a pair costs: `d + far_weight × max(0, d − far_beyond)`, and a pair with `d > caliper` is forbidden.

    `coordinates` has a row for each unit, of any width. `d` is the Euclidean distance between two rows, or its
    square if `squared`. With `sphere_radius`, the rows are points in space on a sphere of that radius about the
    origin, and `d` is the great-circle distance.
    """

    coordinates: BySide[Floats]
    squared: bool = False
    sphere_radius: float | None = None
    caliper: float | None = None
    far_beyond: float = 0.0
    far_weight: float = 0.0


@dataclass(frozen=True)
class FineBalance:
    """Equation 5: in each category, the matched treated units and controls differ in number by at most `slack`.

    With `within`, that holds inside each group, and no pair crosses from one group to another.
    """

    name: str
    categories: BySide[Ints]
    slack: int = 0
    within: BySide[Ints] | None = None


@dataclass(frozen=True)
class MeanBalance:
    """Equation 6: |Σ treated − Σ control| ≤ tolerance × pairs, over the matched units.

    With `within`, that holds inside each group, and no pair crosses from one group to another.
    """

    name: str
    values: BySide[Floats]
    tolerance: float
    within: BySide[Ints] | None = None


Balance = FineBalance | MeanBalance


@dataclass(frozen=True)
class Program:
    """Minimize Σ (cost − pair_reward) over pairs that share a code in `cells`, subject to `balance`.

    `"max_pairs"` asks for the most pairs first, and then for the least cost. A reward of 0 takes as many pairs
    of no cost as it can.
    """

    cells: BySide[Ints]
    cost: Cost
    pair_reward: float | Literal["max_pairs"]
    balance: tuple[Balance, ...] = ()


@dataclass(frozen=True)
class Obstacle:
    """Why a match is empty.

    - `cells`: no cell holds both a treated unit and a control.
    - `caliper`: every pair inside a cell is longer than the caliper.
    - `reward`: no allowed pair costs less than the reward.
    - `balance`: the constraints in `names` together allow no pair worth its cost.
    - `time_limit`: time ran out before any balanced match was found.
    """

    kind: Literal["cells", "caliper", "reward", "balance", "time_limit"]
    names: tuple[str, ...] = ()


@dataclass(frozen=True)
class Match:
    """The solver's answer. Pair `k` joins `treated[k]` to `control[k]` at `costs[k]`, far penalty included.

    `treated` ascends. `objective` is Σ (cost − pair_reward), or Σ cost under `"max_pairs"`. No match has a lower one
    than `bound` (under `"max_pairs"`, no match with as many pairs). `gap` is (objective − bound) / |objective|: 0 where
    the two are equal, and infinite where only the objective is 0. `status` is `optimal` if the gap is within the one
    asked for and, under `"max_pairs"`, the count of pairs is proven to be the most.

    `cells_without_controls` holds the codes of cells that have treated units and no control. `obstacle` is set
    exactly when there is no pair.
    """

    treated: Ints
    control: Ints
    costs: Floats
    objective: float
    bound: float
    gap: float
    status: Literal["optimal", "time_limit"]
    cells_without_controls: Ints
    obstacle: Obstacle | None = None
