"""A city's roads, from a file, a download or a graph."""

from __future__ import annotations

import datetime
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely

from evagents.base.arrays import Floats, Ints, ratio
from evagents.base.errors import InputError
from evagents.files.cache import Prepared, cached, fingerprint
from evagents.files.source import existing, sha256
from evagents.inputs.geography import LONLAT, Plane, read_boundary
from evagents.inputs.roads import download, osm
from evagents.inputs.roads.graphs import prepare_graph, read_graphml
from evagents.routing.paths import Network
from evagents.scenario import schema


class Roads:
    """Corners that can all reach each other, and the directed streets between them.

    Attributes
    ----------
    corners
        `node`, `lon` and `lat`, by position.
    streets
        `tail` and `head` (positions of corners), `minutes`, `length_m`, `stoppable`, `highway` and `name`.
    key
        A hash of the corners and the streets' shapes.
    """

    def __init__(self, prepared: Prepared, speed_factor: float, key: str, *, from_graph: bool = False) -> None:
        tables, self.notes = prepared
        self.corners, self.key, self.from_graph = tables["corners"], key, from_graph
        self.streets = tables["streets"].assign(minutes=tables["streets"]["minutes"] / speed_factor)
        self.network = Network(
            len(self.corners), *(self.streets[name].to_numpy() for name in ("tail", "head", "minutes"))
        )

    @cached_property
    def plane(self) -> Plane:
        return Plane(self.corners["lon"].to_numpy(), self.corners["lat"].to_numpy())

    @cached_property
    def xy(self) -> Floats:
        """The corners in metres."""
        return self.plane.xy(self.corners["lon"], self.corners["lat"])

    @cached_property
    def lines(self) -> Any:
        """The streets' shapes in lon/lat."""
        return shapely.from_wkb(self.streets["line"].to_numpy())

    @cached_property
    def tree(self) -> Any:
        """A k-d tree of the corners in metres."""
        from scipy.spatial import KDTree

        return KDTree(self.xy)

    @cached_property
    def stoppable(self) -> Ints:
        """The streets that a charger could stand on; all of them if there is no such street."""
        allowed = self.streets["stoppable"].to_numpy()
        return np.flatnonzero(allowed if allowed.any() else ~allowed)

    @cached_property
    def _kerbs(self) -> Any:
        return shapely.STRtree(self.plane.project(self.lines[self.stoppable]))

    @cached_property
    def outline(self) -> Any:
        """The map's extent in metres: the hull of the corners, and 100 m around it."""
        return shapely.multipoints(self.xy).convex_hull.buffer(100, 2)

    def covers(self, xy: Floats) -> Any:
        """Which points, in metres, lie on the map."""
        shapely.prepare(self.outline)
        return shapely.intersects_xy(self.outline, *xy.T)

    def snap(self, lon: Any, lat: Any) -> tuple[Ints, Floats]:
        """For each point, the nearer end of the nearest street that a car can stop on, and the metres to it."""
        xy = self.plane.xy(lon, lat)
        metres, corner = self.tree.query(xy)
        # A street search is slow for the far points of a national file, and they are refused anyway.
        near = np.flatnonzero(metres < 20_000)
        (point, street), gap = self._kerbs.query_nearest(shapely.points(xy[near]), return_distance=True)
        ends = self.streets[["tail", "head"]].to_numpy()[self.stoppable[street]]
        point, ends = np.repeat(near[point], 2), ends.ravel()
        order = np.lexsort((ends, np.hypot(*(self.xy[ends] - xy[point]).T), point))
        first = order[np.unique(point[order], return_index=True)[1]]
        corner[point[first]], metres[point[first]] = ends[first], np.repeat(gap, 2)[first]
        return corner, metres

    def graph(self) -> Any:
        """The roads as osmnx holds them, with `travel_time` in seconds."""
        import networkx as nx

        graph, streets = nx.MultiDiGraph(crs=LONLAT, simplified=True), self.streets
        nodes, lon, lat = (self.corners[name].tolist() for name in ("node", "lon", "lat"))
        graph.add_nodes_from((node, {"x": x, "y": y}) for node, x, y in zip(nodes, lon, lat, strict=True))
        attributes = pd.DataFrame({
            "length": streets["length_m"], "travel_time": streets["minutes"] * 60,
            "speed_kph": ratio(streets["length_m"] * 0.06, streets["minutes"]), "highway": streets["highway"],
            "name": streets["name"], "geometry": self.lines,
        }).to_dict("records")  # fmt: skip
        for tail, head, data in zip(streets["tail"], streets["head"], attributes, strict=True):
            graph.add_edge(nodes[tail], nodes[head], **data)
        return graph


def load_roads(section: schema.Roads, graph: Any = None) -> Roads:
    """The roads of a scenario, or of `graph`. Files and downloads are prepared once, and cached by content."""
    area = read_boundary(section.boundary) if section.boundary else section.bbox and shapely.box(*section.bbox)
    if graph is not None:
        prepared = prepare_graph(graph, "The graph", area, raw=False)
        key = fingerprint([int(pd.util.hash_pandas_object(table).sum()) for table in prepared[0].values()])
        return Roads(prepared, section.speed_factor, key, from_graph=True)
    if section.file:
        source = [existing(section.file).name, sha256(section.file)]
    elif section.place or area:
        source = [download.server("overpass"), section.place or ""]
    else:
        raise InputError('The scenario names no roads. Under [roads], give file = "…", place = "…" or bbox = […].')
    key = fingerprint("roads", source, area and area.wkb_hex, section.service_roads)
    return Roads(cached(key, lambda: _prepare(section, area)), section.speed_factor, key)


def _prepare(section: schema.Roads, area: Any) -> Prepared:
    if section.file is None:
        area = download.place_outline(section.place) if section.place else area
        name = "OpenStreetMap"
        graph, _ = osm.graph_of_ways(download.download_ways(area), area, section.service_roads, name)
        notes = [f"The roads were downloaded on {datetime.date.today()}, and are kept in the cache."]
    elif (kind := osm.file_kind(section.file)) == "graphml":
        return prepare_graph(read_graphml(section.file), section.file.name, area, raw=False)
    elif kind is None:
        raise InputError(f"{section.file.name} is not a road file. Give .osm.pbf, .osm or GraphML (also .gz, .bz2).")
    else:
        name = section.file.name
        graph, notes = osm.graph_of_ways(osm.read_ways(section.file, area), area, section.service_roads, name)
    tables, more = prepare_graph(graph, name, area, raw=True)
    return tables, notes + more
