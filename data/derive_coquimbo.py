"""Derive data/coquimbo from the aequilibrae wheel, and invent its stations.

pip download --no-deps aequilibrae==1.7.2
python data/derive_coquimbo.py aequilibrae-1.7.2-*.whl
"""

from __future__ import annotations

import gzip
import io
import sys
import tempfile
import zipfile
from pathlib import Path

import geopandas as gpd
import networkx as nx
import numpy as np
import osmnx as ox
import pandas as pd
import shapely
from scipy.cluster.vq import kmeans2

from evagents.inputs.demand import corner_weights
from evagents.inputs.roads.roads import load_roads
from evagents.scenario import schema

HERE = Path(__file__).parent / "coquimbo"


def write_roads(links: gpd.GeoDataFrame) -> None:
    """Write the links that cars use as osmnx GraphML."""
    links = links[(links["link_type"] != "centroid_connector") & links["modes"].str.contains("c")]
    graph = nx.MultiDiGraph(crs="EPSG:4326", simplified=True)
    for link in links.itertuples():
        line = shapely.LineString(np.round(link.geometry.coords, 6))
        for node, (x, y) in ((link.a_node, line.coords[0]), (link.b_node, line.coords[-1])):
            graph.add_node(node, x=x, y=y)
        ways = [(link.a_node, link.b_node, line, link.speed_ab)]
        if link.direction == 0:
            ways.append((link.b_node, link.a_node, line.reverse(), link.speed_ba))
        for tail, head, shape, speed in ways:
            tags = {"highway": link.link_type, "length": round(link.distance, 2)}
            tags |= {"name": link.name} if isinstance(link.name, str) else {}
            tags |= {"maxspeed": f"{speed:g}"} if pd.notna(speed) else {}
            graph.add_edge(tail, head, **tags, **({"geometry": shape} if len(shape.coords) > 2 else {}))
    with tempfile.TemporaryDirectory() as folder:
        ox.save_graphml(graph, Path(folder) / "roads.graphml")
        (HERE / "roads.graphml.gz").write_bytes(gzip.compress((Path(folder) / "roads.graphml").read_bytes(), mtime=0))


def invent_stations() -> None:
    """Put 30 stations of random size on main streets, near the centres of population."""
    roads = load_roads(schema.Roads(file=HERE / "roads.graphml.gz"))
    people, _ = corner_weights(schema.Demand(load=1.0, file=HERE / "zones.geojson.gz"), roads)
    rng = np.random.default_rng(2026)
    homes = roads.xy[rng.choice(len(people), 20_000, p=people / people.sum())]
    centres = kmeans2(homes, homes[:30], iter=30, minit="matrix")[0]
    streets = roads.streets
    main = streets[streets["highway"].isin(["primary", "secondary", "tertiary"]) & (streets["name"] != "")]
    chosen = main.iloc[[np.hypot(*(roads.xy[main["tail"]] - centre).T).argmin() for centre in centres]]
    places = (
        roads.corners.iloc[chosen["tail"]].assign(street=chosen["name"].to_numpy()).sort_values("lat", ascending=False)
    )
    plugs = rng.choice([2, 4, 6, 8, 12, 16, 24], 30, p=[0.1, 0.2, 0.2, 0.2, 0.15, 0.1, 0.05])
    table = {
        "id": [f"S{number:02d}" for number in range(1, 31)],
        "name": [f"{street} (invented)" for street in places["street"]],
        "lon": places["lon"].to_numpy(),
        "lat": places["lat"].to_numpy(),
        "plugs": plugs,
        "power_kw": rng.choice([11, 22, 50], 30, p=[0.3, 0.5, 0.2]),
    }
    pd.DataFrame(table).to_csv(HERE / "invented_stations.csv", index=False)


def main(wheel: str) -> None:
    """Write the three files of the bundled city."""
    inner = zipfile.ZipFile(io.BytesIO(zipfile.ZipFile(wheel).read("aequilibrae/reference_files/coquimbo.zip")))
    with tempfile.TemporaryDirectory() as folder:
        database = inner.extract("project_database.sqlite", folder)
        write_roads(gpd.read_file(database, layer="links"))
        zones = gpd.read_file(database, layer="zones")[["zone_id", "population", "geometry"]]
    zones.geometry = shapely.transform(zones.geometry.to_numpy(), lambda points: points.round(6))
    (HERE / "zones.geojson.gz").write_bytes(gzip.compress(zones.to_json(drop_id=True).encode(), mtime=0))
    invent_stations()


if __name__ == "__main__":
    main(sys.argv[1])
