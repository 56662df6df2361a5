"""Each person's likelihood and its gradient, integrated over ability.

Ability is θ = m + u, with m its mean given the covariates, u = L·v and v standard normal. Measure k of factor f,
less its own mean given the covariates, is  r = λ·u_f + σ·ε  with  σ = exp(γ + δ·θ_f).

People are taken `LANES` at a time and every innermost loop runs over them, so that it compiles to vector code.
"""

import math

import numpy as np
from numba import njit

from estimators.core.arrays import Floats, Ints

LANES = 64
MOST_FACTORS = 3
_MODE_STEPS = 40
_MODE_TOLERANCE = 1e-4
_LOG_ROOT_TAU = 0.5 * math.log(2 * math.pi)

_compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})


@_compiled
def exp(x: float) -> float:
    """e^x to 14 digits, with x held within ±200. The C library's version would stop a loop from being vectorized."""
    x = min(max(x, -200.0), 200.0)
    twos = np.floor(x * 1.4426950408889634 + 0.5)
    t = x - twos * 0.6931471805599453
    t2 = t * t
    even = 1 + t2 * (1 / 2 + t2 * (1 / 24 + t2 * (1 / 720 + t2 * (1 / 40320 + t2 * (1 / 3628800)))))
    odd = 1 + t2 * (1 / 6 + t2 * (1 / 120 + t2 * (1 / 5040 + t2 * (1 / 362880 + t2 * (1 / 39916800)))))
    return (even + t * odd) * np.int64((np.int64(np.int32(twos)) + 1023) << 52).view(np.float64)


@_compiled
def _fill(rows: Floats, value: float) -> None:
    for row in range(rows.shape[0]):
        for i in range(LANES):
            rows[row, i] = value


@_compiled
def _abilities(root: Floats, v: Floats, u: Floats) -> None:
    for f in range(len(u)):
        for i in range(LANES):
            u[f, i] = root[f, 0] * v[0, i]
        for g in range(1, f + 1):
            entry = root[f, g]
            for i in range(LANES):
                u[f, i] += entry * v[g, i]


@_compiled
def _locate(
    block: Floats, factor_of: Ints, loadings: Floats, slopes: Floats, root: Floats, centre: Floats, spread: Floats
) -> None:
    """Newton's method for the posterior mode of v, and an upper-triangular root of the inverse curvature there.

    The first step treats the error variances as fixed, which lands near the mode. Unused factors keep their prior.
    """
    residual, seen, log_sd = block[0], block[1], block[2]
    u, pull, bend = np.empty((3, LANES)), np.empty((3, LANES)), np.empty((3, LANES))
    distance = np.empty(LANES)
    l00, l10, l11, l20, l21, l22 = root[0, 0], root[1, 0], root[1, 1], root[2, 0], root[2, 1], root[2, 2]
    for step in range(_MODE_STEPS):
        _abilities(root, centre, u)
        _fill(pull, 0.0)
        _fill(bend, 0.0)
        for k in range(len(factor_of)):
            f, loading, slope = factor_of[k], loadings[k], slopes[k]
            tilt = slope if step else 0.0
            for i in range(LANES):
                precision = seen[k, i] * exp(-log_sd[k, i] - slope * u[f, i])
                z = (residual[k, i] - loading * u[f, i]) * precision
                a = loading * precision
                b = a + tilt * z
                pull[f, i] += b * z - tilt * seen[k, i]
                bend[f, i] += max(2 * b * b - a * a, 0.25 * a * a)
        for i in range(LANES):
            h0, h1, h2 = bend[0, i], bend[1, i], bend[2, i]
            # C is the Cholesky factor of I + L'·diag(h)·L; d holds the reciprocals of its diagonal.
            d0 = 1 / math.sqrt(1 + h0 * l00 * l00 + h1 * l10 * l10 + h2 * l20 * l20)
            c10, c20 = (h1 * l10 * l11 + h2 * l20 * l21) * d0, h2 * l20 * l22 * d0
            d1 = 1 / math.sqrt(1 + h1 * l11 * l11 + h2 * l21 * l21 - c10 * c10)
            c21 = (h2 * l21 * l22 - c20 * c10) * d1
            d2 = 1 / math.sqrt(1 + h2 * l22 * l22 - c20 * c20 - c21 * c21)
            s01, s12, s02 = -c10 * d0 * d1, -c21 * d1 * d2, (c10 * c21 * d1 - c20) * d0 * d2
            spread[0, i], spread[1, i], spread[2, i] = d0, s01, s02
            spread[4, i], spread[5, i], spread[8, i] = d1, s12, d2
        for i in range(LANES):
            g0 = l00 * pull[0, i] + l10 * pull[1, i] + l20 * pull[2, i] - centre[0, i]
            g1 = l11 * pull[1, i] + l21 * pull[2, i] - centre[1, i]
            g2 = l22 * pull[2, i] - centre[2, i]
            u[0, i] = spread[0, i] * g0
            u[1, i] = spread[1, i] * g0 + spread[4, i] * g1
            u[2, i] = spread[2, i] * g0 + spread[5, i] * g1 + spread[8, i] * g2
        for i in range(LANES):
            distance[i] = u[0, i] * u[0, i] + u[1, i] * u[1, i] + u[2, i] * u[2, i]
        for f in range(3):
            for g in range(f, 3):
                for i in range(LANES):
                    centre[f, i] += spread[3 * f + g, i] * u[g, i]
        farthest = 0.0
        for i in range(LANES):
            farthest = max(farthest, distance[i])
        if step and farthest < _MODE_TOLERANCE:
            break


