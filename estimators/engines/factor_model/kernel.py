"""Each person's likelihood and its gradient, integrated over ability.

Ability is θ = m + u, with m its mean given the covariates, u = L·v and v standard normal. Measure k of factor f,
less its own mean given the covariates, is  r = λ·u_f + σ·ε  with  σ = exp(γ + δ·θ_f). A score at a floor or a
ceiling says only that r lies beyond it, so the normal's tail stands in place of its density (Tobin 1958).

People are taken `LANES` at a time, and every innermost loop runs over them so that it compiles to vector code.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from estimators.core.arrays import Floats, Ints
from estimators.core.jit import compiled

LANES = 128
MOST_FACTORS = 3
_MODE_STEPS = 40
_MODE_TOLERANCE = 1e-3
_LOG_ROOT_TAU = 0.5 * math.log(2 * math.pi)
_EXP_LIMIT = 200.0
# Scores at a limit are taken in whole vectors, of at most this many.
_VECTOR = 8
# Mills' ratio, the normal's tail beyond x over its density at x, is y times this polynomial in y = 4/(4 + x).
_MILLS = (
    Chebyshev.interpolate(lambda y: math.sqrt(math.pi / 2) * erfcx((4 / y - 4) / math.sqrt(2)) / y, 17, domain=(0, 1))
    .convert(kind=Polynomial)
    .coef
)

_compiled = compiled(error_model="numpy", fastmath={"contract"})
_inlined = compiled(error_model="numpy", fastmath={"contract"}, forceinline=True)


@_compiled
def exp(x: float) -> float:
    """e^x to 11 digits, with x held within ±200. The C library's version would stop a loop from being vectorized."""
    x = min(max(x, -_EXP_LIMIT), _EXP_LIMIT)
    twos = np.rint(x * 1.4426950408889634)
    t = x - twos * 0.6931471805599453
    t2 = t * t
    low = (1 + t) + t2 * (1 / 2 + t * (1 / 6))
    high = (1 / 24 + t * (1 / 120)) + t2 * ((1 / 720 + t * (1 / 5040)) + t2 * (1 / 40320 + t * (1 / 362880)))
    return (low + t2 * t2 * high) * np.int64((np.int64(np.int32(twos)) + 1023) << 52).view(np.float64)


