"""Roads, chargers and the outlines of places, downloaded from OpenStreetMap.

A query names only an area. Filters act on the cached reply, so that changing one downloads nothing.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import chain, pairwise, product
from typing import TYPE_CHECKING, Any

import numpy as np

from evagents.base import limits
from evagents.base.errors import InputError
from evagents.base.progress import task
from evagents.files.table import Table
from evagents.inputs.geography import area_km2
from evagents.inputs.roads import tags as meaning
from evagents.inputs.roads.chargers import CHARGER_TAGS, charger_rows
from evagents.inputs.roads.features import AREA_KEYS, PLACE_KEYS, FeatureCollector
from evagents.inputs.roads.overpass import Element, collect_ways, elements_of, valid_data
from evagents.inputs.roads.servers import QUERY_TIMEOUT_S, Request, ask, osmnx_setting, server
from evagents.inputs.roads.ways import Box, Ways

if TYPE_CHECKING:
    from shapely import Geometry

__all__ = ["download_chargers", "download_features", "download_ways", "place_outline", "server"]

SOURCE = "OpenStreetMap"
_PART_KM, _BUILT_PART_KM = 40, 10
"""The longest side of the box of one query, for roads and for buildings."""
_MOST_BUILT_KM2 = 1500
_KM_PER_DEGREE = 111.3
_ROADS_FILE = 'Download an extract (.osm.pbf) and give it as [roads] file = "…".'
_STATIONS_FILE = 'Give a register or a list as [stations] file = "…".'


def place_outline(place: str) -> tuple[Geometry, str]:
    """The polygon of the most important area of that name, and a note that says which it is."""
    import shapely

    fields = {"q": place, "format": "json", "polygon_geojson": "1", "dedupe": "0", "limit": "50"}
    matches, _ = ask(Request("nominatim", fields, f'"{place}"', _ROADS_FILE), _areas)
    if not matches:
        raise InputError(f'OpenStreetMap has no area named "{place}". Add the country, or give a bbox.')
    outline = shapely.make_valid(shapely.geometry.shape(matches[0]["geojson"]))
    best, *others = dict.fromkeys(str(match.get("display_name", place)) for match in matches)
    note = f'"{place}" was taken to be {best} ({area_km2(outline):,.1f} km²).'
    if others:
        note += f" It could also be {' or '.join(others[:2])}; if so, add the region or the country."
    return outline, note


def _areas(reply: object) -> list[dict[str, Any]] | None:
    if not isinstance(reply, list) or not all(isinstance(match, dict) for match in reply):
        return None
    areas = [match for match in reply if match.get("geojson", {}).get("type") in ("Polygon", "MultiPolygon")]
    return sorted(areas, key=lambda match: -float(match.get("importance") or 0))


def download_ways(area: Geometry, called: str = "") -> Ways:
    """The roads and places in a polygon. If it is too large, the message starts with what it is `called`."""
    limits.enforce(f"{called} Square kilometres to download".strip(), area_km2(area), limits.DOWNLOAD_KM2, _ROADS_FILE)
    roads = f'way["highway"~"^({"|".join(meaning.DEFAULT_KPH)})$"]'
    places = f'node["place"~"^({"|".join(meaning.PLACES)})$"]'
    dates: list[str] = []
    replies = _replies(f"({roads}(BOX);>;{places}(BOX););out;", area, "the roads", _ROADS_FILE, dates)
    ways = collect_ways(replies, SOURCE, area.bounds)
    ways.notes.insert(0, f"The roads were downloaded on {min(dates)}, and are kept in the cache.")
    return ways


def download_chargers(area: Geometry, extent: Box | None = None) -> Table:
    """The charging stations in a polygon, as `charger_rows` gives them.

    With the roads' `extent`, all of that is downloaded, since the polygon changes with the choice of roads.
    """
    import shapely

    limits.enforce("Square kilometres to download", area_km2(area), limits.DOWNLOAD_KM2, _STATIONS_FILE)
    asked = area
    if extent is not None:
        # The map reaches 100 m beyond its roads.
        margin = 0.2 / _KM_PER_DEGREE / math.cos(math.radians(max(abs(extent[1]), abs(extent[3]))))
        around = shapely.box(*extent).buffer(margin, join_style="mitre")
        asked = around if area_km2(around) <= limits.DOWNLOAD_KM2 else area
    tagged = "".join(f'nwr["{key}"="{value}"](BOX);' for key, value in CHARGER_TAGS)
    replies = _replies(f"({tagged});out geom;", asked, "the chargers", _STATIONS_FILE, [])
    elements = sorted(chain.from_iterable(replies), key=lambda element: (element.get("type", ""), element.get("id", 0)))
    table = charger_rows(SOURCE, elements, area)
    if table.frame.empty:
        raise InputError(f"OpenStreetMap has no chargers on these roads. {_STATIONS_FILE}")
    return table


def download_features(area: Geometry, collector: FeatureCollector) -> None:
    """Collect the buildings, places, paths and borders in a polygon."""
    advice = 'Download an extract (.osm.pbf) and give it as [demand] land_use = "…".'
    limits.enforce("Square kilometres of buildings to download", area_km2(area), _MOST_BUILT_KM2, advice)
    parts = [f'node["{key}"]' for key in PLACE_KEYS] + [f'way["{key}"]' for key in ("highway", *AREA_KEYS)]
    parts += [f'relation["type"="multipolygon"]["{key}"]' for key in ("building", "amenity")]
    parts.append('relation["boundary"="administrative"]["admin_level"~"^([6-9]|1[0-2])$"]')
    query = f"({''.join(f'{part}(BOX);' for part in parts)});out geom;"
    for elements in _replies(query, area, "the buildings", advice, [], _BUILT_PART_KM):
        with valid_data(SOURCE):
            collector.add_elements(elements)


def _replies(
    query: str, area: Geometry, what: str, advice: str, dates: list[str], part_km: float = _PART_KM
) -> Iterator[list[Element]]:
    """The elements of each part of the area, which stands in the query as BOX. Their dates are added to `dates`."""
    settings = osmnx_setting("overpass_settings", "[out:json][timeout:{timeout}]{maxsize}")
    settings = settings.format(timeout=QUERY_TIMEOUT_S, maxsize="")

    def usable(reply: object) -> list[Element] | None:
        return elements_of(reply, f"The download of {what}", f"Try again, or choose a smaller area. {advice}")

    parts = _parts(area, part_km)
    for number, (west, south, east, north) in enumerate(parts, 1):
        text = f"{settings};{query}".replace("BOX", f"{south:.7f},{west:.7f},{north:.7f},{east:.7f}")
        with task(f"Downloading {what}" + (f", part {number} of {len(parts)}" if len(parts) > 1 else "")):
            elements, date = ask(Request("overpass", {"data": text}, what, advice), usable)
        dates.append(date)
        yield elements


def _parts(area: Geometry, part_km: float = _PART_KM) -> list[Box]:
    """Boxes that cover the area, each small enough for one query."""
    import shapely

    west, south, east, north = area.bounds
    width = (east - west) * math.cos(math.radians((south + north) / 2))

    def cuts(low: float, high: float, degrees: float) -> list[float]:
        return np.linspace(low, high, max(math.ceil(degrees * _KM_PER_DEGREE / part_km), 1) + 1).tolist()

    tiles = product(pairwise(cuts(west, east, width)), pairwise(cuts(south, north, north - south)))
    pieces = [area.intersection(shapely.box(left, low, right, high)) for (left, right), (low, high) in tiles]
    return [piece.bounds for piece in pieces if piece.area > 0]
