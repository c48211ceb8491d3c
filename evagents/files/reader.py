"""The one reader of tables and GIS layers. It tells formats apart by content, and finds the header among title rows."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

import pandas as pd

from evagents.base import limits
from evagents.base.errors import InputError, count
from evagents.files import delimited
from evagents.files.json_tables import flattened, from_json
from evagents.files.layers import layer_in_files, one_part, read_layer
from evagents.files.mojibake import repaired
from evagents.files.replies import note_if_incomplete
from evagents.files.source import (
    CUT_DOWN,
    OTHER_ENCODINGS,
    PathLike,
    check_size,
    decode,
    existing,
    open_zip,
    read_bytes,
)
from evagents.files.table import Table, from_frame, plain

_LARGE_BYTES = 8 * limits.MB
_DATA_SUFFIXES = (
    *(".shp", ".gpkg", ".geojson", ".json", ".parquet", ".xlsx", ".csv", ".tsv"),
    *(".topojson", ".fgb", ".kml", ".xml", ".txt"),
)
_KINDS = "CSV, xlsx, JSON, GeoJSON, TopoJSON, KML, GeoPackage, Shapefile or Parquet"
XmlReader = Callable[[str, str], Table | None]
"""Makes a table of a file's name and its XML, or returns None if that is not of its kind."""


@dataclass(frozen=True)
class _Request:
    name: str
    vocabulary: frozenset[str]
    layer: str | None
    encoding: str | None
    from_xml: XmlReader | None = None


def read_table(
    path: PathLike,
    vocabulary: Iterable[str] = (),
    *,
    layer: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    from_xml: XmlReader | None = None,
) -> Table:
    """Read a table or a layer. The header is the row that has most words of `vocabulary`."""
    path = existing(path)
    request = _Request(path.name, frozenset(map(plain, vocabulary)), layer, encoding, from_xml)
    if path.suffix.lower() == ".shp":
        check_size(path.name, path.stat().st_size, limits.TABLE_BYTES)
        table = read_layer(path.name, path, layer, encoding)
    else:
        table = _from_bytes(read_bytes(path, limits.TABLE_BYTES), request)
    if len(table.frame) == 0:
        raise InputError(f"{path.name} has no rows of data.")
    table.decimal = decimal
    table.frame.columns = [repaired(str(header)) for header in table.frame.columns]
    return table


def _from_bytes(data: bytes, request: _Request) -> Table:
    if data.startswith(b"PK\x03\x04"):
        return _archive(data, request)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return _workbook(data, request)
    if data.startswith(b"PAR1"):
        return _without_use(_parquet(data, request), layer=request.layer, encoding=request.encoding)
    if data.startswith(b"SQLite format 3"):
        return layer_in_files(request.name, {"layer.gpkg": data}, request.layer, request.encoding)
    if data.startswith(b"fgb\x03"):
        return layer_in_files(request.name, {"layer.fgb": data}, request.layer)
    return _from_text(data, request)


def _from_text(data: bytes, request: _Request) -> Table:
    name = request.name
    is_plain = request.encoding is None and b"\0" not in data and not re.match(rb"(?:\xef\xbb\xbf)?\s*[<{\[]", data)
    if is_plain and len(data) > _LARGE_BYTES and (table := delimited.from_large_utf8(name, data, request.vocabulary)):
        return _without_use(table, layer=request.layer)
    limits.need_memory(name, 3 * len(data), CUT_DOWN)
    declared = re.match(rb"""<\?xml[^>]*encoding=["'](?!(?i:utf))([\w-]+)""", data)
    text, notes = decode(name, data, request.encoding or (declared[1].decode() if declared else None))
    if suffix := _gdal_suffix(text):
        content = re.sub(r"^\s*<\?xml[^>]*>", "", text).encode()
        table = layer_in_files(name, {f"layer.{suffix}": content}, request.layer)
    else:
        table = _without_use(_parsed(text, request, notes), layer=request.layer)
    table.notes += notes
    table.doubt = next((note for note in notes if OTHER_ENCODINGS in note), "")
    return table


def _gdal_suffix(text: str) -> str | None:
    """The suffix under which GDAL reads this text, if it is KML or TopoJSON."""
    head = text[:4000].lstrip()
    if head.startswith("<") and re.search(r"<(?:\w+:)?kml[\s>]", head):
        return "kml"
    return "topojson" if head.startswith("{") and re.search(r'"type"\s*:\s*"Topology"', head + text[-4000:]) else None


