"""Small invented towns, written as the files that users bring."""

from xml.sax.saxutils import quoteattr

import numpy as np
import pandas as pd
from pyproj import Geod

import evagents as ev

WEST, SOUTH, DLON, DLAT = 8.0, 50.0, 0.007, 0.0045
"""The grid's corner, and its steps of about 500 m."""
STATIONS = [("Abbey", 1, 1, 2), ("Brücke", 4, 1, 4), ("Castle", 1, 4, 3), ("Dock", 4, 4, 6)]


def place(column, row):
    return round(WEST + column * DLON, 7), round(SOUTH + row * DLAT, 7)


def node(column, row):
    return 1000 + 100 * row + column


def metres(one, other):
    return Geod(ellps="WGS84").inv(*one, *other)[2]


def grid(side=6, **tags):
    """Nodes by id, and ways as (nodes, tags). A spur at each of the four bends keeps it a corner."""
    nodes = {node(c, r): place(c, r) for c in range(side) for r in range(side)}
    tags = {"highway": "residential", "maxspeed": "30", **tags}
    ways = [([node(c, r) for c in range(side)], {**tags, "name": f"Row {r}"}) for r in range(side)]
    ways += [([node(c, r) for r in range(side)], {**tags, "name": f"Column {c}"}) for c in range(side)]
    for k, (c, r) in enumerate([(0, 0), (0, side - 1), (side - 1, 0), (side - 1, side - 1)], 1):
        nodes[k] = place(c + (0.1 if c else -0.1), r)
        ways.append(([k, node(c, r)], tags))
    return nodes, ways


def osm_xml(nodes, ways, node_tags=None, ways_first=False):
    def tagged(tags):
        return "".join(f"<tag k={quoteattr(k)} v={quoteattr(v)}/>" for k, v in tags.items() if v is not None)

    points = [
        f'<node id="{k}" version="1" lon="{lon}" lat="{lat}">{tagged((node_tags or {}).get(k, {}))}</node>'
        for k, (lon, lat) in sorted(nodes.items())
    ]
    lines = [
        f'<way id="{k}" version="1">' + "".join(f'<nd ref="{ref}"/>' for ref in refs) + f"{tagged(tags)}</way>"
        for k, (refs, tags) in enumerate(ways, 1)
    ]
    body = "\n".join(lines + points if ways_first else points + lines)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<osm version="0.6">\n{body}\n</osm>\n'


def station_table(stations=STATIONS):
    rows = [(name, *place(column, row), plugs, 22.0) for name, column, row, plugs in stations]
    return pd.DataFrame(rows, columns=["name", "lon", "lat", "plugs", "power_kw"])


def write_town(folder, stations=STATIONS, side=6, demand="load = 0.9", more="", name="town"):
    (folder / "roads.osm").write_text(osm_xml(*grid(side)), encoding="utf-8")
    station_table(stations).to_csv(folder / f"{name}.csv", index=False)
    text = (
        f'name = "{name}"\n[roads]\nfile = "roads.osm"\n[stations]\nfile = "{name}.csv"\n[demand]\n{demand}\n{more}\n'
    )
    (folder / f"{name}.toml").write_text(text, encoding="utf-8")
    return folder / f"{name}.toml"


def load(town, **changes):
    """Load with changed keys, written with two underscores for the dot."""
    return ev.load(town, changes={key.replace("__", "."): value for key, value in changes.items()})


def minutes(city, corner, station=0):
    return city.system.travel_min[city.corners.index.get_loc(corner), station]


def said(city, text):
    return any(text in warning for warning in city.warnings)


def write_raster(path, values, corner, steps, crs):
    import rasterio

    transform = rasterio.Affine(steps[0], 0, corner[0], 0, -steps[1], corner[1])
    shape = {"height": len(values), "width": len(values[0]), "count": 1, "dtype": "float32"}
    with rasterio.open(path, "w", driver="GTiff", crs=crs, transform=transform, nodata=9999, **shape) as raster:
        raster.write(np.array(values, dtype="float32"), 1)
