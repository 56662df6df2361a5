"""The figure of where the tiers divide the index."""

import numpy as np
import pandas as pd

from estimators.core.result import Figure
from estimators.methods.ses_tiers.data import Tracts
from estimators.methods.ses_tiers.estimate import TractRanking
from estimators.methods.ses_tiers.spec import TiersSpec
from estimators.output import charts

# More tracts than this are thinned evenly, to keep the figure small.
MOST_POINTS = 1000


def draw_figures(spec: TiersSpec, tracts: Tracts, ranking: TractRanking) -> dict[str, Figure]:
    """Plot each tract's index against the share at or below it, coloured by tier."""
    points = pd.DataFrame({"index": ranking.index, "share": ranking.cumulative, "tier": ranking.tier})
    points = points[tracts.complete].drop_duplicates().sort_values("index")
    share_title = f"{spec.units.title()} at or below"
    share_axis = {"format": "%", "values": np.linspace(0, 1, min(spec.tiers, 10) + 1)}
    colour = {"field": "tier", "type": "ordinal", "title": "Tier", "scale": {"scheme": "viridis"}}
    chart = {
        "data": charts.inline(points.iloc[:: 1 + len(points) // MOST_POINTS]),
        "mark": {"type": "circle", "size": 30, "opacity": 1},
        "encoding": {
            "x": charts.quantitative("index", "Socioeconomic index"),
            "y": charts.quantitative("share", share_title, axis=share_axis),
            "color": colour | {"legend": {"columns": 10}},
        },
    }
    caption = f"Each point is a tract. The tiers cut the {spec.units} into {spec.tiers} parts of about equal size."
    return {"tiers": charts.figure("Where the tiers divide the index", caption, chart, draws=())}
