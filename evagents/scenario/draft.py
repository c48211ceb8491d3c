"""The commented scenario that `evagents init` writes."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from evagents.scenario.presets import PRESETS
from evagents.scenario.write import portable_path

_KEYS = {
    "roads": [
        ("file", '"roads.osm.pbf"', ".osm.pbf, .osm, Overpass JSON or GraphML"),
        ("place", '"Heidelberg, Germany"', "in place of a file: download from OpenStreetMap"),
        ("bbox", "[8.6, 49.37, 8.73, 49.44]", "west, south, east, north: clips a file, or downloads"),
        ("speed_factor", "0.8", "on the speed limits; below 1 for traffic"),
        ("footpaths", "true", "walks also use the map's paths and pedestrian zones"),
    ],
    "stations": [
        ("file", '"stations.csv"', "name, lon, lat, plugs, power_kw; or a public register; else OpenStreetMap's"),
        ("crs", '"EPSG:25832"', "if the file's x and y are not lon and lat"),
        ("min_power_kw", "7", "leave out slower plugs"),
    ],
    "demand": [
        ("evs", "6000", "electric cars on the whole map; or by year: { 2026 = 6000, 2030 = 20000 }"),
        ("public_share", "0.3", "of their energy that comes from public plugs; else by no_driveway"),
        ("land_use", "true", "from the map's homes, workplaces and shops; or the path of another extract"),
        ("no_driveway", '"buildings"', "the share of homes without parking: an estimate, a number or a column"),
        ("file", '"population.tif"', "points, cells, polygons or a raster; else buildings, or all corners alike"),
        ("column", '"population"', "the weights, if the file has several columns"),
        ("crs", '"EPSG:3035"', "if the file's x and y are not lon and lat"),
    ],
    "districts": [
        ("file", '"districts.gpkg"', "polygons, for results by district"),
        ("admin_level", "8", "in place of a file: the map's own borders"),
        ("column", '"name"', "their names"),
        ("ours", '["North", "South"]', "count and build only in these; else in all"),
    ],
    "plan": [
        ("sites", '["car-parks", "kerbside"]', 'where new stations may go; or candidates = "sites.csv"'),
        ("currency", '"EUR"', "with your own costs below; the assumed ones are US dollars"),
    ],
}
_MONEY = """
# Your own sums, in place of the assumed ones; see docs/money.md. These examples are invented.
# [plan.products]
# kerbside = { power_kw = 11, plug_cost = 6000, site_cost = 5000 }
# hub = { power_kw = 150, plug_cost = 70000, site_cost = 30000 }
# [tariffs]
# ac = { per_kwh = 0.49 }
# dc = { per_kwh = 0.69 }
# [finance]
# vat = 0.19
# energy_cost_per_kwh = 0.25"""
_NO_PLACE = {"extract", "roads", "map", "export", "osm", "planet", "streets", "network", "graph", "city", "data"}
_WHO = {
    "resident": "park overnight on AC",
    "worker": "park for a shift on AC",
    "visitor": "park for an errand on AC",
    "fast": "charge on DC and leave",
}


def first_draft(folder: Path, values: Mapping[str, object], kinds: Sequence[str], missing: Sequence[str]) -> str:
    """A commented scenario with these values by dotted key, and the preset groups that charge on these kinds."""
    name = str(values.get("roads.place") or _place_in(values.get("roads.file")) or "My city").split(",")[0]
    lines = [
        "# Run with: evagents run THIS_FILE --out results",
        "# Paths are relative to this file. Every key is described in docs/scenario.md.",
        *(f"# TO DO: {_one_line(sentence)}" for sentence in missing),
        "edition = 2",
        f"name = {_literal(name, folder)}",
    ]
    for section, keys in _KEYS.items():
        lines += ["", f"[{section}]"]
        for key, example, note in keys:
            value = values.get(f"{section}.{key}")
            text = f"{key} = {_literal(value, folder)}" if value else f"# {key} = {example}"
            lines.append(f"{text:<40}  # {note}")
    lines += [
        _MONEY,
        "",
        "# The drivers; see docs/drivers.md. Give a group its part of the public energy with share = 0.5.",
    ]
    for group, preset in PRESETS.items():
        text = f"[groups.{group}]" if preset.kind in kinds else f"# [groups.{group}]"
        lines.append(f"{text:<40}  # {_WHO[group]}")
    return "\n".join(lines) + "\n"


def _place_in(file: object) -> str:
    """The place in a name such as "isle-of-man-latest.osm.pbf", if there is one."""
    words = re.split(r"[-_ ]+", Path(str(file or "")).name.split(".")[0].lower())
    words = [word for word in words if word.isalpha() and word != "latest"]
    return "" if _NO_PLACE & set(words) else " ".join(words).title()


def _literal(value: object, folder: Path) -> str:
    value = portable_path(value.resolve(), folder) if isinstance(value, Path) else value
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]+", " ", text)
