"""Shapes that a table holds in its cells: as WKT, as GeoJSON, as WKB, or as "lat, lon"."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from evagents.files.table import Table, plain

if TYPE_CHECKING:
    from shapely import Geometry

SHAPE_WORDS = ("wkt", "geometry", "the_geom", "geom", "geo_shape", "shape")
_WKT = r"(?i:(?:SRID=\d+;)?(?:multi)?(?:point|linestring|polygon|geometrycollection)\s*z?m?\s*\()"
_WKB = r"0[01][0-9A-Fa-f]{40,}$"
_SHAPE = re.compile(rf'{_WKT}|{_WKB}|(?s:\{{.*"coordinates"\s*:\s*\[)')
_PAIR = re.compile(r"\(?\s*(-?\d{1,2}\.\d+)\s*[,;]\s*(-?\d{1,3}\.\d+)\s*\)?")
_PAIR_HEADERS = r"geopoint|latl(?:on|ng)|location|coord|koord|position|gps"


def shape_column(table: Table) -> str | None:
    """The column of shapes, told by its cells. Of several, areas come before points, and a note names it."""
    first = _first_cells(table)
    found = [name for name, cell in first.items() if _holds_shapes(table, name, cell)]
    if not found:
        pairs = (name for name, cell in first.items() if _PAIR.fullmatch(str(cell)) and _is_lat_first(name))
        return table.find("wkt", "geometry") or next(pairs, None)
    sizes = {name: len(str(first[name])) for name in found}
    usual = table.find("wkt", "geometry")
    chosen = usual if usual in found else max(found, key=sizes.__getitem__)
    if others := [name for name in found if name != chosen]:
        table.note(f'shapes were taken from "{chosen}", not "{others[0]}". For another, name that column "wkt".')
    return chosen


def shapes_in(table: Table, column: str) -> np.ndarray:
    """Each cell's shape; None where it is unreadable."""
    cells = table.frame[column].tolist()
    if kinds := _kinds_column(table, column):
        cells = [{"type": kind, "coordinates": cell} for kind, cell in zip(table.frame[kinds], cells, strict=True)]
    if any(isinstance(cell, str) and _PAIR.fullmatch(cell.strip()) for cell in cells[:20]):
        table.note(f'"{column}" was read as latitude, then longitude.')
    return np.fromiter(map(_shape, cells), dtype=object, count=len(cells))


def from_geojson(geometry: object) -> Geometry | None:
    """A GeoJSON geometry or feature, whose rings need not be closed; None if it is unreadable."""
    import shapely
    from shapely.geometry import shape

    with suppress(shapely.errors.ShapelyError, ValueError, TypeError, KeyError, AttributeError, IndexError):
        return shape(geometry)
    return None


def _shape(cell: object) -> Geometry | None:
    import shapely

    if isinstance(cell, bytes):
        return shapely.from_wkb(cell, on_invalid="fix")
    if not isinstance(cell, str):
        return from_geojson(cell)
    text = cell.strip()
    if text.startswith("{"):
        with suppress(ValueError, RecursionError):
            return from_geojson(json.loads(text))
    if pair := _PAIR.fullmatch(text):
        return shapely.Point(float(pair[2]), float(pair[1]))
    if re.match(_WKB, text):
        return shapely.from_wkb(text, on_invalid="fix")
    return shapely.from_wkt(re.sub(r"(?i)^SRID=\d+;", "", text), on_invalid="fix")


def _first_cells(table: Table) -> dict[str, object]:
    """The first filled cell of each column of text or objects."""
    head, first = table.frame.head(200).loc[:, ~table.frame.columns.duplicated(keep=False)], {}
    for name, cells in head.select_dtypes(exclude="number").items():
        filled = (cell.strip() if isinstance(cell, str) else cell for cell in cells.dropna())
        first[str(name)] = next((cell for cell in filled if len(str(cell)) > 4), "")
    return first


def _holds_shapes(table: Table, column: str, cell: object) -> bool:
    is_named = plain(column) in map(plain, SHAPE_WORDS)
    if isinstance(cell, str):
        # Hashes look like WKB.
        return bool(_SHAPE.match(cell)) and (is_named or not re.match(_WKB, cell))
    return (isinstance(cell, bytes) and is_named) or _kinds_column(table, column) is not None


def _kinds_column(table: Table, column: str) -> str | None:
    """Nested GeoJSON is flattened into two columns, such as "geom.coordinates" and "geom.type"."""
    kinds = column.removesuffix("coordinates") + "type"
    return kinds if column.endswith(".coordinates") and kinds in table.frame else None


def _is_lat_first(column: str) -> bool:
    return bool(re.search(_PAIR_HEADERS, plain(column))) and not re.search("lon.*lat|lng.*lat|xy", plain(column))
