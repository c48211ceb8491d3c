"""From any road graph to two plain tables: the corners, and the directed streets with their driving times."""

from __future__ import annotations

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd
import shapely
from pyproj import Transformer

from evagents.base import limits
from evagents.base.errors import InputError, count
from evagents.files.cache import Prepared
from evagents.files.source import check_unpacked_size, unpacked
from evagents.inputs.geography import LONLAT, globe, parse_crs
from evagents.inputs.roads import tags as meaning
from evagents.routing.paths import locality_order

_SUMMED = ("length", "travel_time", "imputed_m")


def read_graphml(path: Path) -> Any:
    """A GraphML file as saved by osmnx, compressed or not."""
    import networkx as nx

    check_unpacked_size(path, limits.ROAD_XML_BYTES, "Save a smaller area.")
    try:
        with unpacked(path) as stream:
            graph = nx.read_graphml(stream, force_multigraph=True)
    except (ParseError, nx.NetworkXError, ValueError, KeyError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path.name} is not valid GraphML ({error}). Save it again with osmnx.") from None
    numbered = all(node.removeprefix("-").isdecimal() and str(int(node)) == node and len(node) < 19 for node in graph)
    return nx.relabel_nodes(graph, int) if numbered else graph


def prepare_graph(graph: Any, name: str, area: Any, *, raw: bool) -> Prepared:
    """Time the streets, keep the largest strongly connected part, and say what that drops.

    A `raw` graph holds every point of its ways, and is simplified after timing, so that no time changes.
    """
    graph, notes = (graph, []) if raw else _drivable_copy(graph, name)
    if area is not None and not raw:
        lon, lat = (np.array([value for _, value in graph.nodes(data=axis)]) for axis in "xy")
        inside = shapely.intersects_xy(area, lon, lat)
        graph.remove_nodes_from([node for node, keep in zip(list(graph), inside, strict=True) if not keep])
    if not graph.number_of_edges():
        where = "" if area is None else " in that area. Check that bbox is [west, south, east, north]"
        raise InputError(f"{name} has no road that a car may drive{where}.")
    _add_times(graph, name)
    if raw:
        import osmnx

        aggregates = {**dict.fromkeys(_SUMMED, sum), "stoppable": min}
        graph = osmnx.simplify_graph(graph, remove_rings=False, edge_attr_aggs=aggregates)
    corners, streets = _tables(graph)
    corners, streets, dropped = _largest_part(corners, streets, name)
    share = streets["imputed_m"].sum() / max(streets["length_m"].sum(), 1e-9)
    if share:
        notes.append(f"{name}: speeds were imputed, by kind of road, for {share:.1%} of the length.")
    return {"corners": corners, "streets": streets.drop(columns="imputed_m")}, notes + dropped


def _drivable_copy(source: Any, name: str) -> tuple[Any, list[str]]:
    """A directed copy in lon/lat, without what cars cannot use."""
    import networkx as nx

    if not isinstance(source, nx.Graph):
        raise InputError(f"graph is a {type(source).__name__}; pass an osmnx or networkx graph.")
    graph = nx.MultiDiGraph(source)
    try:
        x, y = (np.array([float(data[axis]) for _, data in graph.nodes(data=True)]) for axis in "xy")
    except (KeyError, ValueError, TypeError):
        raise InputError(f"{name}: every node needs numbers x and y. Save the graph with osmnx.") from None
    crs = parse_crs(name, source.graph.get("crs") or LONLAT)
    transform = Transformer.from_crs(crs, LONLAT, always_xy=True).transform
    lon, lat = transform(x, y)
    if not ((np.abs(lon) <= 180) & (np.abs(lat) <= 90)).all():
        raise InputError(f"{name}: the nodes are not on the globe in {crs.name}. Set the graph's crs attribute.")
    for (_, data), *point in zip(graph.nodes(data=True), lon.tolist(), lat.tolist(), strict=True):
        data["x"], data["y"] = point
    edges = list(graph.edges(keys=True, data=True))
    drawn = [data for *_, data in edges if isinstance(data.get("geometry"), str | shapely.Geometry)]
    lines = shapely.from_wkt([str(data["geometry"]) for data in drawn], on_invalid="ignore")
    for data, line in zip(drawn, shapely.transform(lines, transform, interleaved=False), strict=True):
        data["geometry"] = line

    # Among tagged roads, an edge without a tag is a building or a boundary, unless the user timed it.
    tagged = any(meaning.values(data.get("highway")) for *_, data in edges)

    def usable(data: dict[str, Any]) -> bool:
        if meaning.values(data.get("highway")):
            return meaning.is_road(data) and meaning.is_open(data)
        return meaning.is_open(data) and (not tagged or any(key in data for key in ("travel_time", "speed_kph")))

    unusable = [edge[:3] for edge in edges if not usable(edge[3])]
    graph.remove_edges_from(unusable)
    graph.remove_nodes_from({node for edge in unusable for node in edge[:2] if not graph.degree(node)})
    return graph, [f"{name}: left out {count(len(unusable), 'edge')} that cars may not use."] if unusable else []


