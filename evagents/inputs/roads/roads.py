"""A city's roads, from a file, a download or a graph."""

from __future__ import annotations

import re
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats, Ints, ratio
from evagents.base.errors import InputError
from evagents.files.cache import Prepared, cached, fingerprint
from evagents.files.source import existing, sha256
from evagents.inputs.geography import LONLAT, Plane
from evagents.inputs.roads import download, osm
from evagents.inputs.roads.features import FeatureCollector
from evagents.inputs.roads.layer_files import FILE_KEYS, read_boundary
from evagents.inputs.roads.streets import not_a_road_file
from evagents.inputs.roads.ways import WORLD, Box
from evagents.routing.paths import Network
from evagents.scenario import road_keys

if TYPE_CHECKING:
    from networkx import MultiDiGraph
    from numpy.typing import ArrayLike
    from scipy.spatial import KDTree
    from shapely import Geometry, STRtree

_LAYOUT = 4
"""Part of the cache's key: raise it when the same input is to give other tables."""
_LINE_KEYS = ("columns", "speed_unit")
_BOUNDARY_KEYS = tuple(f"boundary_{key}" for key in FILE_KEYS)
_READING_KEYS = (*FILE_KEYS, "decimal", *_LINE_KEYS, *_BOUNDARY_KEYS)
_FRONTAGE_STEP_M = 30.0
_HALF_A_LONG_STREET_M = 250.0
"""Longer streets are tried for every station."""


