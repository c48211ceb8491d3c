"""An invented city of any size, written as the files that a user brings."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
import osmium
import pandas as pd

WEST, SOUTH, STEP_LON, STEP_LAT = 8.0, 50.0, 0.0014, 0.0009
"""The grid's corner, and its steps of 100 m."""
BLOCKS_PER_WAY = 5

SCENARIO = """\
name = "Invented grid"

[roads]
file = "roads.osm.pbf"

[stations]
file = "stations.csv"
invented = true

[demand]
load = 0.9
"""
EDITION_2 = "edition = 2\ngroups = { resident = {}, worker = {}, visitor = {}, fast = {} }\n"


def write_grid_city(folder: Path | str, corners: int, stations: int, *, edition_2: bool = False) -> Path:
    """Write a square street grid of about so many corners, its stations and its scenario; return the scenario."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    side = round(math.sqrt(corners))
    _write_roads(folder / "roads.osm.pbf", side)
    _stations(side, stations).to_csv(folder / "stations.csv", index=False)
    (folder / "city.toml").write_text(EDITION_2 * edition_2 + SCENARIO, encoding="utf-8")
    return folder / "city.toml"


def _write_roads(path: Path, side: int) -> None:
    """Two-way streets of 20 to 40 km/h, some without a stated speed, and a 50 km/h avenue every kilometre."""
    rng = np.random.default_rng(0)
    nodes = np.arange(1, side * side + 1).reshape(side, side)
    with osmium.SimpleWriter(str(path), overwrite=True) as writer:
        for (row, column), node in np.ndenumerate(nodes):
            location = WEST + column * STEP_LON, SOUTH + row * STEP_LAT
            writer.add_node(osmium.osm.mutable.Node(id=int(node), location=location))
        way = 0
        for word, streets in (("Street", nodes), ("Lane", nodes.T)):
            for number, street in enumerate(streets):
                for start in range(0, side - 1, BLOCKS_PER_WAY):
                    tags = {"highway": "residential", "name": f"{word} {number + 1}"}
                    if number % 10 == 5:
                        tags |= {"highway": "primary", "maxspeed": "50"}
                    elif rng.random() < 0.8:
                        tags["maxspeed"] = str(rng.choice([20, 30, 40]))
                    way += 1
                    refs = street[start : start + BLOCKS_PER_WAY + 1].tolist()
                    writer.add_way(osmium.osm.mutable.Way(id=way, nodes=refs, tags=tags))


def _stations(side: int, count: int) -> pd.DataFrame:
    """Stations of 2 to 10 plugs at random corners."""
    rng = np.random.default_rng(1)
    row, column = np.divmod(rng.choice(side * side, count, replace=False), side)
    return pd.DataFrame(
        {
            "name": [f"Invented station {k + 1}" for k in range(count)],
            "lon": (WEST + column * STEP_LON).round(7),
            "lat": (SOUTH + row * STEP_LAT).round(7),
            "plugs": rng.integers(2, 11, count),
            "power_kw": rng.choice([11, 22, 150], count, p=[0.45, 0.45, 0.1]),
        }
    )