def _number(data: dict[str, Any], key: str) -> float:
    try:
        return float(data.get(key, "nan"))
    except (TypeError, ValueError):
        return np.nan


def _add_times(graph: Any, name: str) -> None:
    """Give every edge its length and seconds: the graph's own if it has them, else from the tags, else imputed."""
    edges, nodes = list(graph.edges(data=True)), graph.nodes
    given = {
        key: np.array([_number(data, key) for *_, data in edges]) for key in ("length", "travel_time", "speed_kph")
    }
    for key in ("length", "travel_time"):
        if (bad := np.flatnonzero((given[key] < 0) | np.isinf(given[key]))).size:
            u, v, _ = edges[bad[0]]
            raise InputError(f"{name}: the edge {u} → {v} has {key} {given[key][bad[0]]:g}; it must be 0 or more.")
    ends = np.array([(nodes[u]["x"], nodes[u]["y"], nodes[v]["x"], nodes[v]["y"]) for u, v, _ in edges])
    length = np.where(np.isnan(given["length"]), globe().inv(*ends.T.copy())[2], given["length"])
    for k in np.flatnonzero(np.isnan(given["length"])):
        if isinstance(line := edges[k][2].get("geometry"), shapely.LineString):
            length[k] = globe().geometry_length(line)
    tagged = np.array([meaning.tagged_kph(data) or np.nan for *_, data in edges])
    kph = np.where((given["speed_kph"] > 0) & np.isfinite(given["speed_kph"]), given["speed_kph"], tagged)
    missing = np.isnan(kph)
    kinds = np.array([(meaning.values(data.get("highway")) or ["road"])[0] for *_, data in edges])
    for kind in np.unique(kinds[missing]):
        # Weighing by length makes the figure the same however the ways are cut into edges.
        known = (kinds == kind) & ~missing
        enough = length[known].sum() > max(0.1 * length[kinds == kind].sum(), 1000)
        typical = length[known].sum() / (length[known] / kph[known]).sum() if enough else meaning.DEFAULT_KPH[kind]
        kph[(kinds == kind) & missing] = typical
    untimed = np.isnan(given["travel_time"])
    seconds = np.where(untimed, 3.6 * length / kph, given["travel_time"])
    columns = zip(length.tolist(), seconds.tolist(), (length * (missing & untimed)).tolist(), strict=True)
    for (*_, data), figures, speed in zip(edges, columns, kph, strict=True):
        data.update(zip(_SUMMED, figures, strict=True), stoppable=meaning.can_stop(data, speed))


def _tables(graph: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    numbered = all(isinstance(node, int | np.integer) for node in graph)
    order = sorted(graph, key=None if numbered else str)
    place = {node: (data["x"], data["y"]) for node, data in graph.nodes(data=True)}
    order = [order[k] for k in locality_order(*np.array([place[node] for node in order]).T)]
    position = {node: k for k, node in enumerate(order)}
    corners = pd.DataFrame([place[node] for node in order], columns=["lon", "lat"])
    corners["node"] = order if numbered else list(map(str, order))
    rows = []
    for u, v, data in graph.edges(data=True):
        line = data.get("geometry")
        if not isinstance(line, shapely.LineString) or line.is_empty:
            line = shapely.LineString([place[u], place[v]])
        kind, name = (next(iter(meaning.values(data.get(key))), "") for key in ("highway", "name"))
        figures = data["travel_time"] / 60, data["length"], data["imputed_m"], bool(data["stoppable"])
        rows.append((position[u], position[v], *figures, kind, name, line))
    columns = ["tail", "head", "minutes", "length_m", "imputed_m", "stoppable", "highway", "name", "line"]
    streets = pd.DataFrame(rows, columns=columns).sort_values(["tail", "head", "minutes"], ignore_index=True)
    return corners, streets.assign(line=shapely.to_wkb(streets["line"].to_numpy()))


def _largest_part(
    corners: pd.DataFrame, streets: pd.DataFrame, name: str
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    tail, head = streets["tail"].to_numpy(), streets["head"].to_numpy()
    links = coo_array((np.ones(len(tail)), (tail, head)), shape=(len(corners), len(corners)))
    part = connected_components(links.tocsr(), connection="strong")[1]
    keep = part == np.bincount(part).argmax()
    if keep.sum() < 2:
        raise InputError(f"{name}: no two corners can reach each other. Check the one-way streets, or widen the area.")
    kept, position = keep[tail] & keep[head], np.cumsum(keep) - 1
    note = (
        f"{name}: dropped {count((~keep).sum(), 'corner')} ({1 - keep.mean():.1%}) and "
        f"{count((~kept).sum(), 'street segment')} outside the largest part in which every corner can reach "
        "every other."
    )
    streets = streets.assign(tail=position[tail], head=position[head])[kept]
    return corners[keep].reset_index(drop=True), streets.reset_index(drop=True), [] if keep.all() else [note]
