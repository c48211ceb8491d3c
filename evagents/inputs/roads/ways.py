"""Raw OpenStreetMap roads as flat arrays, whichever format they came in."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from evagents.base import limits
from evagents.base.arrays import Floats, Ints
from evagents.base.errors import count
from evagents.inputs.roads import tags as meaning

Box = tuple[float, float, float, float]
"""West, south, east and north."""
WORLD: Box = (-180, -90, 180, 90)
CLIP_ADVICE = "Clip it with bbox or boundary, or download a smaller extract."


@dataclass
class Ways:
    """Roads and their points.

    Attributes
    ----------
    styles
        The distinct sets of tags that matter for driving.
    style, name
        Per way: its position in `styles`, and its name or "".
    way, node, lon, lat
        Per point, way after way: the way's position, the node's id and its place; NaN where the data lacks the node.
    pinned
        The ids of nodes that stay corners: those of deleted roads, or the ends of a layer's lines.
    places
        `name`, `place`, `lon` and `lat` of towns and their parts.
    """

    styles: list[dict[str, str]]
    style: Ints
    name: list[str]
    way: Ints
    node: Ints
    lon: Floats
    lat: Floats
    pinned: list[int]
    places: pd.DataFrame
    notes: list[str]


def place_table(rows: Sequence[tuple[str, str, float, float]] = ()) -> pd.DataFrame:
    """Named places, each once."""
    table = pd.DataFrame(rows, columns=["name", "place", "lon", "lat"])
    return table.astype({"name": str, "place": str, "lon": float, "lat": float}).drop_duplicates(ignore_index=True)


class WayCollector:
    """Takes ways and places one by one, and keeps those that reach into a box."""

    def __init__(self, source: str, box: Box) -> None:
        self._source, self._box = source, box
        self._styles: dict[tuple[tuple[str, str], ...], int] = {}
        self._names: list[str] = []
        self._places: list[tuple[str, str, float, float]] = []
        # Per way: id, version, a hash of its nodes, style and number of points.
        self._ways = array("q")
        self._node, self._lon, self._lat = array("q"), array("d"), array("d")
        self._deleted: list[list[int]] = []

    def add_deleted(self, nodes: Iterable[int]) -> None:
        self._deleted.append(list(nodes))

    def add_place(self, tags: Mapping[str, str], lon: float, lat: float) -> None:
        if tags.get("name") and tags.get("place") in meaning.PLACES:
            self._places.append((tags["name"], tags["place"], lon, lat))

    def add_way(
        self, number: int, version: int, tags: Mapping[str, str], points: Sequence[tuple[int, float, float]]
    ) -> None:
        """Points are (id, lon, lat). An id of 0 is unknown, and so is a place that is off the globe."""
        if not points:
            return
        node, lon, lat = zip(*points, strict=True)
        west, south, east, north = self._box
        located = max(lon) <= 180
        if located and (max(lon) < west or min(lon) > east or max(lat) < south or min(lat) > north):
            return
        style = tuple(item for item in tags.items() if item[0] in meaning.DRIVING_KEYS)
        shape = hash(node if node[0] else lon + lat)
        self._ways.extend((number, version, shape, self._styles.setdefault(style, len(self._styles)), len(node)))
        self._names.append(tags.get("name", ""))
        self._node.extend(node)
        self._lon.extend(lon)
        self._lat.extend(lat)
        # Ways share points and some will be dropped, so this only stops what is far past the limit.
        if len(self._node) > 3 * limits.ROAD_POINTS:
            limits.enforce(f"{self._source}: points of road", len(self._node), limits.ROAD_POINTS, CLIP_ADVICE)

    def finish(self) -> Ways:
        """Each way once, in its latest version."""
        columns = ["id", "version", "shape", "style", "points"]
        table = pd.DataFrame(np.array(self._ways, dtype=np.int64).reshape(-1, 5), columns=columns)
        outdated = table["version"] < table.groupby("id")["version"].transform("max")
        repeated = table.duplicated(["id", "version", "shape"])
        way = np.repeat(np.arange(len(table)), table["points"])
        kept = ~(outdated | repeated).to_numpy()[way]
        node, lon, lat = (np.asarray(values)[kept] for values in (self._node, self._lon, self._lat))
        unknown = ~((np.abs(lon) <= 180) & (np.abs(lat) <= 90))
        lon[unknown] = lat[unknown] = np.nan

        notes = []
        if gone := len(self._deleted) + int(outdated.sum()):
            notes.append(f"{self._source}: left out {count(gone, 'road')} marked as deleted or replaced.")
        if len(node) and not node.any():
            node = pd.factorize(lon + 1j * lat)[0] + 1
            notes.append(f"{self._source} has no node ids, so roads were joined where their points coincide.")
        styles, style = [dict(tags) for tags in self._styles], table["style"].to_numpy()
        junctions = [number for nodes in self._deleted for number in nodes]
        return Ways(styles, style, self._names, way[kept], node, lon, lat, junctions, place_table(self._places), notes)
