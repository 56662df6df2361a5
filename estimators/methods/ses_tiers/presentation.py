"""The tables, estimates, figure and summary of a ranking."""

import numpy as np
import pandas as pd

from estimators.core.phrasing import count_of, percent
from estimators.core.result import Estimate, Figure, Table
from estimators.methods.ses_tiers.ranking import Ranking
from estimators.methods.ses_tiers.spec import TiersSpec
from estimators.methods.ses_tiers.tracts import Tracts
from estimators.output import charts

MOST_POINTS = 1000


def tier_profile(tracts: Tracts, ranking: Ranking, tiers: int, applicants: pd.DataFrame | None) -> pd.DataFrame:
    """A row for each tier, empty ones too."""
    ranked = pd.DataFrame({"index": ranking.index, "children": tracts.children})[tracts.complete]
    by_tier = ranked.groupby(
        pd.Series(pd.Categorical(ranking.tier, range(1, tiers + 1)))[tracts.complete], observed=False
    )
    profile = pd.DataFrame(
        {
            "tier": np.arange(1, tiers + 1),
            "tracts": by_tier.size().to_numpy(),
            "share": by_tier["children"].sum().to_numpy() / ranked["children"].sum(),
            "lowest_index": by_tier["index"].min().to_numpy(),
            "highest_index": by_tier["index"].max().to_numpy(),
        }
    )
    if applicants is not None:
        profile["applicants"] = np.bincount(applicants["tier"].dropna().to_numpy(int), minlength=tiers + 1)[1:]
    return profile


def tier_estimates(profile: pd.DataFrame) -> list[Estimate]:
    return [
        Estimate(term=term, group=f"tier={row['tier']}", estimate=row[column] if pd.notna(row[column]) else None)
        for term, column in [("tier_share", "share"), ("highest_index", "highest_index")]
        for row in profile.to_dict("records")
    ]


def tier_tables(
    tracts: Tracts, ranking: Ranking, profile: pd.DataFrame, applicants: pd.DataFrame | None
) -> dict[str, Table]:
    ids = tracts.ids.text()
    tiers = pd.DataFrame({"tract": ids, "index": ranking.index, "tier": pd.Series(ranking.tier, dtype="Int64")})
    percentiles = pd.concat(
        (
            pd.DataFrame({"tract": ids, "indicator": each.name, "value": each.values, "percentile": percentile})
            for each, percentile in zip(tracts.characteristics, ranking.percentiles, strict=True)
        ),
        ignore_index=True,
    )
    tables = {
        "profile": Table(
            profile,
            "The tiers",
            "Each tier's tracts, its share of the weight and its range of the index.",
            counts=() if applicants is None else ("applicants",),
            labels={"highest_index": "Highest index"},
        ),
        "tiers": Table(tiers, "Each tract's tier", "The index is the sum of a tract's percentiles."),
        "percentiles": Table(
            percentiles, "What makes each index", "A higher percentile is more advantaged, for every indicator."
        ),
    }
    if applicants is not None:
        tables["applicants"] = Table(applicants, "Applicants with their tiers", row_level=True)
    return tables


def tier_figure(tracts: Tracts, ranking: Ranking, spec: TiersSpec) -> Figure:
    points = pd.DataFrame({"index": ranking.index, "share": ranking.cumulative, "tier": ranking.tier})
    points = points[tracts.complete].drop_duplicates().sort_values("index")
    share_axis = {"format": "%", "values": np.linspace(0, 1, min(spec.tiers, 10) + 1)}
    colour = {"field": "tier", "type": "ordinal", "title": "Tier", "scale": {"scheme": "viridis"}}
    chart = {
        "data": charts.inline(points.iloc[:: 1 + len(points) // MOST_POINTS]),
        "mark": {"type": "circle", "size": 30, "opacity": 1},
        "encoding": {
            "x": {"field": "index", "type": "quantitative", "title": "Socioeconomic index"},
            "y": {"field": "share", "type": "quantitative", "title": f"{_units(spec).title()} at or below"}
            | {"axis": share_axis},
            "color": colour | {"legend": {"columns": 10}},
        },
    }
    caption = f"Each point is a tract. The tiers cut the {_units(spec)} into {spec.tiers} parts of about equal size."
    return charts.figure("Where the tiers divide the index", caption, chart)


def summarize(tracts: Tracts, profile: pd.DataFrame, spec: TiersSpec, applicants: pd.DataFrame | None) -> list[str]:
    low, high = percent(profile["share"].min()), percent(profile["share"].max())
    ranked = "" if tracts.complete.all() else " in the ranked tracts" if spec.weight else " ranked"
    sentences = [
        f"{count_of(int(tracts.complete.sum()), 'tract')} were ranked on "
        f"{count_of(len(tracts.characteristics), 'indicator')} and cut into {spec.tiers} tiers, "
        "of which tier 1 is the least advantaged.",
        f"Each tier holds {low if low == high else f'between {low} and {high}'} of the {_units(spec)}{ranked}.",
    ]
    if unranked := int((~tracts.complete).sum()):
        sentences.append(
            f"{unranked:,} of the {len(tracts.complete):,} tracts in the file lacked an indicator and got no tier."
        )
    if applicants is not None:
        sentences.append(f"Of {count_of(len(applicants), 'applicant')}, {applicants['tier'].count():,} got a tier.")
    return sentences


def _units(spec: TiersSpec) -> str:
    return "children" if spec.weight else "tracts"
