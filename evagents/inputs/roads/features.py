"""What OpenStreetMap holds besides the roads: buildings, shops, car parks, paths and borders, as one table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from evagents.inputs.roads.ways import Box

if TYPE_CHECKING:
    from evagents.inputs.roads.overpass import Element

PLACE_KEYS = ("shop", "office", "craft", "amenity", "tourism", "leisure")
AREA_KEYS = ("building", "landuse", *PLACE_KEYS)
"""An object with one of these keys is kept; so are ways with `highway`, and borders."""
_COLUMNS = [
    *AREA_KEYS,
    *("name", "building:levels", "house", "highway", "foot", "access", "motorroad", "admin_level", "boundary"),
    *("parking", "capacity", "fee", "park_ride"),
]
MARGIN_DEGREES = 0.03
"""An object is kept if it begins this near to the map."""

Tags = Mapping[str, str]


def is_area(tags: Tags) -> bool:
    """Whether a relation is one that is kept."""
    if tags.get("boundary") == "administrative":
        return "name" in tags and "admin_level" in tags
    return tags.get("type") == "multipolygon" and any(key in tags for key in AREA_KEYS)


class FeatureCollector:
    """Takes objects one by one. Lines come as WKB, which osmium writes far faster than Python can read points."""

    def __init__(self) -> None:
        self.has_read = False
        self._points: list[tuple[Tags, float, float]] = []
        self._lines: list[tuple[Tags, bytes]] = []
        self._areas: list[tuple[Tags, list[bytes]]] = []
        self._seen: set[tuple[str, int]] = set()

    def add_point(self, tags: Tags, lon: float, lat: float) -> None:
        self._points.append((tags, lon, lat))

    def add_line(self, tags: Tags, line: bytes) -> None:
        self._lines.append((tags, line))

    def add_area(self, tags: Tags, members: list[bytes | None]) -> None:
        """A relation, unless the data lacks one of its ways, as it does for the neighbours of an extract."""
        if members and None not in members:
            self._areas.append((tags, list(filter(None, members))))

    def add_elements(self, elements: Iterable[Element]) -> None:
        """The objects of one reply of Overpass. Replies may overlap."""
        index: dict[tuple[str, int], Element] = {}
        for element in elements:
            key = element.get("type", ""), element.get("id", 0)
            index[key] = {**index.get(key, {}), **element}
        for key, element in index.items():
            if key in self._seen or not element.get("tags") or not element.get("visible", True):
                continue
            self._seen.add(key)
            tags = {name: str(value) for name, value in element["tags"].items()}
            is_kept = any(name in tags for name in AREA_KEYS)
            if key[0] == "node" and is_kept and "lon" in element:
                self.add_point(tags, float(element["lon"]), float(element["lat"]))
            elif key[0] == "way" and (is_kept or "highway" in tags) and (line := _line(element, index)):
                self.add_line(tags, line)
            elif key[0] == "relation" and is_area(tags):
                ways = [member for member in element.get("members", ()) if member.get("type") == "way"]
                self.add_area(tags, [_line(index.get(("way", way.get("ref")), {}) | way, index) for way in ways])
        self.has_read = True

    def finish(self) -> pd.DataFrame:
        """A row per object: its tags, "" where it has none, and its `shape` as WKB. Closed ways are polygons."""
        import shapely

        points = shapely.points(np.array([place for _, *place in self._points], dtype=float).reshape(-1, 2))
        lines = shapely.from_wkb(np.array([line for _, line in self._lines], dtype=object))
        is_path = np.array(["highway" in tags for tags, _ in self._lines], dtype=bool)
        is_ring = shapely.is_closed(lines) & (shapely.get_num_points(lines) > 3) & ~is_path
        corners, ring = shapely.get_coordinates(lines[is_ring], return_index=True)
        if is_ring.any():
            lines[is_ring] = shapely.polygons(shapely.linearrings(corners, indices=ring))
        areas = [shapely.build_area(shapely.multilinestrings(shapely.from_wkb(ways))) for _, ways in self._areas]
        shapes = np.concatenate([points, lines, np.array(areas, dtype=object)])
        tags = [row[0] for rows in (self._points, self._lines, self._areas) for row in rows]
        table = pd.DataFrame(tags, columns=_COLUMNS, dtype=object).fillna("").astype(str)
        return table.assign(shape=shapely.to_wkb(shapes))[~shapely.is_empty(shapes)].reset_index(drop=True)


def is_near(lon: float, lat: float, box: Box) -> bool:
    west, south, east, north = box
    margin = MARGIN_DEGREES
    return west - margin <= lon <= east + margin and south - margin <= lat <= north + margin


def _line(way: Element, index: Mapping[tuple[str, int], Element]) -> bytes | None:
    """A way as WKB, wherever the data puts its points; None if one is missing."""
    import shapely

    drawn = zip_longest(way.get("geometry", ()), way.get("nodes", ()))
    points = [point or index.get(("node", node), {}) for point, node in drawn]
    if len(points) < 2 or not all("lon" in point for point in points):
        return None
    return bytes(shapely.LineString([(float(point["lon"]), float(point["lat"])) for point in points]).wkb)
