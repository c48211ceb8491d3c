"""Group Coquimbo's zones into districts, and invent a network of AC and DC stations for the demo with groups.

python data/invent_network.py
"""

from __future__ import annotations

import gzip
import io
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2

from evagents.base.arrays import Floats
from evagents.inputs.demand import corner_weights
from evagents.inputs.roads.roads import Roads, load_roads
from evagents.scenario import schema

HERE = Path(__file__).parent / "coquimbo"
LAST_ZONE_OF_COQUIMBO = 60
ZONES = {
    "Las Compañías": [64, 65, *range(91, 102), *range(121, 128), 130, 131, 133],
    "La Serena Centro": [74, 75, 79, *range(106, 110), 112, 113],
    "La Florida": [61, *range(84, 91), *range(116, 121), 128, 129],
    "Avenida del Mar": [*range(68, 72), 73, 80, 81],
    "La Pampa": [62, 63, 66, 67, 72, 76, 77, 78, 82, 83, *range(102, 106), 110, 111, 114, 115, 132],
    "Tierras Blancas": [*range(7, 12), 16, 17, *range(41, 47)],
    "Peñuelas": [*range(12, 16), 18, 19, 20, 26, 27, 28, 47, 48],
    "Coquimbo Centro": [25, 29, 31, 33, 34, *range(37, 41), 49, 50, *range(57, 61)],
    "Sindempart": [4, 30, 32, 35, 36, *range(51, 57)],
    "Pan de Azúcar": [1, 2, 3, 5, 6, *range(21, 25)],
}
"""Each group of zones is named after a neighbourhood in it."""
AC_SITES, DC_SITES = 150, 8


def write_districts() -> gpd.GeoDataFrame:
    """Join the zones."""
    zones = gpd.read_file(io.BytesIO(gzip.decompress((HERE / "zones.geojson.gz").read_bytes()))).set_index("zone_id")
    names = pd.Series({zone: name for name, members in ZONES.items() for zone in members})
    assert sorted(names.index) == sorted(zones.index)
    zones = zones.loc[names.index].assign(name=names)
    zones["town"] = np.where(zones.index <= LAST_ZONE_OF_COQUIMBO, "Coquimbo", "La Serena")
    districts = zones.dissolve("name", aggfunc={"town": "first"}, sort=False).reset_index()
    (HERE / "districts.geojson.gz").write_bytes(gzip.compress(districts.to_json(drop_id=True).encode(), mtime=0))
    return districts


def sites_near(homes: Floats, number: int, roads: Roads, kinds_of_street: list[str]) -> pd.DataFrame:
    """Corners of named streets of these kinds, near the centres of `number` clusters of homes, from north to south."""
    starts = pd.DataFrame(homes).drop_duplicates().to_numpy()[:number]
    centres = kmeans2(homes, starts, iter=30, minit="matrix")[0]
    streets = roads.streets[roads.streets["highway"].isin(kinds_of_street) & (roads.streets["name"] != "")]
    chosen = streets.iloc[[np.hypot(*(roads.xy[streets["tail"]] - centre).T).argmin() for centre in centres]]
    sites = roads.corners.iloc[chosen["tail"]].assign(name=[f"{street} (invented)" for street in chosen["name"]])
    return sites.drop_duplicates("node").sort_values("lat", ascending=False)[["name", "lon", "lat"]]


def invent_stations(districts: gpd.GeoDataFrame) -> None:
    """Small AC stations among the homes, and a few DC stations on main roads."""
    roads = load_roads(schema.Roads(file=HERE / "roads.graphml.gz"))
    people, _ = corner_weights(schema.Demand(file=HERE / "zones.geojson.gz"), roads)
    rng = np.random.default_rng(2026)
    homes = roads.xy[rng.choice(len(people), 20_000, p=people / people.sum())]
    slow = sites_near(homes, AC_SITES, roads, ["primary", "secondary", "tertiary", "residential"])
    slow = slow.assign(
        id=[f"A{number:03d}" for number in range(1, len(slow) + 1)],
        kind="ac",
        plugs=rng.choice([2, 4, 6], len(slow), p=[0.55, 0.35, 0.1]),
        power_kw=rng.choice([7.4, 11, 22], len(slow), p=[0.2, 0.4, 0.4]),
    )
    fast = sites_near(homes, DC_SITES, roads, ["primary", "secondary"])
    fast = fast.assign(
        id=[f"D{number}" for number in range(1, len(fast) + 1)],
        kind="dc",
        plugs=rng.choice([1, 2, 4], len(fast), p=[0.3, 0.55, 0.15]),
        power_kw=np.resize([150, 50], len(fast)),
    )
    stations = pd.concat([slow, fast], ignore_index=True)
    points = gpd.GeoDataFrame(geometry=gpd.points_from_xy(stations["lon"], stations["lat"]), crs=districts.crs)
    stations["town"] = points.sjoin(districts)["town"]
    columns = ["id", "name", "lon", "lat", "plugs", "power_kw", "kind", "town"]
    stations[columns].to_csv(HERE / "invented_network.csv", index=False)


if __name__ == "__main__":
    invent_stations(write_districts())