def _parsed(text: str, request: _Request, notes: list[str]) -> Table:
    """The table in XML, JSON or CSV."""
    name, start = request.name, text[:1000].lstrip()
    if start.startswith("<") and request.from_xml and (table := request.from_xml(name, text)):
        return table
    if start.startswith("<") or ("\0" in start and len(re.findall(r"[\0-\x08\x0e-\x1a]", start)) > 3):
        raise InputError(f"{name} is not a table (a web page or a picture, perhaps). Give {_KINDS}.")
    if "\0" in text:
        notes.append(f"{name}: dropped {count(text.count(chr(0)), 'NUL character')}.")
        text = text.replace("\0", "")
    if re.match(r'\{\s*["}]|(\[\s*)+[{\]]', start):
        limits.need_memory(name, 3 * len(text) + 160 * text.count(","), CUT_DOWN)
        return from_json(name, text, request.vocabulary)
    table = delimited.from_text(name, text, request.vocabulary)
    note_if_incomplete(table, "csv")
    return table


def _without_use(table: Table, **options: str | None) -> Table:
    """Note those of these options that were given, as this kind of file has no use for them."""
    for key, value in options.items():
        if value is not None:
            table.note(f'{key} = "{value}" has no effect on this kind of file.')
    return table


def _archive(data: bytes, request: _Request) -> Table:
    archive = open_zip(request.name, data, limits.TABLE_BYTES)
    members = [name for name in archive.namelist() if not re.search(r"(^|/)(__MACOSX|\.)", name)]
    if "content.xml" in members or any(name.startswith("xl/") for name in members):
        limits.need_memory(request.name, 4 * sum(member.file_size for member in archive.infolist()), CUT_DOWN)
        return _workbook(data, request)
    member, inner = _member(members, request)
    try:
        if member.lower().endswith(".shp"):
            parts = [member, *(name for name in members if name[:-3] == member[:-3])]
            files = {f"layer{name[-4:].lower()}": archive.read(name) for name in parts}
            table = layer_in_files(request.name, files, None, request.encoding)
        else:
            table = _from_bytes(archive.read(member), inner)
    except (zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise InputError(f"{request.name} cannot be unpacked ({error}). Unpack it yourself.") from None
    others = [name for name in members if name != member and name.lower().endswith(_DATA_SUFFIXES[:-2])]
    if others and request.layer is None:
        table.note(f'read {member}, not {", ".join(others[:5])}. Choose with layer = "…".')
    return table


def _member(members: list[str], request: _Request) -> tuple[str, _Request]:
    """The file to read in an archive, and how. `layer` gives its path, or its stem if no other has that."""
    if request.layer in members:
        return request.layer, replace(request, layer=None)
    groups = ([name for name in members if name.lower().endswith(suffix)] for suffix in _DATA_SUFFIXES)
    files = next(filter(None, groups), [])
    if not files:
        raise InputError(f"{request.name} holds no {_KINDS} file.")
    if len(files) == 1:
        # `layer` then names a layer inside that file.
        return files[0], request
    stems = [PurePosixPath(name).stem for name in files]
    found = {stem if stems.count(stem) == 1 else name: name for stem, name in zip(stems, files, strict=True)}
    return found[one_part(request.name, "file", list(found), request.layer)], replace(request, layer=None)


def _parquet(data: bytes, request: _Request) -> Table:
    import pyarrow
    import pyarrow.parquet

    try:
        meta = pyarrow.parquet.read_metadata(io.BytesIO(data))
        stored = sum(meta.row_group(k).total_byte_size for k in range(meta.num_row_groups))
        check_size(request.name, max(stored, meta.num_rows * meta.num_columns * 4), limits.TABLE_BYTES)
        per_row = 16 * meta.num_columns + limits.BYTES_PER_ROW
        limits.need_memory(request.name, 2 * stored + meta.num_rows * per_row, CUT_DOWN)
        if b"geo" in (meta.metadata or {}):
            import geopandas

            frame = geopandas.read_parquet(io.BytesIO(data))
        else:
            frame = flattened(pd.read_parquet(io.BytesIO(data)).rename(columns=str))
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{request.name} is a damaged Parquet file ({error}). Download it again.") from None
    return from_frame(request.name, frame.reset_index() if frame.index.name else frame)


def _workbook(data: bytes, request: _Request) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except CalamineError as error:
        raise InputError(f"{request.name} cannot be read as a workbook ({error}). Save it again as xlsx.") from None
    scores = {name: delimited.find_header(rows, request.vocabulary).score for name, rows in sheets.items()}
    best = [name for name, score in scores.items() if request.layer or score == max(scores.values())]
    sheet = one_part(request.name, "sheet", best, request.layer)
    table = delimited.from_rows(request.name, sheets[sheet], request.vocabulary)
    return _without_use(table, encoding=request.encoding)
