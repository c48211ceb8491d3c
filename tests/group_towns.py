"""An invented town with groups of drivers, both kinds of plug and two districts."""

import json

from towns import place, write_town

_STATIONS = [
    ("abbey", 1, 1, 4, 11),
    ("bridge", 2, 1, 2, 11),
    ("castle", 4, 4, 4, 11),
    ("hub", 2, 3, 3, 22),
    ("garage", 4, 1, 2, 150),
]
_KEYS = """
[groups.resident]
[groups.visitor]
[groups.fast]
[districts]
file = "districts.geojson"
"""


def write_group_town(folder, demand="evs = 500"):
    path = write_town(folder, demand=demand, more=_KEYS)
    rows = [
        f"{name},{name.title()},{x},{y},{plugs},{kw}" for name, *at, plugs, kw in _STATIONS for x, y in [place(*at)]
    ]
    (folder / "town.csv").write_text("\n".join(["id,name,lon,lat,plugs,power_kw", *rows]), encoding="utf-8")
    lon, lat = place(2, 3)
    fast = f'add = [{{ id = "hub", name = "Hub", lon = {lon}, lat = {lat}, plugs = 1, kind = "dc", power_kw = 150 }}]'
    path.write_text(path.read_text(encoding="utf-8").replace("[demand]", f"{fast}\n[demand]"), encoding="utf-8")
    districts = [_box("West", -1, 2.5), _box("East", 2.5, 6)]
    (folder / "districts.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": districts}), "utf-8")
    return path


def _box(name, west, east):
    ring = [place(west, -1), place(east, -1), place(east, 6), place(west, 6), place(west, -1)]
    return {"type": "Feature", "properties": {"name": name}, "geometry": {"type": "Polygon", "coordinates": [ring]}}
