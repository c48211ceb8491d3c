"""Demand from a GeoTIFF: plain, compressed, or in a zip archive."""

from __future__ import annotations

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evagents.base import limits
from evagents.base.errors import InputError, count, suggest
from evagents.files.source import packing, read_bytes, unpacked
from evagents.inputs.demand.sources import Sources, Spots, cells_holding, corners_in
from evagents.inputs.geography import parse_crs
from evagents.scenario import schema

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_TIFFS, _LAYERS = (".tif", ".tiff"), (".shp", ".gpkg", ".geojson", ".parquet", ".csv")
_BYTES_PER_CELL = 150
_WHOLE_CELLS, _MARGIN_CELLS = 4_000_000, 20
"""Of a raster with more cells, only the roads' box and a margin are read."""


class Raster(NamedTuple):
    """A file, and the GeoTIFF's name in it if it is an archive."""

    path: Path
    member: str | None = None


def find_raster(path: Path, layer: str | None) -> Raster | None:
    """The file's raster, or None if it holds a table or a layer. In an archive of several, `layer` names one."""
    with unpacked(path) as stream:
        if stream.read(4) in _TIFF_MARKS:
            return Raster(path)
    try:
        with zipfile.ZipFile(path) as archive:
            members = [name for name in archive.namelist() if not re.search(r"(^|/)(__MACOSX|\.)", name)]
    except zipfile.BadZipFile:
        return None
    tiffs = {PurePosixPath(name).stem: name for name in members if name.lower().endswith(_TIFFS)}
    layers = {PurePosixPath(name).stem for name in members if name.lower().endswith(_LAYERS)}
    layers = {stem for stem in layers if not re.search(r"(?i)meta|read_?me|legend|licen[cs]e", stem)}
    for stem, name in tiffs.items():
        if layer in (name, PurePosixPath(name).name) or (layer == stem and stem not in layers):
            return Raster(path, name)
    # A workbook beside a raster only describes it, but a raster inside a workbook is a picture.
    if not tiffs or layers or any(name.startswith("xl/") or name == "content.xml" for name in members):
        return None
    if layer is not None:
        raise InputError(f'{path.name} has no raster "{layer}". {suggest(layer, tiffs)}')
    if len(tiffs) > 1:
        raise InputError(f'{path.name} has {len(tiffs)} rasters: {", ".join(tiffs)}. Name one with layer = "…".')
    return Raster(path, *tiffs.values())


@contextmanager
def opened(raster: Raster) -> Iterator[DatasetReader]:
    """The raster in rasterio. What that raises becomes an InputError."""
    path = raster.path
    try:
        import rasterio
    except ImportError:
        raise InputError(
            f'{path.name} is a raster, which needs rasterio: pip install ".[raster]" in the clone.'
        ) from None
    try:
        with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
            source: str | Path = path
            if raster.member:
                # GDAL reads a part without unpacking the rest, and finds the files that say where the raster lies.
                source = f"/vsizip/{{{path.as_posix()}}}/{raster.member}"
            elif packing(path):
                source = stack.enter_context(rasterio.MemoryFile(read_bytes(path, limits.TABLE_BYTES))).name
            yield stack.enter_context(rasterio.open(source, driver="GTiff"))
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path.name} cannot be read as a GeoTIFF ({error}). Download it again.") from None


def raster_sources(raster: Raster, section: schema.Demand, spots: Spots) -> Sources:
    """The cells of the first band that have a weight."""
    name = raster.path.name
    with opened(raster) as image:
        if not (section.crs or image.crs):
            raise InputError(f'{name} does not say where it lies. Name its system with crs = "EPSG:…".')
        crs, to_place = parse_crs(name, section.crs or image.crs.to_wkt()), image.transform
        to_cell, (x, y) = ~to_place, corners_in(crs, spots)
        columns = np.floor(to_cell.a * x + to_cell.b * y + to_cell.c)
        rows = np.floor(to_cell.d * x + to_cell.e * y + to_cell.f)
        notes = _doubts(name, image, section)
        (left, right), (top, bottom) = (0, image.width), (0, image.height)
        if right * bottom > _WHOLE_CELLS:
            (left, right), (top, bottom) = _span(columns, right), _span(rows, bottom)
            notes.append(f"{name}: only the part around the roads was read.")
        cells = (right - left) * (bottom - top)
        limits.enforce(f"{name}: cells over the city", cells, limits.RASTER_CELLS, "Use a coarser raster.")
        limits.need_memory(name, _BYTES_PER_CELL * cells, "Use a coarser raster.")
        band = image.read(1, window=((top, bottom), (left, right)), masked=True)
        values = band.astype(float).filled(np.nan) * image.scales[0] + image.offsets[0]
    if missing := (~(np.isfinite(values) & (values >= 0))).sum():
        notes.append(f"{name}: {count(missing, 'cell')} without data counted as 0.")
    row, column = np.nonzero(np.isfinite(values) & (values > 0))
    weight, column, row = values[row, column], column + left, row + top
    x = to_place.a * (column + 0.5) + to_place.b * (row + 0.5) + to_place.c
    y = to_place.d * (column + 0.5) + to_place.e * (row + 0.5) + to_place.f
    words = set(re.split(r"[^a-z]+", (raster.member or name).lower()))
    are_people = bool(words & {"pop", "population", "ppp"}) and not words & {"density", "pd"}
    return Sources(weight, x, y, crs, cells_holding(column, row, columns, rows), True, are_people, notes)


def _span(positions: np.ndarray, size: int) -> tuple[int, int]:
    low, high = np.clip([positions.min() - _MARGIN_CELLS, positions.max() + _MARGIN_CELLS + 1], 0, size)
    return int(low), int(high)


def _doubts(name: str, image: DatasetReader, section: schema.Demand) -> list[str]:
    notes = []
    if image.count > 1:
        notes.append(f"{name} has {image.count} bands; the first was used.")
    if image.colorinterp[0].name in ("palette", "red"):
        notes.append(f"{name} holds colours or class codes, which were counted as weights. Give a raster of counts.")
    keys = {"column": section.column, "columns": section.columns.lon, "cell_m": section.cell_m}
    if idle := [key for key, value in keys.items() if value is not None]:
        notes.append(f"{name} is a raster, so {' and '.join(idle)} had no effect.")
    return notes
