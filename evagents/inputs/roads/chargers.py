"""OpenStreetMap's charging stations as a table, from elements in the layout of Overpass's JSON."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from evagents.files.table import Table, from_frame
from evagents.inputs.roads.overpass import Element

if TYPE_CHECKING:
    from shapely import Geometry

CHARGER_TAGS = (("amenity", "charging_station"), ("man_made", "charge_point"))
"""A station, and a post of one. Where the posts are mapped, it is often they that have the sockets."""
_BOUNDS = ("bounds.minlon", "bounds.minlat", "bounds.maxlon", "bounds.maxlat")
_Index = dict[tuple[str, int], Element]


def charger_rows(source: str, elements: Iterable[Element], area: Geometry | None = None) -> Table:
    """A row per station and post: its tags, `id`, `lon` and `lat`; for ways and relations also `wkt` and `bounds.…`.

    With an `area`, only those that reach into it. Posts alone give no rows.
    """
    index: _Index = {}
    for element in elements:
        # Overpass repeats an element without its tags where it is also a part of another.
        key = element.get("type", ""), element.get("id", 0)
        index[key] = {**index.get(key, {}), **element}
    rows = []
    for (kind, number), element in index.items():
        if element.get("tags", {}).items().isdisjoint(CHARGER_TAGS) or not element.get("visible", True):
            continue
        points = _points(element, index)
        shape = _shape(points, is_way=kind == "way")
        if area is not None and not area.intersects(shape):
            continue
        lon, lat = np.mean(list(dict.fromkeys(points)) or [(np.nan, np.nan)], axis=0)
        if area is not None and kind != "node":
            lon, lat = shape.centroid.coords[0]
        row = {**element["tags"], "id": f"{kind}/{number}", "lon": lon, "lat": lat}
        if len(points) > 1:
            row |= {"wkt": shape.wkt, **dict(zip(_BOUNDS, shape.bounds, strict=True))}
        rows.append(row)
    has_station = any(CHARGER_TAGS[0] in row.items() for row in rows)
    return from_frame(source, pd.DataFrame(rows if has_station else []))


def _points(element: Element, index: _Index) -> list[tuple[float, float]]:
    """The places of a node, of a way's nodes or of a relation's members, wherever the data puts them."""
    drawn = zip_longest(element.get("geometry", ()), element.get("nodes", ()))
    own = [point or index.get(("node", node)) for point, node in drawn] or [element]
    points = [(float(point["lon"]), float(point["lat"])) for point in own if point and "lon" in point]
    for member in element.get("members", ()):
        if member.get("type") != "relation":
            points += _points(member, index) or _points(index.get((member.get("type"), member.get("ref")), {}), index)
    return points or (_points(element["center"], index) if "center" in element else [])


def _shape(points: list[tuple[float, float]], *, is_way: bool) -> Geometry:
    import shapely

    if is_way and len(points) > 3 and points[0] == points[-1]:
        return shapely.make_valid(shapely.Polygon(points))
    if is_way and len(points) > 1:
        return shapely.LineString(points)
    return shapely.MultiPoint(points).convex_hull
