"""Reading a file of raw OpenStreetMap data: the ways that cars may drive, and the chargers."""

from __future__ import annotations

import html
import mmap
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from evagents.base import limits
from evagents.base.errors import InputError
from evagents.files.source import check_size, packing, read_bytes, refuse_if_partial, unpacked
from evagents.files.table import Table
from evagents.inputs.roads import overpass
from evagents.inputs.roads import tags as meaning
from evagents.inputs.roads.chargers import CHARGER_TAGS, charger_rows
from evagents.inputs.roads.features import AREA_KEYS, PLACE_KEYS, FeatureCollector, is_area, is_near
from evagents.inputs.roads.overpass import Element
from evagents.inputs.roads.ways import WORLD, Box, WayCollector, Ways
from evagents.inputs.roads.xml_text import is_utf16

if TYPE_CHECKING:
    from osmium import BaseHandler, NodeLocationsForWays
    from osmium.geom import WKBFactory
    from osmium.io import File, FileBuffer
    from osmium.osm import Location, OSMObject, Way, osm_entity_bits

_UNITS_PER_DEGREE = 10_000_000
_DELETED = re.compile(rb"""<(node|way|relation)\s[^<>]*?\b(?:action\s*=\s*["']delete|visible\s*=\s*["']false)[^<>]*""")
_ID = re.compile(rb"""\sid\s*=\s*["'](-?\d+)""")
_REMARK = re.compile(rb"<(?:remark|error)>([^<]*)")
_OVERPASS_JSON = rb'(?s)[\s\xef\xbb\xbf\xff\xfe]*([{\[].*"(elements|osm3s)"\s*:|\[.*"type"\s*:\s*"(node|way)")'
_OVERPASS_ONLY = re.compile(rb"<(?:nd|member|center)\s[^<>]*\blat\s*=")


@dataclass
class _Extract:
    """A file as osmium opens it, and what osmium does not tell about it.

    Attributes
    ----------
    deleted
        The objects that an editor has marked as deleted, as ("n", "w" or "r", id).
    located_ways
        Whether the ways carry the places of their own points.
    """

    source: File | FileBuffer
    deleted: set[tuple[str, int]]
    located_ways: bool = False

    def is_deleted(self, item: OSMObject) -> bool:
        return not item.visible or (bool(self.deleted) and (item.type_str(), item.id) in self.deleted)


def road_file_kind(path: Path) -> str | None:
    """ "pbf", "osm", "graphml" or "json" (of Overpass), judged by the content; None for anything else."""
    with unpacked(path) as stream:
        head = stream.read(4096)
    if b"OSMHeader" in head[:32]:
        return "pbf"
    head = head.replace(b"\0", b"")
    if re.match(_OVERPASS_JSON, head):
        return "json"
    found = re.search(rb"<(osm|graphml)[\s>]", head)
    return found[1].decode() if found else None


def file_kind(path: Path) -> str | None:
    """As `road_file_kind`, but None for JSON, which the reader of tables opens."""
    kind = road_file_kind(path)
    return None if kind == "json" else kind


@contextmanager
def _opened(path: Path) -> Iterator[_Extract | list[Element]]:
    """A complete file within the limits: for osmium to stream, or as elements where osmium would misread it."""
    import osmium

    kind = road_file_kind(path)
    try:
        if kind == "json":
            yield overpass.json_elements(path)
        else:
            yield _open_pbf(path) if kind == "pbf" else _open_xml(path)
    except InputError:
        raise
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise InputError(f"{path.name} is not valid OpenStreetMap data ({error}). Download it again.") from None


def _source(path: Path, kind: str) -> File | FileBuffer:
    from osmium.io import File, FileBuffer

    packed = packing(path)
    if packed and (kind == "pbf" or packed == "xz" or not str(path).isascii()):
        return FileBuffer(read_bytes(path, limits.ROAD_XML_BYTES), kind)
    if str(path).isascii():
        return File(str(path), f"{kind}.{packed}".rstrip("."))
    # osmium hands UTF-8 bytes to the C library's open(), which on Windows reads them in the system's code page.
    with path.open("rb") as file:
        return FileBuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), kind)


def _open_pbf(path: Path) -> _Extract:
    import osmium

    check_size(path.name, path.stat().st_size, limits.PBF_BYTES, "Download a smaller extract.")
    source = _source(path, "pbf")
    with osmium.io.Reader(source, osmium.osm.NOTHING) as reader:
        header = reader.header()
    if header.has_multiple_object_versions:
        raise InputError(f"{path.name} holds the map's history, deleted roads included. Download a current extract.")
    features = [header.get(f"pbf_optional_feature_{k}") for k in range(8)]
    return _Extract(source, set(), "LocationsOnWays" in features)


