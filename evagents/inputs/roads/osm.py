"""Streaming raw OpenStreetMap data: the ways that cars may drive, and the chargers."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from evagents.base import limits
from evagents.base.errors import InputError, count
from evagents.files.reader import from_frame
from evagents.files.source import check_size, check_unpacked_size, packing, unpacked
from evagents.files.table import Table
from evagents.inputs.roads import tags as meaning

_CLIP = "Clip it with bbox or boundary, or download a smaller extract."


class Way(NamedTuple):
    """A road as its tags and its nodes: (id, lon, lat), with NaN for a node that the data lacks."""

    tags: dict[str, Any]
    nodes: list[tuple[int, float, float]]


def file_kind(path: Path) -> str | None:
    """ "pbf", "osm" or "graphml", judged by the content; None for anything else."""
    with unpacked(path) as stream:
        head = stream.read(4096)
    if b"OSMHeader" in head[:32]:
        return "pbf"
    found = re.search(rb"<(osm|graphml)[\s>]", head.replace(b"\0", b""))
    return found[1].decode() if found else None


def _objects(
    path: Path, tags: list[tuple[str, str]], area: Any, *, nodes_too: bool
) -> Iterator[tuple[Any, list[tuple[int, float, float]]]]:
    """The ways (and nodes) near the area that have one of the tags, each with its located nodes."""
    import osmium

    kind, packed = file_kind(path), packing(path)
    west, south, east, north = (-180, -90, 180, 90) if area is None else area.bounds
    if kind == "pbf":
        check_size(path.name, path.stat().st_size, limits.PBF_BYTES, "Download a smaller extract.")
    else:
        check_unpacked_size(path, limits.ROAD_XML_BYTES, "Convert it to .osm.pbf, or download a smaller extract.")
    source = osmium.io.File(str(path), "pbf" if kind == "pbf" else f"osm.{packed}".rstrip("."))
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        try:
            # Nodes get a pass of their own, because Overpass can write them after their ways.
            large = path.stat().st_size > 200 * limits.MB
            index = osmium.index.create_map(f"sparse_file_array,{scratch}/nodes" if large else "flex_mem")
            locations = osmium.NodeLocationsForWays(index)
            locations.ignore_errors()
            with osmium.io.Reader(source, osmium.osm.NODE) as reader:
                osmium.apply(reader, locations)
            entities = osmium.osm.WAY | (osmium.osm.NODE if nodes_too else osmium.osm.WAY)
            objects: Any = osmium.FileProcessor(source, entities).with_filter(osmium.filter.TagFilter(*tags))
            objects = objects.with_filter(locations)
            drafts: dict[int, tuple[int, float, float]] | None = None
            for item in objects:
                if item.is_node():
                    yield item, [_located(item.id, item.location)]
                    continue
                # Most of a national extract can be dismissed by its first node, since no way is a degree long.
                _, lon, lat = _located(0, item.nodes[0].location) if len(item.nodes) else (0, np.inf, np.inf)
                if lon < west - 1 or lon > east + 1 or lat < south - 1 or lat > north + 1:
                    continue
                nodes = [_located(node.ref, node.location) for node in item.nodes]
                if any(node[0] < 0 for node in nodes):
                    # An editor gives new nodes negative ids, which the index does not hold.
                    everything: Any = osmium.FileProcessor(source, osmium.osm.NODE)
                    drafts = drafts or {n.id: _located(n.id, n.location) for n in everything if n.id < 0}
                    nodes = [drafts.get(node[0], node) for node in nodes]
                yield item, nodes
        except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
            raise InputError(f"{path.name} is not valid OpenStreetMap data ({error}). Download it again.") from None


def _located(ref: int, location: Any) -> tuple[int, float, float]:
    return (ref, location.lon, location.lat) if location.valid() else (ref, np.nan, np.nan)


def read_ways(path: Path, area: Any) -> Iterator[Way]:
    """The file's roads in or near the area."""
    for way, nodes in _objects(path, [("highway", kind) for kind in meaning.DEFAULT_KPH], area, nodes_too=False):
        yield Way({tag.k: tag.v for tag in way.tags if tag.k in meaning.WAY_KEYS}, nodes)


def graph_of_ways(ways: Iterable[Way], area: Any, service_roads: bool, name: str) -> tuple[Any, list[str]]:
    """An unsimplified graph of what a car may drive inside the area, and notes on what was left out."""
    import networkx as nx
    import shapely

    graph, closed, gaps = nx.MultiDiGraph(crs="EPSG:4326"), 0, 0
    if area is not None:
        shapely.prepare(area)
    for tags, nodes in ways:
        lon, lat = np.array([node[1:] for node in nodes]).reshape(-1, 2).T
        inside = ~np.isnan(lon) if area is None else shapely.intersects_xy(area, lon, lat)
        if not inside.any() or not meaning.is_wanted(tags, service_roads):
            continue
        if not meaning.is_open(tags):
            closed += 1
            continue
        gaps += bool(np.isnan(lon).any())
        steps = [(nodes[k], nodes[k + 1]) for k in np.flatnonzero(inside[:-1] & inside[1:]) if nodes[k] != nodes[k + 1]]
        graph.add_nodes_from((ref, {"x": x, "y": y}) for step in steps for ref, x, y in step)
        for allowed, side, order in zip(meaning.directions(tags), ("forward", "backward"), (1, -1), strict=True):
            if allowed:
                facing = {**tags, "maxspeed": tags.get(f"maxspeed:{side}", tags.get("maxspeed"))}
                graph.add_edges_from((*(node[0] for node in step[::order]), facing) for step in steps)
        limits.enforce(f"{name}: points of road", len(graph), limits.ROAD_POINTS, _CLIP)
    notes = [f"{name}: left out {count(closed, 'road')} closed to cars."] if closed else []
    if gaps:
        notes.append(f"{name}: {count(gaps, 'road')} had nodes missing from the data, and lost those stretches.")
    return graph, notes


def charger_table(path: Path) -> Table:
    """The file's charging stations, a row each with its tags and its centre."""
    rows = []
    for item, nodes in _objects(path, [("amenity", "charging_station")], None, nodes_too=True):
        lon, lat = np.array(list({node[1:] for node in nodes})).reshape(-1, 2).mean(axis=0)
        rows.append(
            {**dict(item.tags), "id": f"{'node' if item.is_node() else 'way'}/{item.id}", "lon": lon, "lat": lat}
        )
    return from_frame(path.name, pd.DataFrame(rows))
