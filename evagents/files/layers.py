"""The GIS formats that GDAL reads: Shapefile, GeoPackage, FlatGeobuf, KML, TopoJSON, and the shapes of Esri JSON."""

from __future__ import annotations

import json
import re
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from evagents.base import limits
from evagents.base.errors import InputError, count, suggest
from evagents.files.source import CUT_DOWN, OTHER_ENCODINGS
from evagents.files.table import Table, from_frame

if TYPE_CHECKING:
    from geopandas import GeoSeries

_KML_DISPLAY = ["timestamp", "begin", "end", "altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon"]


def one_part(name: str, what: str, parts: Sequence[str], layer: str | None) -> str:
    """The layer, sheet or member of a file that `layer` names, or its only one."""
    if layer is None and len(parts) == 1:
        return parts[0]
    if not parts:
        raise InputError(f"{name} has no rows of data.")
    if layer is None:
        raise InputError(f'{name} has {count(len(parts), what)}: {", ".join(parts)}. Name one with layer = "…".')
    if layer not in parts:
        raise InputError(f'{name} has no {what} "{layer}". {suggest(layer, parts)}')
    return layer


def layer_in_files(name: str, files: Mapping[str, bytes], layer: str | None, encoding: str | None = None) -> Table:
    """The layer in the first of these files, which the others belong to."""
    with tempfile.TemporaryDirectory() as folder:
        for part, data in files.items():
            (Path(folder) / part).write_bytes(data)
        return read_layer(name, Path(folder) / next(iter(files)), layer, encoding)


def read_layer(name: str, path: Path, layer: str | None, encoding: str | None) -> Table:
    """One layer of a file. The folders of KML are one layer together, unless `layer` names one."""
    import pyogrio

    is_kml, frames = path.suffix == ".kml", {}
    with _through_gdal(name, path):
        layers = pyogrio.list_layers(path)
        names = [str(title) for title, kind in layers if kind is not None or layer] or list(layers[:, 0])
        for title in names if is_kml and names and layer is None else [one_part(name, "layer", names, layer)]:
            info = pyogrio.read_info(path, layer=title)
            per_feature = 2 * limits.BYTES_PER_ROW + 40 * len(info["fields"])
            limits.need_memory(name, 2 * path.stat().st_size + info["features"] * per_feature, CUT_DOWN)
            frames[title] = pyogrio.read_dataframe(path, layer=title, encoding=encoding)
    frames = {title: frame for title, frame in frames.items() if len(frame)} or frames
    frame = pd.concat(frames.values())
    table = from_frame(name, frame.drop(columns=_KML_DISPLAY, errors="ignore") if is_kml else frame)
    if len(frames) > 1:
        table.note(f'read all {len(frames)} folders ({", ".join(list(frames)[:8])}). For one alone, set layer = "…".')
    if path.suffix.lower() == ".shp" and encoding is None and not _has_code_page(path):
        _settle_encoding(table)
    return table


def esri_shapes(name: str, reply: Mapping[str, object], geometries: Sequence[object]) -> GeoSeries:
    """The geometries of an ArcGIS reply's features, in its system."""
    kinds = {"rings": "Polygon", "paths": "Polyline", "points": "Multipoint", "x": "Point"}
    first = next(shape for shape in geometries if isinstance(shape, dict))
    content = {
        "geometryType": "esriGeometry" + next((kind for key, kind in kinds.items() if key in first), "Point"),
        "spatialReference": reply.get("spatialReference") or first.get("spatialReference"),
        "fields": [{"name": "row", "type": "esriFieldTypeInteger"}],
        "features": [{"attributes": {"row": row}, "geometry": shape} for row, shape in enumerate(geometries, 1)],
    }
    table = layer_in_files(name, {"layer.json": json.dumps(content).encode()}, None)
    assert table.geometry is not None
    return table.geometry.set_axis(table.frame["row"].to_numpy()).reindex(range(1, len(geometries) + 1))


@contextmanager
def _through_gdal(name: str, path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (RuntimeError, UnicodeError, LookupError) as error:
        raise InputError(f"{name} cannot be read as a GIS layer: {str(error).replace(str(path), name)}") from None


def _has_code_page(path: Path) -> bool:
    return any(path.with_suffix(suffix).exists() for suffix in (".cpg", ".CPG"))


def _settle_encoding(table: Table) -> None:
    """Without a .cpg, GDAL takes a Shapefile's text for Latin-1, unless its .dbf names a code page."""
    cells = [*table.frame.columns, *table.frame.select_dtypes(exclude="number").to_numpy().ravel()]
    texts = {cell for cell in cells if isinstance(cell, str) and not cell.isascii()}
    if not texts or max(map(max, texts)) > "\xff":
        return
    # A field that is full may end in half a letter.
    as_utf8 = {text: text.encode("latin-1").decode("utf-8", "replace").rstrip("\ufffd") for text in texts}
    joined = "".join(as_utf8.values())
    if "\ufffd" not in joined and re.search(r"[^\x00-\x7f]", joined):
        table.frame = table.frame.map(lambda cell: as_utf8.get(cell, cell)).rename(columns=as_utf8)
    else:
        table.doubt = f"{table.name} has no .cpg file and was read as Latin-1. {OTHER_ENCODINGS}"
        table.notes.append(table.doubt)
