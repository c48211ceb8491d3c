"""Tables in JSON: finding the records among a reply's wrappers and pages, and GeoJSON."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from evagents.base.errors import InputError
from evagents.files.layers import esri_shapes
from evagents.files.replies import note_if_incomplete
from evagents.files.shapes import from_geojson
from evagents.files.source import refuse_if_partial
from evagents.files.table import Table, from_frame, plain

Record = dict[str, Any]
_GEOJSON = ("FeatureCollection", "Feature", "Polygon", "MultiPolygon")
_WRAPPERS = ("tags", "fields", "center")
"""Overpass and several open-data portals wrap a record's own fields in one of these."""
_DETAILS = ("attributes", "poi", "properties")
"""So do ArcGIS, Open Charge Map and GeoJSON. These fields also keep their full names, as in "attributes.name"."""
_OWN_FIELDS = ("coordinates", "addressinfo", "evses")
"""An object with one of these is a record, whatever lists it holds."""
_DEEPEST, _SAMPLE = 5, 20


def from_json(name: str, text: str, vocabulary: frozenset[str]) -> Table:
    """The records of one reply or of several pages. Of several lists, that with most fields in `vocabulary` counts."""
    pages = _documents(name, text)
    if len(pages) == 1 and isinstance(pages[0], list):
        pages = pages[0]
    for page in pages:
        _refuse_if_cut_short(name, page)
    if len(pages) == 1 and isinstance(pages[0], dict) and pages[0].get("type") in _GEOJSON:
        table = _geojson(name, pages[0])
        note_if_incomplete(table, "geojson", pages if "features" in pages[0] else [])
        return table
    records = max(_lists_in(pages, vocabulary, _DEEPEST), key=lambda found: _merit(found, vocabulary), default=[])
    if len(records) == 1 and _is_envelope(records[0], vocabulary):
        records = []
    first = pages[0] if pages and isinstance(pages[0], dict) else {}
    envelopes = [] if records and records[0] is first else pages
    if records and all(record.get("type") == "Feature" for record in records):
        table = _geojson(name, {"type": "FeatureCollection", "features": records, "crs": first.get("crs")})
        note_if_incomplete(table, "geojson", envelopes)
        return table
    table = from_frame(name, pd.json_normalize([_unwrapped(record) for record in records]))
    if _needs_esri_shapes(table, first):
        table.geometry = esri_shapes(name, first, [record.get("geometry") for record in records])
        table.frame = table.frame.loc[:, ~table.frame.columns.str.startswith("geometry")]
    note_if_incomplete(table, "json", envelopes)
    return table


def _needs_esri_shapes(table: Table, reply: Record) -> bool:
    """Whether these are ArcGIS's lines or areas, or its points in metres. Degrees are plain columns."""
    if table.find("geometry.rings", "geometry.paths", "geometry.points"):
        return True
    has_degrees = table.find("lat", "latitude", "breitengrad", "latitud")
    is_in_metres = (table.trial().numbers("geometry.x", small=True).abs() > 360).any()
    return bool(reply.get("spatialReference") and is_in_metres and not has_degrees)