def _open_xml(path: Path) -> _Extract | list[Element]:
    """osmium passes over remarks and an editor's deletions, so look for them first."""
    deleted: set[tuple[str, int]] = set()
    overpass_only = False
    for text in _xml_blocks(path):
        for remark in _REMARK.findall(text):
            refuse_if_partial(path.name, html.unescape(remark.decode(errors="replace")), overpass.EXPORT_ADVICE)
        if b"delete" in text or b"false" in text:
            for found in _DELETED.finditer(text):
                deleted.update((found[1].decode()[0], int(number)) for number in _ID.findall(found[0]))
        overpass_only = overpass_only or bool(_OVERPASS_ONLY.search(text))
    if overpass_only or is_utf16(path):
        return overpass.xml_elements(path)
    return _Extract(_source(path, "osm"), deleted)


def _xml_blocks(path: Path) -> Iterator[bytes]:
    """The file in pieces that each start with a tag. Dropping zero bytes makes the markup of UTF-16 readable."""
    size, rest = 0, b""
    with unpacked(path) as stream:
        while block := stream.read(16 * limits.MB):
            size += len(block)
            check_size(path.name, size, limits.ROAD_XML_BYTES, "Convert it to .osm.pbf, or download a smaller extract.")
            text, bracket, last = (rest + block.replace(b"\0", b"")).rpartition(b"<")
            rest = bracket + last[: limits.MB]
            yield text
    yield rest


@contextmanager
def _node_locations(path: Path) -> Iterator[NodeLocationsForWays]:
    """A handler that remembers the nodes it sees, and places the points of ways; on disk for a large file."""
    import osmium

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        # Without a name, which must be ASCII, osmium makes a temporary file of its own.
        on_disk = f"sparse_file_array,{scratch}/nodes" if scratch.isascii() else "sparse_file_array"
        index = osmium.index.create_map(on_disk if path.stat().st_size > 200 * limits.MB else "flex_mem")
        locations = osmium.NodeLocationsForWays(index)
        locations.ignore_errors()
        yield locations


def read_ways(path: Path, box: Box, features: FeatureCollector | None = None) -> Ways:
    """The file's roads in or near the box, and its places. Its other `features` are collected on the way."""
    collector = WayCollector(path.name, box)
    with _opened(path) as extract, _node_locations(path) as locations:
        if isinstance(extract, list):
            if features:
                with overpass.valid_data(path.name):
                    features.add_elements(extract)
            return overpass.collect_ways([extract], path.name, box)
        # Nodes get a pass of their own, because Overpass can write them after their ways.
        _collect_nodes(extract, locations, box, collector, features)
        _collect_ways(extract, locations, box, collector, features)
        if features:
            _collect_areas(extract, locations, features)
            features.has_read = True
        ways = collector.finish()
        _locate_the_rest(extract, ways)
    return ways


def _tags(item: OSMObject) -> dict[str, str]:
    # osmium ends an iteration with a C++ exception, which costs more than all the tags.
    tags = item.tags
    return dict(islice(tags, len(tags)))


def _collect_nodes(
    extract: _Extract,
    locations: NodeLocationsForWays,
    box: Box,
    collector: WayCollector,
    features: FeatureCollector | None,
) -> None:
    import osmium

    wanted = osmium.filter.KeyFilter("place", *(PLACE_KEYS if features else ()))
    for node in osmium.FileProcessor(extract.source, osmium.osm.NODE).with_filter(locations).with_filter(wanted):
        if isinstance(node, osmium.osm.Node) and node.location.valid() and not extract.is_deleted(node):
            tags, lon, lat = _tags(node), node.lon, node.lat
            collector.add_place(tags, lon, lat)
            if features and is_near(lon, lat, box):
                features.add_point(tags, lon, lat)


def _located_ways(extract: _Extract, locations: NodeLocationsForWays, wanted: BaseHandler) -> Iterator[Way]:
    import osmium

    ways = osmium.FileProcessor(extract.source, osmium.osm.WAY).with_filter(wanted)
    if not extract.located_ways:
        ways.with_filter(locations)
    return (way for way in ways if isinstance(way, osmium.osm.Way))


def _collect_ways(
    extract: _Extract,
    locations: NodeLocationsForWays,
    box: Box,
    collector: WayCollector,
    features: FeatureCollector | None,
) -> None:
    import osmium

    roads = osmium.filter.TagFilter(*(("highway", kind) for kind in meaning.DEFAULT_KPH))
    wanted = osmium.filter.KeyFilter("highway", *AREA_KEYS) if features else roads
    factory, (west, south, east, north) = osmium.geom.WKBFactory(), box
    for way in _located_ways(extract, locations, wanted):
        is_close = True
        if box != WORLD and len(way.nodes) and (first := way.nodes[0].location).valid():
            # Most of a national extract can be dismissed by its first node, since no way is a degree long.
            lon, lat = first.lon, first.lat
            if not (west - 1 <= lon <= east + 1 and south - 1 <= lat <= north + 1):
                continue
            is_close = is_near(lon, lat, box)
        if not is_close and way.tags.get("highway") not in meaning.DEFAULT_KPH:
            continue
        tags = _tags(way)
        is_road = tags.get("highway") in meaning.DEFAULT_KPH
        if extract.is_deleted(way):
            if is_road and len(way.nodes):
                collector.add_deleted(node.ref for node in way.nodes)
            continue
        if is_road:
            points = [(node.ref, node.x / _UNITS_PER_DEGREE, node.y / _UNITS_PER_DEGREE) for node in way.nodes]
            collector.add_way(way.id, way.version, tags, points)
        if features and is_close and (line := _line(factory, way)):
            features.add_line(tags, line)


