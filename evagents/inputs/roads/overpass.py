"""OpenStreetMap data as Overpass writes it: JSON, and the XML that has places inside ways (`out geom`)."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from evagents.base import limits
from evagents.base.errors import InputError
from evagents.files.source import check_unpacked_size, decode, read_bytes, refuse_if_partial
from evagents.inputs.roads import tags as meaning
from evagents.inputs.roads.ways import Box, WayCollector, Ways
from evagents.inputs.roads.xml_text import xml_stream

Element = dict[str, Any]
EXPORT_ADVICE = "Export it again, with a smaller area or a longer timeout."
_NOWHERE = (999.0, 999.0)


def elements_of(reply: object, source: str, advice: str) -> list[Element] | None:
    """The elements of a complete reply; None if it is no reply of Overpass."""
    elements = reply.get("elements") if isinstance(reply, dict) else None
    if not isinstance(reply, dict) or not isinstance(elements, list):
        return None
    if not all(isinstance(element, dict) for element in elements):
        return None
    for part in (reply, *elements[-1:]):
        refuse_if_partial(source, str(part.get("remark") or part.get("error") or ""), advice)
    return elements


def json_elements(path: Path) -> list[Element]:
    """The elements of a saved reply, of a list of replies, or of a bare list."""
    text, _ = decode(path.name, read_bytes(path, limits.TABLE_BYTES))
    limits.need_memory(path.name, 8 * len(text), "Export a smaller area, or use an extract (.osm.pbf).")
    try:
        content = json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid JSON, or is cut short ({error}). Export it again.") from None
    replies = content if isinstance(content, list) else [content]
    if isinstance(content, list) and not any(isinstance(item, dict) and "elements" in item for item in content):
        replies = [{"elements": content}]
    parts = [elements_of(reply, path.name, EXPORT_ADVICE) for reply in replies]
    if None in parts:
        raise InputError(f"{path.name} has no list of OpenStreetMap elements. Export Overpass's raw data.")
    return [element for part in parts for element in part or []]


def xml_elements(path: Path) -> list[Element]:
    """The elements of an XML file, in the layout of JSON."""
    check_unpacked_size(path, limits.TABLE_BYTES, "Export a smaller area, or use an extract (.osm.pbf).")
    elements = []
    with xml_stream(path) as stream, valid_data(path.name):
        for _, item in ElementTree.iterparse(stream):
            if item.tag in ("node", "way", "relation"):
                elements.append(_element(item))
                item.clear()
    return elements


def _element(item: ElementTree.Element) -> Element:
    element = {"type": item.tag, **_located(item)}
    element |= {key: int(item.attrib[key]) for key in ("id", "version") if key in item.attrib}
    element["visible"] = item.get("visible") != "false" and item.get("action") != "delete"
    if tags := {tag.attrib["k"]: tag.attrib["v"] for tag in item.findall("tag")}:
        element["tags"] = tags
    if points := item.findall("nd"):
        element["nodes"] = [int(point.get("ref", 0)) for point in points]
    if members := item.findall("member"):
        element["members"] = [{"type": m.get("type"), "ref": int(m.get("ref", 0)), **_located(m)} for m in members]
    if (centre := item.find("center")) is not None:
        element["center"] = _located(centre)
    return element


def _located(item: ElementTree.Element) -> Element:
    """Its own `lon` and `lat`, or the `geometry` of its points, if it has either."""
    if "lon" in item.attrib:
        return {"lon": float(item.attrib["lon"]), "lat": float(item.attrib["lat"])}
    geometry = [_located(point) for point in item.findall("nd")]
    return {"geometry": geometry} if any(geometry) else {}


@contextmanager
def valid_data(source: str) -> Iterator[None]:
    """Refuse the source if its elements turn out to lack what they must have."""
    try:
        yield
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, ElementTree.ParseError) as error:
        reason = f"{type(error).__name__}: {error}"
        raise InputError(f"{source} is not valid OpenStreetMap data ({reason}). Export it again.") from None


def collect_ways(replies: Iterable[list[Element]], source: str, box: Box) -> Ways:
    """The roads and places of several replies, which may overlap."""
    collector = WayCollector(source, box)
    for elements in replies:
        with valid_data(source):
            _collect(elements, collector)
    return collector.finish()


def _collect(elements: list[Element], collector: WayCollector) -> None:
    located = {}
    for node in elements:
        if node.get("type") == "node" and "lon" in node and node.get("visible", True):
            located[int(node["id"])] = place = float(node["lon"]), float(node["lat"])
            if "place" in node.get("tags", ()):
                collector.add_place(node["tags"], *place)
    for way in elements:
        if way.get("type") != "way" or way.get("tags", {}).get("highway") not in meaning.DEFAULT_KPH:
            continue
        if not way.get("visible", True):
            collector.add_deleted(way.get("nodes", ()))
            continue
        # `out tags geom` leaves out the ids, and `out geom(box)` the points beyond the box.
        ids = [int(node) for node in way.get("nodes", ())] or [0] * len(way.get("geometry", ()))
        drawn = way.get("geometry") or [None] * len(ids)
        points = [
            (node, float(point["lon"]), float(point["lat"])) if point else (node, *located.get(node, _NOWHERE))
            for node, point in zip(ids, drawn, strict=True)
        ]
        tags = {key: str(value) for key, value in way["tags"].items()}
        collector.add_way(int(way.get("id", 0)), int(way.get("version", 0)), tags, points)
