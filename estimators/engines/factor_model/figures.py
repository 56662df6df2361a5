"""Figures 5 and 6: the distribution of ability that the fitted model implies."""

from itertools import combinations

import numpy as np
import pandas as pd

from estimators.core.result import Figure
from estimators.engines.factor_model.fit import MeasurementFit
from estimators.output import charts

_GRID = 81
_SIMULATED = 1000


def ability_figures(fit: MeasurementFit, seed: int) -> dict[str, Figure]:
    """Each ability's density, and draws of each pair. There are none if the fit did not converge."""
    if not fit.converged:
        return {}
    factors, random = fit.measures.factors, np.random.default_rng(seed)
    means = fit.evaluation.prior_means[:, random.integers(fit.measures.people, size=_SIMULATED)]
    simulated = means + fit.evaluation.parameters.root @ random.standard_normal(means.shape)
    simulated = fit.measures.in_user_units(simulated)
    figures = {charts.figure_name("ability", factor): _density(fit, f) for f, factor in enumerate(factors)}
    for f, g in combinations(range(len(factors)), 2):
        figures[charts.figure_name("abilities", factors[f], factors[g])] = _scatter(fit, simulated, f, g)
    return figures


def _axis(fit: MeasurementFit, f: int) -> dict[str, object]:
    measures = fit.measures
    title = f"Ability '{measures.factors[f]}', in units of '{measures.names[measures.leads[f]]}'"
    return {"type": "quantitative", "title": title, "scale": {"zero": False}, "axis": {"tickCount": 8}}


def _density(fit: MeasurementFit, f: int) -> Figure:
    """A mixture of normals, one for each value of the covariates."""
    measures, sd = fit.measures, np.linalg.norm(fit.evaluation.parameters.root[f])
    means = np.quantile(fit.evaluation.prior_means[f], (np.arange(200) + 0.5) / 200)
    grid = means.mean() + np.linspace(-4, 4, _GRID) * np.hypot(sd, means.std())
    density = np.exp(-0.5 * ((grid[:, None] - means) / sd) ** 2).mean(axis=1) / (sd * np.sqrt(2 * np.pi))
    centre, scale = measures.centres[measures.leads[f]], measures.scales[measures.leads[f]]
    chart = {
        "data": charts.inline(pd.DataFrame({"ability": centre + scale * grid, "density": density / scale})),
        "mark": {"type": "area", "fillOpacity": 0.25, "line": {"color": charts.BLUE}},
        "encoding": {
            "x": {"field": "ability", **_axis(fit, f)},
            "y": {"field": "density", "type": "quantitative", "title": "Density"},
        },
    }
    caption = "The distribution that the fitted model implies for these people, free of the measures' noise."
    return charts.figure(f"Distribution of the ability '{measures.factors[f]}'", caption, chart, draws=())


def _scatter(fit: MeasurementFit, simulated: np.ndarray, f: int, g: int) -> Figure:
    chart = {
        "data": {"values": [{"first": first, "second": second} for first, second in simulated[[f, g]].T.tolist()]},
        "mark": {"type": "circle", "size": 18, "opacity": 0.45},
        "encoding": {"x": {"field": "first", **_axis(fit, f)}, "y": {"field": "second", **_axis(fit, g)}},
    }
    caption = f"{_SIMULATED:,} draws from the fitted model. No point is a real person."
    factors = fit.measures.factors
    return charts.figure(f"The abilities '{factors[f]}' and '{factors[g]}' together", caption, chart, draws=())