class Roads:
    """Corners that can all reach each other, and the directed streets between them.

    Attributes
    ----------
    corners
        `node`, `lon` and `lat`, by position.
    streets
        `tail` and `head` (positions of corners), `minutes`, `length_m`, `stoppable`, `highway` and `name`; and
        `kerb`, whether cars can park along it.
    dropped
        The `line` of each street outside that part on which a car could stop.
    places
        `name`, `place`, `lon` and `lat` of OpenStreetMap's towns and their parts near the map; none for a graph.
    extent
        The box around the source's roads, before any were left out.
    key
        A hash of the corners and the streets' shapes.
    """

    def __init__(self, prepared: Prepared, speed_factor: float, key: str, *, from_graph: bool = False) -> None:
        tables, self.notes = prepared
        self.corners, self.key, self.from_graph = tables["corners"], key, from_graph
        self.places, self.dropped = tables["places"], tables["dropped"]
        (west, south), (east, north) = tables["extent"].to_numpy().tolist()
        self.extent: Box = west, south, east, north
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
    def lines(self) -> np.ndarray:
        """The streets' shapes in lon/lat."""
        import shapely

        return shapely.from_wkb(self.streets["line"].to_numpy())

    @cached_property
    def tree(self) -> KDTree:
        """A k-d tree of the corners in metres."""
        from scipy.spatial import KDTree

        return KDTree(self.xy)

    @cached_property
    def dropped_tree(self) -> STRtree:
        """The dropped streets in metres."""
        import shapely

        return shapely.STRtree(self.plane.project(shapely.from_wkb(self.dropped["line"].to_numpy())))

    @cached_property
    def stoppable(self) -> Ints:
        """The streets that a charger could stand on; all of them if there is no such street."""
        allowed = self.streets["stoppable"].to_numpy()
        return np.flatnonzero(allowed if allowed.any() else ~allowed)

    @cached_property
    def _kerb_ends(self) -> Ints:
        """The two corners of each street that a car can stop on."""
        return self.streets[["tail", "head"]].to_numpy()[self.stoppable]

    @cached_property
    def _kerb_tree(self) -> KDTree:
        from scipy.spatial import KDTree

        return KDTree(self.xy[np.flatnonzero(np.bincount(self._kerb_ends.ravel()))])

    def _kerbs_near(self, xy: Floats) -> Ints:
        """The positions in `stoppable` of the streets that could be nearest to one of these points.

        Such a street is no farther away than the point's nearest corner, and half its length leads to one of its ends.
        """
        nearest_m = self._kerb_tree.query(xy)[0]
        around = self.tree.query_ball_point(xy, nearest_m + _HALF_A_LONG_STREET_M, return_sorted=False)
        point = np.repeat(np.arange(len(xy)), [len(corners) for corners in around])
        corner = np.fromiter(chain.from_iterable(around), dtype=np.int64)
        farther_m = np.full(len(self.xy), _HALF_A_LONG_STREET_M)
        np.minimum.at(farther_m, corner, np.hypot(*(self.xy[corner] - xy[point]).T) - nearest_m[point])
        tail, head = self._kerb_ends.T
        longest_m = 1.02 * self.streets["length_m"].to_numpy()[self.stoppable] + 1
        # A graph may state lengths that its shapes cannot have.
        is_mismeasured = longest_m < np.hypot(*(self.xy[tail] - self.xy[head]).T)
        return np.flatnonzero((np.minimum(farther_m[tail], farther_m[head]) <= longest_m / 2) | is_mismeasured)

    @cached_property
    def outline(self) -> Geometry:
        """The map's extent in metres: the hull of the corners, and 100 m around it."""
        import shapely

        return shapely.linestrings(self.xy).convex_hull.buffer(100, 2)

    def forget_shapes(self) -> None:
        """Free the streets' shapes; they are made again when needed."""
        vars(self).pop("lines", None)
        vars(self).pop("_frontage", None)

    @cached_property
    def _frontage(self) -> tuple[KDTree, Ints]:
        """Points along the streets that a car can stop on, and the nearer end of each one's street."""
        import shapely
        from scipy.spatial import KDTree

        lines = self.plane.project(shapely.from_wkb(self.streets["line"].iloc[self.stoppable].to_numpy()))
        xy, street = shapely.get_coordinates(shapely.segmentize(lines, _FRONTAGE_STEP_M), return_index=True)
        tail, head = self._kerb_ends[street].T
        nearer = np.where(np.hypot(*(self.xy[tail] - xy).T) <= np.hypot(*(self.xy[head] - xy).T), tail, head)
        return KDTree(xy, balanced_tree=False), nearer

    def fronting(self, xy: Floats, reach_m: float) -> tuple[Ints, Floats]:
        """As `snap`, but roughly and for very many points in metres. Beyond `reach_m` the metres are inf."""
        tree, corner = self._frontage
        metres, point = tree.query(xy, distance_upper_bound=reach_m)
        return np.append(corner, 0)[point], metres

    def covers(self, xy: Floats) -> np.ndarray:
        """Which points, in metres, lie on the map."""
        import shapely

        shapely.prepare(self.outline)
        return shapely.intersects_xy(self.outline, *xy.T)

    def snap(self, lon: ArrayLike, lat: ArrayLike) -> tuple[Ints, Floats]:
        """For each point, the nearer end of the nearest street that a car can stop on, and the metres to it."""
        import shapely

        xy = self.plane.xy(lon, lat)
        metres, corner = self.tree.query(xy)
        # A street search is slow for the far points of a national file, and they are refused anyway.
        near = np.flatnonzero(metres < 20_000)
        if not len(near):
            return corner, metres
        kerbs = self._kerbs_near(xy[near])
        lines = self.plane.project(shapely.from_wkb(self.streets["line"].iloc[self.stoppable[kerbs]].to_numpy()))
        (point, street), gap = shapely.STRtree(lines).query_nearest(shapely.points(xy[near]), return_distance=True)
        point, ends = np.repeat(near[point], 2), self._kerb_ends[kerbs[street]].ravel()
        order = np.lexsort((ends, np.hypot(*(self.xy[ends] - xy[point]).T), point))
        first = order[np.unique(point[order], return_index=True)[1]]
        corner[point[first]], metres[point[first]] = ends[first], np.repeat(gap, 2)[first]
        return corner, metres

    def graph(self) -> MultiDiGraph:
        """The roads as osmnx holds them, with `travel_time` in seconds."""
        import networkx as nx

        graph, streets = nx.MultiDiGraph(crs=LONLAT, simplified=True), self.streets
        nodes, lon, lat = (self.corners[name].tolist() for name in ("node", "lon", "lat"))
        graph.add_nodes_from((node, {"x": x, "y": y}) for node, x, y in zip(nodes, lon, lat, strict=True))
        attributes = pd.DataFrame(
            {
                "length": streets["length_m"],
                "travel_time": streets["minutes"] * 60,
                "speed_kph": ratio(streets["length_m"] * 0.06, streets["minutes"]),
                "highway": streets["highway"],
                "name": streets["name"],
                "geometry": self.lines,
            }
        ).to_dict("records")
        for tail, head, data in zip(streets["tail"], streets["head"], attributes, strict=True):
            graph.add_edge(nodes[tail], nodes[head], **data)
        return graph


