"""The GIS layers under [roads], the lines and the boundary, opened through the reader of tables."""

from __future__ import annotations

import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from evagents.base.errors import InputError, count
from evagents.files.reader import read_table
from evagents.files.table import Table
from evagents.inputs.geography import COORDINATE_WORDS, in_lonlat, native_shapes
from evagents.scenario import road_keys
from evagents.scenario.fields import PointColumns

if TYPE_CHECKING:
    from geopandas import GeoSeries
    from shapely import Geometry

FILE_KEYS = ("layer", "crs", "encoding")


def open_layer(
    path: Path, shape: str, *, layer: str | None, crs: str | None, encoding: str | None, decimal: str | None
) -> tuple[Table, GeoSeries | None]:
    """A table, and its shapes in lon/lat if it has any. Of several layers, the only one of this `shape` is taken."""
    try:
        table = read_table(path, COORDINATE_WORDS, layer=layer, encoding=encoding, decimal=decimal)
    except InputError:
        fitting = [] if layer else _layers_of(path, shape)
        if len(fitting) != 1:
            raise
        table = read_table(path, COORDINATE_WORDS, layer=fitting[0], encoding=encoding, decimal=decimal)
        table.note(f'of its layers, "{fitting[0]}" was read.')
    try:
        return table, in_lonlat(native_shapes(table, PointColumns(), crs, areas=shape == "Polygon")).dropna()
    except InputError as error:
        # Naming the columns of points, as other tables are advised to, would give neither lines nor polygons.
        if "columns = {" not in str(error) and "has no shapes" not in str(error):
            raise
        return table, None


def _layers_of(path: Path, shape: str) -> list[str]:
    """The layers of a GeoPackage, or the Shapefiles of an archive, whose type of geometry has this word in it."""
    import pyogrio

    with suppress(OSError, RuntimeError, zipfile.BadZipFile):
        with path.open("rb") as file:
            has_layers = file.read(15) == b"SQLite format 3"
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                has_layers = sum(name.lower().endswith(".shp") for name in archive.namelist()) > 1
        if has_layers:
            return [str(name) for name, kind in pyogrio.list_layers(path) if shape in (kind or "")]
    return []


def read_boundary(section: road_keys.Roads, *, beside_lines: bool) -> tuple[Geometry, list[str]]:
    """The union of the boundary's polygons in lon/lat, and notes.

    `layer`, `crs` and `encoding` are the boundary's, unless it stands `beside_lines`, which have them then.
    """
    import shapely

    assert section.boundary is not None
    own = {key: getattr(section, f"boundary_{key}") for key in FILE_KEYS}
    keys = {key: own[key] if beside_lines else own[key] or getattr(section, key) for key in FILE_KEYS}
    prefixed = "|".join(key for key in FILE_KEYS if beside_lines or own[key])

    def followable(advice: str) -> str:
        """The reader's advice, with each key as the boundary takes it."""
        return re.sub(rf"\b({prefixed})(?= = | is \")", r"boundary_\1", advice) if prefixed else advice

    try:
        table, shapes = open_layer(section.boundary, "Polygon", decimal=section.decimal, **keys)
    except InputError as error:
        raise InputError(followable(str(error))) from None
    if shapes is not None:
        shapes = shapes.make_valid()
        shapes = shapes[shapely.area(shapes.array) > 0]
    if shapes is None or shapes.empty:
        raise InputError(f"{table.name} has no polygon to use as the boundary. Give a layer of polygons, or a bbox.")
    if skipped := len(table.frame) - len(shapes):
        table.note(f"left out {count(skipped, 'row')} without a polygon.")
    return shapes.union_all(), [followable(note) for note in table.notes]
