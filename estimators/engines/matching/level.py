"""One step of a level bundle method (Brännlund, Kiwiel and Lindberg 1995), which climbs a concave function."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from estimators.core.arrays import Floats

# In radii. A level that takes a longer step than this counts as out of reach.
FARTHEST_STEP = 1e4


@dataclass(frozen=True)
class Step:
    """`move` is None if even the least rise is out of reach. `weights` are positive on the cuts in the way."""

    move: Floats | None
    rise: float
    weights: Floats


def level_step(slopes: Floats, margins: Floats, lowest: Floats, radii: Floats, rise: float, least_rise: float) -> Step:
    """The shortest `move ≥ lowest` for which every `margins + slopes @ move` is at least `rise`.

    The rise is halved until the move lies within the ellipsoid of `radii`. A radius of 0 holds a coordinate still.
    """
    # A coordinate that is at its bound, and that no cut would raise, stays there.
    moving = np.flatnonzero((radii > 0) & ((lowest < 0) | (slopes > 0).any(axis=0)))
    bounded = np.flatnonzero(np.isfinite(lowest[moving]))
    bounds = np.zeros((len(bounded), len(moving)))
    bounds[np.arange(len(bounded)), bounded] = 1
    walls = np.vstack([slopes[:, moving] * radii[moving], bounds])
    floors = (lowest[moving] / radii[moving])[bounded]
    while True:
        rise = max(rise, least_rise)
        direction, weights = _least_distance(walls, np.append(rise - margins, floors))
        if direction is not None and (rise == least_rise or direction @ direction <= 1):
            move = np.zeros(len(radii))
            move[moving] = direction * radii[moving]
            return Step(np.maximum(move, lowest), rise, weights[: len(margins)])
        if rise == least_rise:
            return Step(None, rise, weights[: len(margins)])
        rise /= 2


def _least_distance(walls: Floats, heights: Floats) -> tuple[Floats | None, Floats]:
    """The shortest `x` with `walls @ x ≥ heights`, and the walls' weights (Lawson and Hanson 1974, chapter 23)."""
    system = np.column_stack([walls, heights])
    lengths = np.maximum(np.linalg.norm(system, axis=1), 1e-150)
    system /= lengths[:, None]
    try:
        weights, miss = nnls(system.T, np.append(np.zeros(walls.shape[1]), 1), maxiter=20 * len(system))
    except RuntimeError:
        # Ending the climb here leaves the bound weaker, and no less valid.
        return None, np.zeros(len(system))
    return None if miss < 1 / FARTHEST_STEP else (weights @ system)[:-1] / miss**2, weights / lengths