def load_roads(section: road_keys.Roads, graph: object = None, features: FeatureCollector | None = None) -> Roads:
    """The roads of a scenario, or of `graph`. Files and downloads are prepared once, and cached by content.

    If an extract has to be read, `features` are collected in the same pass.
    """
    if graph is not None:
        from evagents.inputs.roads.graphs import prepare_graph

        area, area_notes = _area(section, has_lines=False)
        tables, notes = prepare_graph(graph, "The graph", area)
        prepared = tables, notes + area_notes
        key = fingerprint([int(pd.util.hash_pandas_object(table).sum()) for table in tables.values()])
        return Roads(prepared, section.speed_factor, key, from_graph=True)
    if section.file:
        source = [existing(section.file).name, sha256(section.file)]
    elif section.place:
        source = [download.server("overpass"), download.server("nominatim"), section.place]
    elif section.bbox or section.boundary:
        source = [download.server("overpass")]
    else:
        raise InputError('The scenario names no roads. Under [roads], give file = "…", place = "…" or bbox = […].')
    clip = [existing(section.boundary).name, sha256(section.boundary)] if section.boundary else section.bbox
    key = fingerprint("roads", _LAYOUT, source, clip, section.model_dump(include={"service_roads", *_READING_KEYS}))
    return Roads(cached(key, lambda: _prepare(section, features)), section.speed_factor, key)


def _area(section: road_keys.Roads, *, has_lines: bool) -> tuple[Geometry | None, list[str]]:
    """What the roads are clipped to. And notes, also on keys for a layer that the section does not have."""
    import shapely

    used = {*FILE_KEYS, "decimal"} if has_lines or section.boundary else set()
    used |= {*(_LINE_KEYS if has_lines else ()), *(_BOUNDARY_KEYS if section.boundary else ())}
    idle = section.model_dump(include=set(_READING_KEYS) - used, exclude_defaults=True)
    notes = [f"roads.{key} has no effect, as there is no GIS layer for it to apply to." for key in idle]
    if section.boundary:
        area, more = read_boundary(section, beside_lines=has_lines)
        return area, notes + more
    return shapely.box(*section.bbox) if section.bbox else None, notes


def _prepare(section: road_keys.Roads, features: FeatureCollector | None) -> Prepared:
    kind = osm.road_file_kind(section.file) if section.file else "download"
    area, area_notes = _area(section, has_lines=kind is None)
    tables, notes = _from_file(section, kind, area, features) if section.file else _downloaded(section, area)
    return tables, notes + area_notes


def _downloaded(section: road_keys.Roads, area: Geometry | None) -> Prepared:
    from evagents.inputs.roads.extracts import prepare_ways

    area, matched = download.place_outline(section.place) if section.place else (area, "")
    ways = download.download_ways(area, matched)
    try:
        tables, notes = prepare_ways(ways, download.SOURCE, area, service_roads=section.service_roads)
    except InputError as error:
        raise InputError(f"{matched} {error}".strip()) from None
    return tables, [matched, *notes] if matched else notes


def _from_file(
    section: road_keys.Roads, kind: str | None, area: Geometry | None, features: FeatureCollector | None
) -> Prepared:
    from evagents.inputs.roads.extracts import prepare_ways

    assert section.file is not None
    name = section.file.name
    if kind is None and re.search(r"(?i)\.(osm|pbf|graphml)(\.(gz|bz2|xz))?$", name):
        raise not_a_road_file(name)
    if kind is None:
        from evagents.inputs.roads.lines import prepare_lines

        return prepare_lines(section, area)
    if kind == "graphml":
        from evagents.inputs.roads.graphs import prepare_graph, read_graphml

        return prepare_graph(read_graphml(section.file), name, area)
    ways = osm.read_ways(section.file, WORLD if area is None else area.bounds, features)
    return prepare_ways(ways, name, area, service_roads=section.service_roads)