@_inlined
def log(x: float) -> float:
    """The logarithm of a positive x, to 12 decimals, in a form that can be vectorized."""
    bits = np.float64(x).view(np.int64)
    twos = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa between √½ and √2
    mantissa = np.int64(bits - (twos << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    s2 = s * s
    series = 1 + s2 * (1 / 3 + s2 * (1 / 5 + s2 * (1 / 7 + s2 * (1 / 9 + s2 * (1 / 11 + s2 * (1 / 13))))))
    return np.int32(twos) * 0.6931471805599453 + 2 * s * series


@_inlined
def normal_tail(t: float) -> tuple[float, float]:
    """The log of the chance that a standard normal exceeds t, and the hazard: its density at t over that chance."""
    y = 4 / (4 + abs(t))
    y2, even, odd = y * y, 0.0, 0.0
    for power in range(len(_MILLS) - 2, -1, -2):
        even, odd = even * y2 + _MILLS[power], odd * y2 + _MILLS[power + 1]
    mills, log_density = y * (even + y * odd), -0.5 * t * t - _LOG_ROOT_TAU
    density = exp(log_density)
    rest = mills if t > 0 else 1 - density * mills
    return log(rest) + (log_density if t > 0 else 0.0), (1.0 if t > 0 else density) / rest


@_compiled
def _scratch(rows: int) -> Floats:
    """Rows that start on a cache line, so that no vector load straddles two."""
    memory = np.empty(rows * LANES + 8)
    skip = -(np.int64(memory.ctypes.data) // 8) % 8
    return memory[skip : skip + rows * LANES].reshape(rows, LANES)


@_compiled
def _fill(rows: Floats, value: float) -> None:
    flat = rows.reshape(rows.size)
    for i in range(len(flat)):
        flat[i] = value


@_compiled
def _load(source: Floats, start: int, count: int, rows: Floats) -> None:
    """Lanes past the last person repeat the first."""
    for row in range(len(rows)):
        for i in range(count):
            rows[row, i] = source[row, np.uint64(start + i)]
        for i in range(count, LANES):
            rows[row, i] = source[row, start]


@_compiled
def _store(rows: Floats, scale: Floats, target: Floats, start: int, count: int) -> None:
    for row in range(len(rows)):
        for i in range(count):
            target[row, np.uint64(start + i)] = rows[row, i] * scale[i]


@_compiled
def _list_censored(
    sides: Floats,
    start: int,
    people: int,
    residual: Floats,
    log_sd: Floats,
    bounds: Ints,
    model: Floats,
    counts: Ints,
    places: Ints,
    terms: Floats,
) -> None:
    """Pack each factor's scores at a limit together, so that only they pay for a tail.

    `places` (factor, 2, score) gets each one's measure and lane. `terms` (factor, 5, score) gets its r, λ, log σ at
    u = 0, δ and side, with the sign of the first two turned at a floor, which makes it a ceiling.
    """
    for f in range(len(counts)):
        count = 0
        for k in range(bounds[f], bounds[f + 1]):
            for i in range(people):
                side = sides[k, np.uint64(start + i)]
                if side:
                    places[f, 0, count], places[f, 1, count] = k, i
                    terms[f, 0, count], terms[f, 1, count] = side * residual[k, i], side * model[0, k]
                    terms[f, 2, count], terms[f, 3, count], terms[f, 4, count] = log_sd[k, i], model[1, k], side
                    count += 1
        counts[f] = count


@_inlined
def _tails(
    f: int,
    count: int,
    places: Ints,
    terms: Floats,
    u: Floats,
    t: Floats,
    precision: Floats,
    tail: Floats,
    hazard: Floats,
) -> None:
    """Fill the last four arrays for factor f's scores at a limit: how many σ the limit lies beyond the expected
    score, 1/σ, and what `normal_tail` gives."""
    for e in range(count):
        t[e] = u[f, np.uint64(places[f, 1, e])]
    whole = (count + _VECTOR - 1) // _VECTOR * _VECTOR
    for e in range(whole):
        precision[e] = exp(-terms[f, 2, e] - terms[f, 3, e] * t[e])
        t[e] = (terms[f, 0, e] - terms[f, 1, e] * t[e]) * precision[e] * (e < count)
    for e in range(whole):
        tail[e], hazard[e] = normal_tail(t[e])


@_compiled
def _locate(
    residual: Floats,
    seen: Floats,
    log_sd: Floats,
    bounds: Ints,
    model: Floats,
    root: Floats,
    counts: Ints,
    places: Ints,
    terms: Floats,
    centre: Floats,
    spread: Floats,
) -> None:
    """Newton's method for the posterior mode of v, and a lower-triangular root of the inverse curvature there.

    The first step treats the error variances as fixed, which lands near the mode. Unused factors keep their prior.
    """
    u, pull, bend, move = _scratch(3), _scratch(3), _scratch(3), _scratch(3)
    room = terms.shape[2]
    t, tail_precision, tail, hazard = np.zeros(room), np.empty(room), np.empty(room), np.empty(room)
    l00, l10, l11, l20, l21, l22 = root[0, 0], root[1, 0], root[1, 1], root[2, 0], root[2, 1], root[2, 2]
    for step in range(_MODE_STEPS):
        for i in range(LANES):
            v0, v1, v2 = centre[0, i], centre[1, i], centre[2, i]
            u[0, i], u[1, i], u[2, i] = l00 * v0, l10 * v0 + l11 * v1, l20 * v0 + l21 * v1 + l22 * v2
        _fill(pull, 0.0)
        _fill(bend, 0.0)
        for f in range(len(bounds) - 1):
            for k in range(bounds[f], bounds[f + 1]):
                loading, slope = model[0, k], model[1, k]
                tilt = slope if step else 0.0
                for i in range(LANES):
                    precision = seen[k, i] * exp(-log_sd[k, i] - slope * u[f, i])
                    z = (residual[k, i] - loading * u[f, i]) * precision
                    a = loading * precision
                    b = a + tilt * z
                    pull[f, i] += b * z - tilt * seen[k, i]
                    bend[f, i] += max(2 * b * b - a * a, 0.25 * a * a)
            if counts[f]:
                _tails(f, counts[f], places, terms, u, t, tail_precision, tail, hazard)
                for e in range(counts[f]):
                    tilt, a = terms[f, 3, e] if step else 0.0, terms[f, 1, e] * tail_precision[e]
                    b = a + tilt * t[e]
                    curvature = min(max(hazard[e] * (hazard[e] - t[e]), 0.0), 1.0) * b * b
                    pull[f, places[f, 1, e]] += hazard[e] * b
                    bend[f, places[f, 1, e]] += max(curvature + hazard[e] * tilt * (a + b), 0.25 * curvature)
        for i in range(LANES):
            h0, h1, h2 = bend[0, i], bend[1, i], bend[2, i]
            # I + L'·diag(h)·L = C·C' with C upper triangular, and d holds the reciprocals of its diagonal.
            d2 = 1 / math.sqrt(1 + h2 * l22 * l22)
            c12, c02 = h2 * l21 * l22 * d2, h2 * l20 * l22 * d2
            d1 = 1 / math.sqrt(1 + h1 * l11 * l11 + h2 * l21 * l21 - c12 * c12)
            c01 = (h1 * l10 * l11 + h2 * l20 * l21 - c02 * c12) * d1
            d0 = 1 / math.sqrt(1 + h0 * l00 * l00 + h1 * l10 * l10 + h2 * l20 * l20 - c02 * c02 - c01 * c01)
            spread[0, i], spread[3, i], spread[4, i] = d0, -c01 * d0 * d1, d1
            spread[6, i], spread[7, i], spread[8, i] = (c01 * c12 * d1 - c02) * d0 * d2, -c12 * d1 * d2, d2
        for i in range(LANES):
            g0 = l00 * pull[0, i] + l10 * pull[1, i] + l20 * pull[2, i] - centre[0, i]
            g1 = l11 * pull[1, i] + l21 * pull[2, i] - centre[1, i]
            g2 = l22 * pull[2, i] - centre[2, i]
            move[0, i] = spread[0, i] * g0 + spread[3, i] * g1 + spread[6, i] * g2
            move[1, i], move[2, i] = spread[4, i] * g1 + spread[7, i] * g2, spread[8, i] * g2
        unsettled = 0
        for i in range(LANES):
            m0, m1, m2 = move[0, i], move[1, i], move[2, i]
            centre[0, i] += spread[0, i] * m0
            centre[1, i] += spread[3, i] * m0 + spread[4, i] * m1
            centre[2, i] += spread[6, i] * m0 + spread[7, i] * m1 + spread[8, i] * m2
            unsettled += m0 * m0 + m1 * m1 + m2 * m2 > _MODE_TOLERANCE
        if step and not unsettled:
            break


@_compiled
def _place_nodes(
    root: Floats, widening: float, centre: Floats, spread: Floats, u_centre: Floats, u_spread: Floats
) -> None:
    """A node z stands at v = centre + spread·z. This widens the spread, and gives the same map for u = L·v."""
    for f in range(MOST_FACTORS):
        for g in range(f + 1):
            scale, fixed = (widening, 0.0) if widening and f < len(root) else (0.0, 1.0 * (f == g))
            for i in range(LANES):
                spread[3 * f + g, i] = spread[3 * f + g, i] * scale + fixed
    for f in range(len(root)):
        for g in range(f + 1):
            entry = root[f, g]
            for i in range(LANES):
                u_centre[f, i] += entry * centre[g, i]
            for h in range(g + 1):
                for i in range(LANES):
                    u_spread[3 * f + h, i] += entry * spread[3 * g + h, i]


@_compiled
def integrate(
    values: Floats,
    exact: Floats,
    sides: Floats,
    means: Floats,
    bounds: Ints,
    model: Floats,
    root: Floats,
    points: Floats,
    log_weights: Floats,
    changes: Ints,
    widening: float,
    first: int,
    last: int,
    log_likelihood: Floats,
    scores: Floats,
    moments: Floats,
) -> None:
    """Fill the last three arrays for the people from `first` to `last`. People are the last axis of each array.

    `exact` is 1 for a score that is present and not at a limit. `sides` is 1 at a ceiling and −1 at a floor, where
    `values` holds the limit; it has no rows if nobody is at one.

    `means` is each measure's given the covariates, and for a factor's first measure that is m. Factor f has the
    measures from `bounds[f]` to `bounds[f + 1]`. `model` has the rows λ, δ and γ, and `root` is L padded with zeros
    to 3 by 3. The next four arguments are those of `nodes.Nodes`.

    `scores` gets the derivatives by each measure's mean, then by each λ, γ and δ. `moments` gets the posterior means
    of v, of v·v' and, on the prior only, of s·v', where s is the slope of log p(measures | u) in u.
    """
    measures, factors, count = len(values), points.shape[2], len(log_weights)
    # Separate arrays, because the compiler gives up on vector code when two rows of one array might overlap.
    residual, seen, log_sd, pull = _scratch(measures), _scratch(measures), _scratch(measures), _scratch(measures)
    mean, sums_0, sums_1, sums_2 = _scratch(measures), _scratch(measures), _scratch(measures), _scratch(measures)
    v_sums, v_0_sums, v_1_sums, v_2_sums = _scratch(factors), _scratch(factors), _scratch(factors), _scratch(factors)
    centre, spread, u_centre, u_spread, path_sums = _scratch(3), _scratch(9), _scratch(3), _scratch(9), _scratch(9)
    v, u, tilt, heights, pending = _scratch(3), _scratch(3), _scratch(3), _scratch(3), _scratch(3)
    top, total, share, constant = _scratch(1)[0], _scratch(1)[0], _scratch(1)[0], _scratch(1)[0]
    room = LANES * measures if len(sides) else 0
    counts, places, terms = (
        np.zeros(factors, np.int64),
        np.empty((factors, 2, room), np.int64),
        np.zeros((factors, 5, room)),
    )
    t, precision, tail, hazard = np.zeros(room), np.empty(room), np.empty(room), np.empty(room)
    second, third = min(1, factors - 1), factors - 1
    # A first sweep finds a height to measure the others from, so that none underflows: the centre's, or the highest.
    middle = np.argmax(log_weights)
    probes = (middle, middle + 1) if widening else (0, count)

    for start in range(first, last, LANES):
        people, nodes = min(LANES, last - start), points[start // LANES % len(points)]
        for source, rows in ((values, residual), (exact, seen), (means, mean)):
            _load(source, start, people, rows)
        for f in range(factors):
            for k in range(bounds[f], bounds[f + 1]):
                lead, slope, level = bounds[f], model[1, k], model[2, k]
                for i in range(LANES):
                    residual[k, i] -= mean[k, i]
                    log_sd[k, i] = level + slope * mean[lead, i]
        for rows in (centre, spread, u_centre, u_spread, v, tilt, heights, pending, path_sums):
            _fill(rows, 0.0)
        for rows in (sums_0, sums_1, sums_2, v_sums, v_0_sums, v_1_sums, v_2_sums):
            _fill(rows, 0.0)
        if room:
            _list_censored(sides, start, people, residual, log_sd, bounds, model, counts, places, terms)
        if widening:
            _locate(residual, seen, log_sd, bounds, model, root, counts, places, terms, centre, spread)
        _place_nodes(root[:factors], widening, centre, spread, u_centre, u_spread)
        for i in range(LANES):
            top[i], total[i], constant[i] = -np.inf, 0.0, 0.0
        # Σ log σ is `constant` + `tilt`·u. From here `log_sd` holds log(1/σ²) at u = 0, with no weight for a gap.
        for f in range(factors):
            for k in range(bounds[f], bounds[f + 1]):
                slope = model[1, k]
                for i in range(LANES):
                    constant[i] += seen[k, i] * (log_sd[k, i] + _LOG_ROOT_TAU)
                    tilt[f, i] += seen[k, i] * slope
                    log_sd[k, i] = -2 * log_sd[k, i] - (1 - seen[k, i]) * 1e9

        for probing in (True, False):
            begin, end = probes if probing else (0, count)
            for node in range(begin, end):
                # u_f depends on a node's first f + 1 coordinates only, so a grid's neighbours share most of the work.
                for f in range(0 if node == begin else changes[node], factors):
                    a, b, c = 3 * f, 3 * f + 1, 3 * f + 2
                    for i in range(LANES):
                        z0, z1, z2, own = (
                            nodes[node, 0, i],
                            nodes[node, second, i],
                            nodes[node, third, i],
                            nodes[node, f, i],
                        )
                        v_f = centre[f, i] + spread[a, i] * z0 + spread[b, i] * z1 + spread[c, i] * z2
                        u_f = u_centre[f, i] + u_spread[a, i] * z0 + u_spread[b, i] * z1 + u_spread[c, i] * z2
                        v[f, i], u[f, i], heights[f, i] = v_f, u_f, 0.5 * (own * own - v_f * v_f) - tilt[f, i] * u_f
                    for k in range(bounds[f], bounds[f + 1]):
                        loading, slope = model[0, k], 2 * model[1, k]
                        for i in range(LANES):
                            error = residual[k, i] - loading * u[f, i]
                            weighted = error * exp(log_sd[k, i] - slope * u[f, i])
                            pull[k, i] = weighted
                            heights[f, i] -= 0.5 * error * weighted
                    if counts[f]:
                        _tails(f, counts[f], places, terms, u, t, precision, tail, hazard)
                        for e in range(counts[f]):
                            measure, lane = np.uint64(places[f, 0, e]), np.uint64(places[f, 1, e])
                            pull[measure, lane] = terms[f, 4, e] * hazard[e] * precision[e]
                            heights[f, lane] += tail[e]
                log_weight = log_weights[node]
                if probing:
                    for i in range(LANES):
                        top[i] = max(top[i], heights[0, i] + heights[1, i] + heights[2, i] + log_weight)
                    continue
                for i in range(LANES):
                    height = heights[0, i] + heights[1, i] + heights[2, i] + log_weight - top[i]
                    weight = exp(height) * (height > -_EXP_LIMIT)
                    total[i] += weight
                    pending[0, i] += weight
                    pending[1, i] += weight
                    pending[2, i] += weight

                # A factor's terms are added once, with the weight of all the nodes that shared them. `pull` is
                # error/σ², or ±hazard/σ at a limit, and every score is linear in its means when multiplied by 1, u
                # and u².
                for f in range(changes[node + 1] if node + 1 < end else 0, factors):
                    for k in range(bounds[f], bounds[f + 1]):
                        for i in range(LANES):
                            weighted, u_f = pending[f, i] * pull[k, i], u[f, i]
                            sums_0[k, i] += weighted
                            sums_1[k, i] += weighted * u_f
                            sums_2[k, i] += weighted * u_f * u_f
                        for g in range(0 if widening else factors):
                            loading, slope = model[0, k], model[1, k]
                            for i in range(LANES):
                                squared = (residual[k, i] - loading * u[f, i]) * pull[k, i] - seen[k, i]
                                s = loading * pull[k, i] + slope * squared
                                path_sums[factors * f + g, i] += pending[f, i] * s * v[g, i]
                    for i in range(LANES):
                        weighted, pending[f, i] = pending[f, i] * v[f, i], 0.0
                        v_sums[f, i] += weighted
                        v_0_sums[f, i] += weighted * v[0, i]
                        v_1_sums[f, i] += weighted * v[1, i]
                        v_2_sums[f, i] += weighted * v[2, i]

        for i in range(people):
            log_likelihood[start + i] = (
                top[i] - constant[i] + math.log(total[i] * spread[0, i] * spread[4, i] * spread[8, i])
            )
        for i in range(LANES):
            share[i] = 1 / total[i]
        _store(v_sums, share, moments, start, people)
        for g, sums in enumerate((v_0_sums, v_1_sums, v_2_sums)):
            for f in range(g, factors):
                for row in (factors * (1 + f) + g, factors * (1 + g) + f):
                    _store(sums[f : f + 1], share, moments[row:], start, people)
        if not widening:
            _store(path_sums[: factors**2], share, moments[factors * (1 + factors) :], start, people)
        # With z² = (r − λ·u)·pull, the derivatives by γ and δ are the means of z² − 1 and of (z² − 1)·θ.
        # A tail has no 1/σ before it, and so no −1.
        by_level, by_slope = log_sd, sums_2
        for f in range(factors):
            lead, l0, l1, l2 = bounds[f], root[f, 0], root[f, 1], root[f, 2]
            for i in range(LANES):
                u[f, i] = l0 * v_sums[0, i] + l1 * v_sums[second, i] + l2 * v_sums[third, i]
            for k in range(bounds[f], bounds[f + 1]):
                loading, slope = model[0, k], model[1, k]
                for i in range(LANES):
                    level = residual[k, i] * sums_0[k, i] - loading * sums_1[k, i] - seen[k, i] * total[i]
                    sloped = residual[k, i] * sums_1[k, i] - loading * sums_2[k, i] - seen[k, i] * u[f, i]
                    by_level[k, i], by_slope[k, i] = level, sloped + level * mean[lead, i]
                # m also moves every σ of its factor.
                for i in range(LANES):
                    sums_0[lead, i] += slope * by_level[k, i]
        for block, sums in enumerate((sums_0, sums_1, by_level, by_slope)):
            _store(sums, share, scores[block * measures :], start, people)