def _collect_areas(extract: _Extract, locations: NodeLocationsForWays, features: FeatureCollector) -> None:
    """Borders, and areas with holes. A file lists them after their ways, so those are read again."""
    import osmium

    relations = osmium.FileProcessor(extract.source, osmium.osm.RELATION)
    areas = [
        (tags, [member.ref for member in relation.members if member.type == "w"])
        for relation in relations.with_filter(osmium.filter.KeyFilter("admin_level", *AREA_KEYS))
        if isinstance(relation, osmium.osm.Relation)
        and is_area(tags := _tags(relation))
        and not extract.is_deleted(relation)
    ]
    if members := {number for _, numbers in areas for number in numbers if number > 0}:
        factory, wanted = osmium.geom.WKBFactory(), osmium.filter.IdFilter(members)
        lines = {way.id: _line(factory, way) for way in _located_ways(extract, locations, wanted)}
        for tags, numbers in areas:
            features.add_area(tags, [lines.get(number) for number in numbers])


def _line(factory: WKBFactory, way: Way) -> bytes | None:
    """A way as WKB; None if the file lacks one of its points."""
    import osmium

    try:
        # GEOS reads bytes several times faster than hexadecimal text.
        return bytes.fromhex(factory.create_linestring(way))
    except (RuntimeError, osmium.InvalidLocationError):
        return None


def _locate_the_rest(extract: _Extract, ways: Ways) -> None:
    """Place the points that the index did not: an editor's new nodes, and those missing from located ways."""
    import osmium

    rest = np.flatnonzero(np.isnan(ways.lon) & ((ways.node < 0) | extract.located_ways))
    if len(rest):
        wanted = dict.fromkeys(ways.node[rest].tolist(), (np.nan, np.nan))
        for node in osmium.FileProcessor(extract.source, osmium.osm.NODE):
            if isinstance(node, osmium.osm.Node) and node.id in wanted and node.location.valid():
                wanted[node.id] = node.lon, node.lat
        ways.lon[rest], ways.lat[rest] = np.transpose([wanted[node] for node in ways.node[rest].tolist()])
    deleted = np.isin(ways.node, [number for kind, number in extract.deleted if kind == "n"])
    ways.lon[deleted] = ways.lat[deleted] = np.nan


def charger_table(path: Path) -> Table:
    """The file's charging stations, as `charger_rows` gives them."""
    with _opened(path) as extract, _node_locations(path) as locations:
        elements = extract if isinstance(extract, list) else _charger_elements(extract, locations)
    with overpass.valid_data(path.name):
        return charger_rows(path.name, elements)


def _charger_elements(extract: _Extract, locations: NodeLocationsForWays) -> list[Element]:
    """The chargers, and the nodes and ways that they are made of."""
    import osmium

    def read(kinds: osm_entity_bits, *filters: BaseHandler) -> list[Element]:
        items = osmium.FileProcessor(extract.source, kinds)
        for each in filters:
            items.with_filter(each)
        return [
            _element(item) for item in items if isinstance(item, osmium.osm.OSMObject) and not extract.is_deleted(item)
        ]

    tagged = osmium.filter.TagFilter(*CHARGER_TAGS)
    placing = [] if extract.located_ways else [locations]
    elements = read(osmium.osm.NODE, locations, tagged) + read(osmium.osm.WAY | osmium.osm.RELATION, tagged, *placing)
    members = [member["ref"] for element in elements for member in element.get("members", ())]
    if members := [number for number in members if number > 0]:
        elements += read(osmium.osm.NODE | osmium.osm.WAY, osmium.filter.IdFilter(members), *placing)
    # The index does not hold an editor's new objects, whose ids are negative.
    if any(element["id"] < 0 and element["type"] != "node" for element in elements):
        elements += [element for element in read(osmium.osm.NODE | osmium.osm.WAY, *placing) if element["id"] < 0]
    return elements


def _element(item: OSMObject) -> Element:
    import osmium

    def place(location: Location) -> Element:
        return {"lon": location.lon, "lat": location.lat} if location.valid() else {}

    element: Element = {"id": item.id, "tags": _tags(item)}
    if isinstance(item, osmium.osm.Node):
        element |= {"type": "node", **place(item.location)}
    elif isinstance(item, osmium.osm.Way):
        element |= {"type": "way", "nodes": [node.ref for node in item.nodes]}
        element["geometry"] = [place(node.location) for node in item.nodes]
    elif isinstance(item, osmium.osm.Relation):
        kinds = {"n": "node", "w": "way", "r": "relation"}
        element |= {"type": "relation", "members": [{"type": kinds[m.type], "ref": m.ref} for m in item.members]}
    return element