@_compiled
def integrate(
    residuals: Floats,
    observed: Floats,
    prior_means: Floats,
    factor_of: Ints,
    measure_parameters: Floats,
    root: Floats,
    points: Floats,
    log_weights: Floats,
    widening: float,
    first: int,
    last: int,
    log_likelihood: Floats,
    scores: Floats,
    moments: Floats,
) -> None:
    """Fill the last three arrays for the people from `first` to `last`. People are the last axis of each array.

    `measure_parameters` has the rows λ, γ and δ, and `root` is L padded with zeros to 3 by 3. `points` (set, node,
    factor, lane) and `log_weights` integrate against a standard normal. They are centred on each posterior and
    scaled to `widening` times its width; with a `widening` of 0 they stay on the prior.

    `scores` gets the derivatives by each measure's mean, then by each λ, γ and δ. `moments` gets the posterior
    means of v, of v·v' and, on the prior only, of s·v', where s is the derivative of log p(measures | u) by u.
    """
    measures, factors = len(factor_of), points.shape[2]
    loadings, levels, slopes = measure_parameters[0], measure_parameters[1], measure_parameters[2]
    block = np.empty((3, measures, LANES))
    residual, seen, log_sd = block[0], block[1], block[2]
    centre, spread = np.empty((3, LANES)), np.empty((9, LANES))
    v, u, pull = np.empty((factors, LANES)), np.empty((factors, LANES)), np.empty((factors, LANES))
    by_mean, by_level = np.empty((measures, LANES)), np.empty((measures, LANES))
    # Separate arrays, because the compiler gives up on vector code when two rows of one array might overlap.
    mean_sums, loading_sums = np.empty((measures, LANES)), np.empty((measures, LANES))
    level_sums, slope_sums = np.empty((measures, LANES)), np.empty((measures, LANES))
    moment_sums = np.empty((len(moments), LANES))
    height, top, total = np.empty(LANES), np.empty(LANES), np.empty(LANES)
    weight, kept = np.empty(LANES), np.empty(LANES)

    for start in range(first, last, LANES):
        for k in range(measures):
            for i in range(LANES):
                person = min(start + i, last - 1)
                residual[k, i], seen[k, i] = residuals[k, person], observed[k, person]
                log_sd[k, i] = levels[k] + slopes[k] * prior_means[factor_of[k], person]
        for rows in (centre, spread, mean_sums, loading_sums, level_sums, slope_sums, moment_sums):
            _fill(rows, 0.0)
        if widening:
            _locate(block, factor_of, loadings, slopes, root, centre, spread)
        for i in range(LANES):
            top[i], total[i] = -np.inf, 0.0
        for f in range(factors):
            for g in range(f, factors):
                for i in range(LANES):
                    spread[3 * f + g, i] = spread[3 * f + g, i] * widening if widening else 1.0 * (f == g)

        nodes = points[start // LANES % len(points)]
        for node in range(len(log_weights)):
            for i in range(LANES):
                height[i] = log_weights[node]
            for f in range(factors):
                for i in range(LANES):
                    v[f, i] = centre[f, i]
                for g in range(f, factors):
                    for i in range(LANES):
                        v[f, i] += spread[3 * f + g, i] * nodes[node, g, i]
                for i in range(LANES):
                    height[i] += 0.5 * (nodes[node, f, i] * nodes[node, f, i] - v[f, i] * v[f, i])
            _abilities(root, v, u)
            for k in range(measures):
                f, loading, slope = factor_of[k], loadings[k], slopes[k]
                for i in range(LANES):
                    log_sigma = log_sd[k, i] + slope * u[f, i]
                    precision = seen[k, i] * exp(-log_sigma)
                    z = (residual[k, i] - loading * u[f, i]) * precision
                    height[i] -= seen[k, i] * log_sigma + 0.5 * z * z
                    by_mean[k, i], by_level[k, i] = z * precision, z * z - seen[k, i]

            # Sums are kept relative to the highest node so far, so that none underflows.
            for i in range(LANES):
                ratio, higher = exp(-abs(height[i] - top[i])), height[i] > top[i]
                weight[i], kept[i] = (1.0 if higher else ratio), (ratio if higher else 1.0)
            for i in range(LANES):
                top[i] = max(top[i], height[i])
                total[i] = total[i] * kept[i] + weight[i]
            for k in range(measures):
                f = factor_of[k]
                for i in range(LANES):
                    a, b, at, keep = weight[i] * by_mean[k, i], weight[i] * by_level[k, i], u[f, i], kept[i]
                    mean_sums[k, i] = mean_sums[k, i] * keep + a
                    loading_sums[k, i] = loading_sums[k, i] * keep + a * at
                    level_sums[k, i] = level_sums[k, i] * keep + b
                    slope_sums[k, i] = slope_sums[k, i] * keep + b * at
            for f in range(factors):
                for i in range(LANES):
                    moment_sums[f, i] = moment_sums[f, i] * kept[i] + weight[i] * v[f, i]
                for g in range(factors):
                    row = factors * (1 + f) + g
                    for i in range(LANES):
                        moment_sums[row, i] = moment_sums[row, i] * kept[i] + weight[i] * v[f, i] * v[g, i]
            if not widening:
                _fill(pull, 0.0)
                for k in range(measures):
                    f, loading, slope = factor_of[k], loadings[k], slopes[k]
                    for i in range(LANES):
                        pull[f, i] += loading * by_mean[k, i] + slope * by_level[k, i]
                for f in range(factors):
                    for g in range(factors):
                        row = factors * (1 + factors + f) + g
                        for i in range(LANES):
                            moment_sums[row, i] = moment_sums[row, i] * kept[i] + weight[i] * pull[f, i] * v[g, i]

        count = min(LANES, last - start)
        for i in range(count):
            volume, present = total[i], 0.0
            for f in range(factors):
                volume *= spread[4 * f, i]
            for k in range(measures):
                present += seen[k, i]
            log_likelihood[start + i] = top[i] + math.log(volume) - present * _LOG_ROOT_TAU
            weight[i] = 1 / total[i]
        for row in range(len(moments)):
            for i in range(count):
                moments[row, start + i] = moment_sums[row, i] * weight[i]
        lead = 0
        for k in range(measures):
            f = factor_of[k]
            lead = lead if f == factor_of[lead] else k
            for i in range(count):
                person, level = start + i, level_sums[k, i] * weight[i]
                scores[k, person] = mean_sums[k, i] * weight[i]
                scores[measures + k, person] = loading_sums[k, i] * weight[i]
                scores[2 * measures + k, person] = level
                scores[3 * measures + k, person] = slope_sums[k, i] * weight[i] + level * prior_means[f, person]
                # The mean of a factor's first measure is m, which also moves every σ of that factor.
                scores[lead, person] += slopes[k] * level
