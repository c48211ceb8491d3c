"""The invented town with AC and DC stations and groups of drivers."""

import geopandas as gpd
import pandas as pd
import shapely
from towns import place, write_town

SITES = [
    ("hub", "Hub", 0, 4, 2, 150.0, "dc"),
    ("abbey", "Abbey", 1, 1, 2, 11.0, "ac"),
    ("dock", "Dock", 4, 4, 6, 22.0, "ac"),
    ("dock", "Dock", 4, 4, 2, 50.0, "dc"),
    ("mill", "Mill", 4, 1, 4, 22.0, "ac"),
]
GROUPS = "[groups.resident]\nshare = 0.5\n[groups.visitor]\nshare = 0.2\n[groups.fast]\nshare = 0.3\n"


def write_mixed_town(folder, demand="evs = 200", more="", groups=GROUPS, **columns):
    town = write_town(folder, demand=demand, more=f"{groups}\n{more}")
    rows = [(site, name, *place(column, row), *rest) for site, name, column, row, *rest in SITES]
    table = pd.DataFrame(rows, columns=["id", "name", "lon", "lat", "plugs", "power_kw", "kind"])
    table.assign(**columns).to_csv(folder / "town.csv", index=False)
    return town


def block(west, south, east, north):
    """A rectangle by the grid's columns and rows."""
    return shapely.box(*place(west, south), *place(east, north))


def write_districts(path, shapes, crs="EPSG:4326", column="name"):
    """`shapes` are pairs of a name and a polygon."""
    names, polygons = zip(*shapes, strict=True)
    gpd.GeoDataFrame({column: names}, geometry=list(polygons), crs="EPSG:4326").to_crs(crs).to_file(path)
    return path
