"""Small simulated studies, and short ways to run and read them."""

import numpy as np
import pandas as pd
from rdrobust import rdrobust

import estimators


def study(size=1500, decimals=None, seed=0):
    rng = np.random.default_rng(seed)
    x = 15 * rng.normal(size=size)
    x = x if decimals is None else x.round(decimals)
    z1, z2 = rng.normal(size=(2, size))
    d = (rng.random(size) < 0.2 + 0.6 * (x >= 0)).astype(float)
    y = 3 + d + x / 15 + (x / 25) ** 2 + z1 + rng.normal(size=size)
    columns = {"w": rng.uniform(0.5, 2, size), "school": rng.integers(0, 60, size), "g": rng.choice(["a", "b"], size)}
    return pd.DataFrame({"x": x, "y": y, "d": d, "z1": z1, "z2": z2, **columns})


def rd(frame, **fields):
    return estimators.run("rd", **{"dataset": frame, "running": "x", "outcomes": ["y"], **fields})


def oracle(frame, **fields):
    names = {"treatment": "fuzzy", "covariates": "covs", "bandwidth": "h", "bias_bandwidth": "b", "cutoff": "c"}
    return rdrobust("y", "x", data=frame, **{names.get(name, name): value for name, value in fields.items()})


def codes(result):
    return {notice.code for notice in result.warnings}


def message(result, code):
    return " ".join(notice.message for notice in result.warnings if notice.code == code)


def numbers(result, group="all"):
    """The conventional and bias-corrected estimates, each with its standard error."""
    rows = [result.find(term, group) for term in ("effect", "effect_robust")]
    return np.array([[row.estimate, row.std_error] for row in rows])