def flattened(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame with a column for each field of its nested objects, named as they are in JSON."""
    for column in frame.columns[frame.dtypes == "object"]:
        cells = frame[column].dropna()
        if len(cells) and isinstance(cells.iloc[0], dict):
            fields = pd.json_normalize([cell if isinstance(cell, dict) else {} for cell in frame[column]])
            frame = frame.assign(**{f"{column}.{field}": fields[field].to_numpy() for field in fields})
    return frame


def _documents(name: str, text: str) -> list[Any]:
    """One document, or several in a row as in JSON Lines."""
    decoder, space, documents = json.JSONDecoder(), re.compile(r"\s*"), []
    position = len(text) - len(text.lstrip())
    try:
        while position < len(text):
            document, end = decoder.raw_decode(text, position)
            documents.append(document)
            position = gap.end() if (gap := space.match(text, end)) else end
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON: {error}.") from None
    return documents


def _refuse_if_cut_short(name: str, page: object) -> None:
    if isinstance(page, dict) and "elements" in page:
        refuse_if_partial(name, str(page.get("remark") or ""), "Export it again, with a longer timeout.")


def _lists_in(items: list[Any], vocabulary: frozenset[str], depth: int) -> Iterator[list[Record]]:
    """Each way to read these items as records: as they are, or as wrappers of what they hold under one key."""
    items = [part for item in items for part in (item if isinstance(item, list) else [item])]
    objects = [item for item in items if isinstance(item, dict)]
    if not objects:
        return
    yield [item if isinstance(item, dict) else {} for item in items]
    sample = objects[:_SAMPLE]
    if depth == 0 or any(map(_is_record, sample)) or (len(objects) > 1 and _known_fields(objects, vocabulary) > 1):
        return
    if len(objects) == 1 and _is_keyed_by_id(objects[0]):
        yield list(objects[0].values())
        return
    for key in dict.fromkeys(key for item in sample for key, value in item.items() if isinstance(value, list | dict)):
        if key not in _WRAPPERS + _DETAILS:
            yield from _lists_in([item[key] for item in objects if key in item], vocabulary, depth - 1)


def _is_keyed_by_id(content: Record) -> bool:
    values = list(content.values())
    if len(values) < 2 or not all(isinstance(value, dict) for value in values):
        return False
    return 2 * len(values[0].keys() & values[1].keys()) > len(values[0])


def _is_record(item: Record) -> bool:
    return any(plain(key) in _OWN_FIELDS for key in item) or ("attributes" in item and "geometry" in item)


def _known_fields(records: list[Record], vocabulary: frozenset[str]) -> int:
    sample = [_unwrapped(record) for record in records[:: max(len(records) // _SAMPLE, 1)]]
    return len(set(map(plain, pd.json_normalize(sample).columns)) & vocabulary)


def _merit(records: list[Record], vocabulary: frozenset[str]) -> tuple[bool, int, int]:
    """Whether these are more than a reply's envelope, how many of their fields are expected, and their number."""
    is_envelope = len(records) == 1 and _is_envelope(records[0], vocabulary)
    return not is_envelope, _known_fields(records, vocabulary), len(records)


def _is_envelope(item: Record, vocabulary: frozenset[str]) -> bool:
    """Whether an object has few expected fields, and a list of objects or the empty list of a reply without any."""
    has_list = any(isinstance(value, list) and (not value or isinstance(value[0], dict)) for value in item.values())
    return has_list and not _is_record(item) and _known_fields([item], vocabulary) < 3


def _unwrapped(record: Record) -> Record:
    fields = dict(record)
    for key in _WRAPPERS:
        if isinstance(record.get(key), dict):
            fields |= fields.pop(key)
    for key in _DETAILS:
        if isinstance(record.get(key), dict):
            fields = _unwrapped(record[key]) | fields
    return fields


def _geojson(name: str, content: Record) -> Table:
    import geopandas
    import shapely

    single = content if content["type"] == "Feature" else {"geometry": content}
    try:
        features = content["features"] if content["type"] == "FeatureCollection" else [single]
        ids = [{"id": feature["id"]} if "id" in feature else {} for feature in features]
        rows = [own | _unwrapped(feature.get("properties") or {}) for own, feature in zip(ids, features, strict=True)]
        shapes = shapely.from_geojson([json.dumps(f.get("geometry")) for f in features], on_invalid="ignore")
        for row in np.flatnonzero(shapely.is_missing(shapes)):
            shapes[row] = from_geojson(features[row].get("geometry"))
        crs = ((content.get("crs") or {}).get("properties") or {}).get("name", "EPSG:4326")
        table = from_frame(name, flattened(pd.DataFrame(rows, index=range(len(rows)))))
        table.geometry = geopandas.GeoSeries(shapes, index=table.frame.index, crs=crs)
    except (KeyError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"{name} is not valid GeoJSON ({error!r}). Export it again.") from None
    return table
