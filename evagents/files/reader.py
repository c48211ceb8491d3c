"""The one reader of tables and GIS layers. It tells formats apart by content, and finds the header among title rows."""

from __future__ import annotations

import io
import re
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import pandas as pd

from evagents.base import limits
from evagents.base.errors import InputError, count, suggest
from evagents.files import delimited
from evagents.files.json_tables import flattened, from_json
from evagents.files.mojibake import repaired
from evagents.files.source import CUT_DOWN, PathLike, check_size, decode, existing, open_zip, read_bytes
from evagents.files.table import Table, from_frame, plain

_LARGE_BYTES = 8 * limits.MB
_DATA_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".parquet", ".xlsx", ".csv", ".tsv", ".xml", ".txt")
_KINDS = "CSV, xlsx, JSON, GeoJSON, GeoPackage, Shapefile or Parquet"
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
        table = _layer(path, request)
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
        return _layer_in_files({"layer.gpkg": data}, "layer.gpkg", request)
    return _without_use(_from_text(data, request), layer=request.layer)


def _from_text(data: bytes, request: _Request) -> Table:
    name = request.name
    is_plain = request.encoding is None and b"\0" not in data and not re.match(rb"(?:\xef\xbb\xbf)?\s*[<{\[]", data)
    if is_plain and len(data) > _LARGE_BYTES and (table := delimited.from_large_utf8(name, data, request.vocabulary)):
        return table
    limits.need_memory(name, 3 * len(data), CUT_DOWN)
    text, notes = decode(name, data, request.encoding)
    start = text[:1000].lstrip()
    if start.startswith("<") and request.from_xml and (table := request.from_xml(name, text)):
        table.notes += notes
        return table
    if start.startswith("<") or ("\0" in start and len(re.findall(r"[\0-\x08\x0e-\x1a]", start)) > 3):
        raise InputError(f"{name} is not a table (a web page or a picture, perhaps). Give {_KINDS}.")
    if "\0" in text:
        notes.append(f"{name}: dropped {count(text.count(chr(0)), 'NUL character')}.")
        text = text.replace("\0", "")
    if re.match(r'\{\s*["}]|(\[\s*)+[{\]]', start):
        limits.need_memory(name, 3 * len(text) + 160 * text.count(","), CUT_DOWN)
        table = from_json(name, text, request.vocabulary)
    else:
        table = delimited.from_text(name, text, request.vocabulary)
    table.notes += notes
    return table


def _without_use(table: Table, **options: str | None) -> Table:
    """Note those of these options that were given, as this kind of file has no use for them."""
    for key, value in options.items():
        if value is not None:
            table.note(f'{key} = "{value}" has no effect on this kind of file.')
    return table


def _choose(what: str, names: Sequence[str], request: _Request) -> str:
    if request.layer is None and len(names) == 1:
        return names[0]
    if request.layer is None:
        raise InputError(
            f'{request.name} has {count(len(names), what)}: {", ".join(names)}. Name one with layer = "…".'
        )
    if request.layer not in names:
        raise InputError(f'{request.name} has no {what} "{request.layer}". {suggest(request.layer, names)}')
    return request.layer


def _archive(data: bytes, request: _Request) -> Table:
    archive = open_zip(request.name, data, limits.TABLE_BYTES)
    members = [name for name in archive.namelist() if not re.search(r"(^|/)(__MACOSX|\.)", name)]
    if "content.xml" in members or any(name.startswith("xl/") for name in members):
        limits.need_memory(request.name, 4 * sum(member.file_size for member in archive.infolist()), CUT_DOWN)
        return _workbook(data, request)
    groups = ([name for name in members if name.lower().endswith(suffix)] for suffix in _DATA_SUFFIXES)
    found = {PurePosixPath(name).stem: name for name in next(filter(None, groups), [])}
    if not found:
        raise InputError(f"{request.name} holds no {_KINDS} file.")
    # With one file in the archive, `layer` names a layer inside that file.
    member = next(iter(found.values())) if len(found) == 1 else found[_choose("file", list(found), request)]
    inner = request if len(found) == 1 else replace(request, layer=None)
    try:
        if not member.lower().endswith(".shp"):
            return _from_bytes(archive.read(member), inner)
        parts = {f"layer{name[-4:].lower()}": archive.read(name) for name in members if name[:-3] == member[:-3]}
    except (zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise InputError(f"{request.name} cannot be unpacked ({error}). Unpack it yourself.") from None
    return _layer_in_files(parts, "layer.shp", _Request(request.name, request.vocabulary, None, request.encoding))


def _layer_in_files(files: dict[str, bytes], main: str, request: _Request) -> Table:
    with tempfile.TemporaryDirectory() as folder:
        for name, data in files.items():
            (Path(folder) / name).write_bytes(data)
        return _layer(Path(folder) / main, request)


def _layer(path: Path, request: _Request) -> Table:
    import pyogrio

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            layers = pyogrio.list_layers(path)
            names = [str(name) for name, kind in layers if kind is not None or request.layer] or list(layers[:, 0])
            layer = _choose("layer", names, request)
            info = pyogrio.read_info(path, layer=layer)
            per_feature = 2 * limits.BYTES_PER_ROW + 40 * len(info["fields"])
            limits.need_memory(request.name, 2 * path.stat().st_size + info["features"] * per_feature, CUT_DOWN)
            frame = pyogrio.read_dataframe(path, layer=layer, encoding=request.encoding)
    except (RuntimeError, UnicodeError) as error:
        reason = str(error).replace(str(path), request.name)
        raise InputError(f"{request.name} cannot be read as a GIS layer: {reason}") from None
    return from_frame(request.name, frame)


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
    table = delimited.from_rows(request.name, sheets[_choose("sheet", best, request)], request.vocabulary)
    return _without_use(table, encoding=request.encoding)
