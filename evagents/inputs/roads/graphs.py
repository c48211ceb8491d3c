"""From a graph of osmnx or networkx to corners and streets. A graph keeps its nodes."""

from __future__ import annotations

from collections.abc import Hashable
from pathlib import Path
from xml.etree.ElementTree import ParseError

import networkx as nx
import numpy as np
import pandas as pd
import shapely

from evagents.base import limits
from evagents.base.arrays import Floats
from evagents.base.errors import InputError, count
from evagents.files.cache import Prepared
from evagents.files.source import check_unpacked_size
from evagents.inputs.geography import LONLAT, globe, parse_crs, transformer
from evagents.inputs.roads import tags as meaning
from evagents.inputs.roads.directions import directed_copy
from evagents.inputs.roads.streets import finished, imputed_kph, no_roads
from evagents.inputs.roads.tags import Tags
from evagents.inputs.roads.xml_text import xml_stream

_Edge = tuple[Hashable, Hashable, Tags]


def read_graphml(path: Path) -> nx.Graph:
    """A GraphML file as saved by osmnx, compressed or not."""
    check_unpacked_size(path, limits.ROAD_XML_BYTES, "Save a smaller area.")
    try:
        with xml_stream(path) as stream:
            graph = nx.read_graphml(stream, force_multigraph=True)
    except (ParseError, nx.NetworkXError, ValueError, KeyError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path.name} is not valid GraphML ({error}). Save it again with osmnx.") from None
    numbered = all(node.removeprefix("-").isdecimal() and str(int(node)) == node and len(node) < 19 for node in graph)
    return nx.relabel_nodes(graph, int) if numbered else graph


def prepare_graph(source: object, name: str, area: shapely.Geometry | None) -> Prepared:
    """The corners and streets that a car may drive inside the area. The graph itself is left as it is."""
    if not isinstance(source, nx.Graph):
        raise InputError(f"graph is a {type(source).__name__}; pass an osmnx or networkx graph.")
    graph, notes = directed_copy(source, name)
    _bring_to_lonlat(graph, name)
    notes += _remove_unusable(graph, name)
    if area is not None:
        inside = shapely.intersects_xy(area, *_places(graph).T)
        graph.remove_nodes_from([node for node, keep in zip(list(graph), inside, strict=True) if not keep])
    if not graph.number_of_edges():
        raise no_roads(name, clipped=area is not None)
    corners = pd.DataFrame(_places(graph), columns=["lon", "lat"])
    numbered = all(isinstance(node, int | np.integer) for node in graph)
    corners["node"] = list(graph) if numbered else list(map(str, graph))
    return finished(name, corners, _streets(graph, name), notes)


def _places(graph: nx.MultiDiGraph) -> Floats:
    """Nodes × 2."""
    return np.array([(float(data["x"]), float(data["y"])) for _, data in graph.nodes(data=True)]).reshape(-1, 2)


def _bring_to_lonlat(graph: nx.MultiDiGraph, name: str) -> None:
    try:
        x, y = _places(graph).T.copy()
    except (KeyError, ValueError, TypeError):
        raise InputError(f"{name}: every node needs numbers x and y. Save the graph with osmnx.") from None
    crs = parse_crs(name, graph.graph.get("crs") or LONLAT)
    transform = transformer(crs, LONLAT).transform
    lon, lat = transform(x, y)
    if not ((np.abs(lon) <= 180) & (np.abs(lat) <= 90)).all():
        raise InputError(f"{name}: the nodes are not on the globe in {crs.name}. Set the graph's crs attribute.")
    for (_, data), *point in zip(graph.nodes(data=True), lon.tolist(), lat.tolist(), strict=True):
        data["x"], data["y"] = point
    drawn = [data for *_, data in graph.edges(data=True) if isinstance(data.get("geometry"), str | shapely.Geometry)]
    lines = shapely.from_wkt([str(data["geometry"]) for data in drawn], on_invalid="ignore")
    for data, line in zip(drawn, shapely.transform(lines, transform, interleaved=False), strict=True):
        data["geometry"] = line


def _remove_unusable(graph: nx.MultiDiGraph, name: str) -> list[str]:
    edges = list(graph.edges(keys=True, data=True))
    tagged = any(meaning.values(data.get("highway")) for *_, data in edges)

    def usable(data: Tags) -> bool:
        if meaning.values(data.get("highway")):
            return meaning.is_road(data) and meaning.is_open(data)
        # Among tagged roads, an edge without a tag is a building or a boundary, unless the user timed it.
        return meaning.is_open(data) and (not tagged or any(key in data for key in ("travel_time", "speed_kph")))

    unusable = [edge[:3] for edge in edges if not usable(edge[3])]
    graph.remove_edges_from(unusable)
    graph.remove_nodes_from({node for edge in unusable for node in edge[:2] if not graph.degree(node)})
    return [f"{name}: left out {count(len(unusable), 'edge')} that cars may not use."] if unusable else []


def _streets(graph: nx.MultiDiGraph, name: str) -> pd.DataFrame:
    """Every edge with its length and time: the graph's own if it has them, else from the tags, else imputed."""
    edges: list[_Edge] = list(graph.edges(data=True))
    position = {node: k for k, node in enumerate(graph)}
    ends = np.array([(position[tail], position[head]) for tail, head, _ in edges])
    lines = shapely.linestrings(_places(graph)[ends])
    for k, (*_, data) in enumerate(edges):
        if isinstance(line := data.get("geometry"), shapely.LineString) and not line.is_empty:
            lines[k] = line

    length, seconds = _amounts(edges, "length", name), _amounts(edges, "travel_time", name)
    unmeasured, ellipsoid = np.isnan(length), globe()
    length[unmeasured] = [ellipsoid.geometry_length(line) for line in lines[unmeasured]]
    given = _numbers(edges, "speed_kph")
    tagged = np.array([meaning.tagged_kph(data) for *_, data in edges], dtype=float)
    stated = np.where((given > 0) & np.isfinite(given), given, tagged)
    kinds = _words(edges, "highway")
    kph = imputed_kph(stated, length, pd.Categorical([kind or "road" for kind in kinds]))
    untimed = np.isnan(seconds)
    return pd.DataFrame(
        {
            "tail": ends[:, 0],
            "head": ends[:, 1],
            "minutes": np.where(untimed, 3.6 * length / kph, seconds) / 60,
            "length_m": length,
            "imputed_m": length * (np.isnan(stated) & untimed),
            "stoppable": [meaning.can_stop(data, speed) for (*_, data), speed in zip(edges, kph, strict=True)],
            "kerb": [meaning.can_park(data) for *_, data in edges],
            "highway": kinds,
            "name": _words(edges, "name"),
            "line": shapely.to_wkb(lines),
        }
    )


def _words(edges: list[_Edge], key: str) -> list[str]:
    return [next(iter(meaning.values(data.get(key))), "") for *_, data in edges]


def _numbers(edges: list[_Edge], key: str) -> Floats:
    def number(data: Tags) -> float:
        try:
            return float(data.get(key, "nan"))
        except (TypeError, ValueError):
            return np.nan

    return np.array([number(data) for *_, data in edges])


def _amounts(edges: list[_Edge], key: str, name: str) -> Floats:
    """Numbers that must be finite and 0 or more, where they are given."""
    amounts = _numbers(edges, key)
    if (bad := np.flatnonzero((amounts < 0) | np.isinf(amounts))).size:
        tail, head, _ = edges[bad[0]]
        raise InputError(f"{name}: the edge {tail} → {head} has {key} {amounts[bad[0]]:g}; it must be 0 or more.")
    return amounts
