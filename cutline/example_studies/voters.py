"""An election office's files for a city and its suburb, with an assessor's house sales and the county's map.

The people and the sales are those of `geo-match`'s own example.
"""

import io
import zipfile
from typing import Any

import numpy as np
import pandas as pd
import shapefile
from pyproj import CRS, Transformer

from estimators.methods.geo_match.simulate import EFFECT, simulate_border, simulated_border

STATE_PLANE = "EPSG:2289"
ELECTION_DAY = pd.Timestamp("2008-11-04")
# How far each municipality reaches beyond the line between them, in feet.
REACH = 15_000


def simulate(seed: int = 0) -> tuple[dict[str, bytes], str]:
    """The files by name, and a sentence that gives the truth."""
    rng, tables = np.random.default_rng([seed, 1]), simulate_border(seed=seed)
    to_feet = Transformer.from_crs("OGC:CRS84", STATE_PLANE)
    files = {
        "voters.txt": _voter_file(tables["voters"], rng).to_csv(sep="\t", header=False, index=False).encode(),
        "history.csv": _history(tables["voters"], rng).to_csv(index=False).encode(),
        "sales.csv": _sales(tables["sales"], to_feet, rng).to_csv(index=False).encode(),
        "municipalities.zip": _map(
            np.column_stack(to_feet.transform(*np.transpose(simulated_border()["coordinates"])))
        ),
    }
    return (
        files,
        f"A ballot initiative in the city of Lakeport raises its turnout by {100 * EFFECT:.0f} percentage points.",
    )


def _voter_file(voters: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """It also holds people who have died or moved away."""
    birthday = [ELECTION_DAY - pd.DateOffset(years=age) for age in range(voters["age"].max() + 1)]
    born = pd.DatetimeIndex(birthday)[voters["age"]] - pd.to_timedelta(rng.integers(364, size=len(voters)), "D")
    rows = voters[["voter", "sex", "lat", "lon"]].assign(born=born.strftime("%m/%d/%Y"), status="Active")
    gone = rows.sample(frac=0.04, random_state=rng).assign(status="Cancelled")
    rows = pd.concat([rows, gone.assign(voter=gone["voter"] + len(voters))])
    return rows.assign(voter=rows["voter"].map("{:09}".format))[["voter", "status", "sex", "born", "lat", "lon"]]


def _history(voters: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each vote cast, so whoever never voted is not in it."""
    past, earlier = voters["past_votes"], rng.random(len(voters)) < 0.5
    cast: dict[str, Any] = {
        "GEN2004": (past == 2) | ((past == 1) & earlier),
        "GEN2006": (past == 2) | ((past == 1) & ~earlier),
        "PRI2008": rng.random(len(voters)) < 0.1 + 0.1 * past,
        "GEN2008": voters["voted"] == 1,
    }
    rows = pd.concat(
        pd.DataFrame({"VoterID": voters["voter"][voted], "Election": name}) for name, voted in cast.items()
    )
    return rows.assign(Method=rng.choice(["Polls", "Absentee"], len(rows), p=[0.8, 0.2])).sort_values(
        "VoterID", kind="stable"
    )


def _sales(sales: pd.DataFrame, to_feet: Transformer, rng: np.random.Generator) -> pd.DataFrame:
    """Transfers within a family are recorded at a token price."""
    x, y = np.round(to_feet.transform(sales["lon"].to_numpy(), sales["lat"].to_numpy()), 1)
    is_token = rng.random(len(sales)) < 0.08
    price = sales["price"].where(~is_token, 100).map("${:,}".format)
    return pd.DataFrame({"X": x, "Y": y, "Sale Price": price, "Conveyance": np.where(is_token, "Family", "Market")})


def _map(line: np.ndarray) -> bytes:
    """A zipped shapefile, in which the city is two features. Its rings run clockwise."""
    east, north = np.array([REACH, 0]), np.array([0, REACH])
    line = np.vstack([line[0] - east, line, line[-1] + east])
    middle = len(line) // 2
    shapes = [
        ("Lakeport", [*part[::-1], part[0] + north, part[-1] + north]) for part in (line[: middle + 1], line[middle:])
    ]
    shapes.append(("Fairfield", [*line, line[-1] - north, line[0] - north]))
    parts = {suffix: io.BytesIO() for suffix in ("shp", "shx", "dbf")}
    with shapefile.Writer(shp=parts["shp"], shx=parts["shx"], dbf=parts["dbf"]) as writer:
        writer.field("NAME", "C", 40)
        for name, ring in shapes:
            writer.poly([[(float(x), float(y)) for x, y in [*ring, ring[0]]]])
            writer.record(name)
    # In place of today's date, so that the file is the same on any day.
    parts["dbf"].getbuffer()[1:4] = bytes([108, 11, 4])
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo("municipalities.prj"), CRS(STATE_PLANE).to_wkt("WKT1_ESRI"))
        for suffix, part in parts.items():
            archive.writestr(zipfile.ZipInfo(f"municipalities.{suffix}"), part.getvalue())
    return file.getvalue()
