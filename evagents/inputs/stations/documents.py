"""Registers that are trees and not tables. XML and JSON both become nested dicts with plain keys, without prefixes."""

from __future__ import annotations

import json
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from xml.parsers import expat

import pandas as pd

from evagents.base import limits
from evagents.base.errors import InputError
from evagents.files.replies import note_if_incomplete
from evagents.files.source import CUT_DOWN, decode, open_zip, read_bytes, unpacked
from evagents.files.table import Table, from_frame, plain
from evagents.inputs.stations.cells import Record
from evagents.inputs.stations.entries import Entry, Register

Located = tuple[Entry, str, str]
"""An entry with its longitude and latitude, as the file writes them."""

_HEAD_BYTES, _BLOCK = 256 * 1024, limits.MB
_DEEPEST = 100


@dataclass(frozen=True)
class Tree:
    """How to read a register that is a tree.

    Attributes
    ----------
    sign
        A pattern that the start of such a file holds.
    element
        The XML element that is one record. In JSON, a record is an object under that name, or with the key `field`.
    rows
        Gives the entries of one record.
    """

    title: str
    sign: str
    element: str
    field: str
    rows: Callable[[Record], Iterable[Located]]

    @property
    def register(self) -> Register:
        """The register of the tables made here, which hold their entries under its title."""

        def entries(table: Table, places: pd.DataFrame) -> list[Entry]:
            return [deepcopy(entry) for entry in table.frame[self.title]]

        def confirms(table: Table) -> bool:
            return isinstance(table.frame[table.require(self.title)].iloc[0], Entry)

        return Register(self.title, marks=((self.title,),), entries=entries, confirms=confirms)


def xml_table(trees: Iterable[Tree], name: str, source: str) -> Table | None:
    """The table of XML that is one of these trees; None for any other."""
    tree = _signed(trees, source[:_HEAD_BYTES])
    return None if tree is None else _table(name, tree, _xml_records(name, source, tree))


def json_table(trees: Iterable[Tree], path: Path, encoding: str | None, layer: str | None) -> Table | None:
    """The table of a JSON file that is one of these trees; None for any other file."""
    head = _content(path, layer, _HEAD_BYTES).replace(b"\0", b"").decode("ascii", "ignore").lstrip()
    tree = _signed(trees, head) if head.startswith(("{", "[")) else None
    if tree is None:
        return None
    data = _content(path, layer)
    limits.need_memory(path.name, 12 * len(data), CUT_DOWN)
    source, notes = decode(path.name, data, encoding)
    pages = list(_json_pages(path.name, source))
    records = [record for page in pages for record in _json_records(page, tree)]
    # A server counts records, of which each may give several rows.
    reply = Table(path.name, pd.DataFrame(index=range(len(records))), notes=notes)
    note_if_incomplete(reply, "json", pages)
    table = _table(path.name, tree, records)
    table.notes += reply.notes
    return table


def _signed(trees: Iterable[Tree], head: str) -> Tree | None:
    return next((tree for tree in trees if re.search(tree.sign, head, re.IGNORECASE)), None)


def _table(name: str, tree: Tree, records: Iterable[Record]) -> Table:
    rows = [(e.id, e.name, e.town, lon, lat, e) for record in records for e, lon, lat in tree.rows(record)]
    if not rows:
        raise InputError(
            f"{name} looks like {tree.title}, but lists no charging site. Give the file of the sites "
            "themselves (the static data), not one of their statuses."
        )
    return from_frame(name, pd.DataFrame(rows, columns=["id", "name", "town", "lon", "lat", tree.title]))


def children(node: Record, *keys: str) -> list[Record]:
    """The objects that a node holds under these keys, whether as a list or alone."""
    return [item for key in keys for item in _listed(node.get(key)) if isinstance(item, dict)]


def holders(node: object, key: str) -> Iterator[Record]:
    """The outermost objects, from this node down, that have the key."""
    waiting = [node]
    while waiting:
        item = waiting.pop()
        if isinstance(item, dict) and key in item:
            yield item
        elif isinstance(item, dict | list):
            waiting += reversed(list(item.values() if isinstance(item, dict) else item))


def texts(value: object) -> list[str]:
    """The texts of a plain value, a list, an enumeration's {"value": …} or a text in several languages."""
    found, waiting = [], [value]
    while waiting:
        item = waiting.pop()
        if isinstance(item, dict):
            waiting.append(next((item[key] for key in ("extendedvalueg", "values", "value") if item.get(key)), None))
        elif isinstance(item, list):
            waiting += reversed(item)
        elif isinstance(item, float) and item.is_integer():
            found.append(str(int(item)))
        elif item is not None and str(item).strip():
            found.append(str(item).strip())
    return found


def text(node: Record, *keys: str) -> str:
    """The first text that a node has under these keys."""
    return next((found for key in keys for found in texts(node.get(key))), "")


def _listed(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]


@lru_cache(maxsize=4096)
def _key(name: str) -> str:
    return plain(name.rpartition(":")[2])


def _content(path: Path, layer: str | None, size: int = -1) -> bytes:
    """The first bytes, or all, of a file that may be packed. Of a zip, those of its one JSON file or of `layer`."""
    with unpacked(path) as stream:
        start = stream.read(max(size, 4))
    if not start.startswith(b"PK\x03\x04"):
        return start if size > 0 else read_bytes(path, limits.TABLE_BYTES)
    archive = open_zip(path.name, read_bytes(path, limits.TABLE_BYTES), limits.TABLE_BYTES)
    names = [name for name in archive.namelist() if re.fullmatch(r"(?i)(?!__MACOSX).*\.json", name)]
    names = [name for name in names if layer in (name, Path(name).stem)] or names
    if len(names) == 1:
        # The reader of tables explains an archive that cannot be unpacked.
        with suppress(zipfile.BadZipFile, zlib.error, RuntimeError), archive.open(names[0]) as member:
            return member.read(size)
    return b""


def _json_pages(name: str, source: str) -> Iterator[object]:
    """One document, or several in a row."""
    decoder = json.JSONDecoder(object_pairs_hook=lambda pairs: {_key(key): value for key, value in pairs})
    visible, position = re.compile(r"\S"), 0
    while start := visible.search(source, position):
        try:
            document, position = decoder.raw_decode(source, start.start())
        except (ValueError, RecursionError) as error:
            raise InputError(f"{name} is not valid JSON: {error}.") from None
        yield document


def _json_records(page: object, tree: Tree) -> Iterable[Record]:
    listed = [record for holder in holders(page, tree.element) for record in children(holder, tree.element)]
    return listed or holders(page, tree.field)


def _xml_records(name: str, source: str, tree: Tree) -> Iterator[Record]:
    """The records one by one. A DOCTYPE is refused, so no entity is ever expanded or fetched."""
    opened: list[tuple[Record, list[str]]] = [({}, [])]
    records: list[Record] = []

    def refuse_doctype(*_: object) -> None:
        raise InputError(
            f"{name} has a DOCTYPE, which {tree.title} does not use. Remove it, or download the file again."
        )

    def start(_: str, attributes: dict[str, str]) -> None:
        if len(opened) > _DEEPEST:
            raise InputError(f"{name} is nested over {_DEEPEST} deep, which {tree.title} never is. Download it again.")
        opened.append(({_key(key): value for key, value in attributes.items()}, []))

    def end(tag: str) -> None:
        node, parts = opened.pop()
        parent, key = opened[-1][0], _key(tag)
        if key == tree.element:
            records.append(node)
            return
        words = "".join(parts).strip()
        if words and node:
            node["value"] = words
        siblings = parent[key] = _listed(parent.get(key, []))
        siblings.append(node or words)

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda part: opened[-1][1].append(part)
    parser.buffer_text = True
    source = source.lstrip()
    for position in range(0, len(source), _BLOCK):
        try:
            parser.Parse(source[position : position + _BLOCK], position + _BLOCK >= len(source))
        except expat.ExpatError as error:
            raise InputError(f"{name} is not valid XML, or is cut short ({error}). Download it again.") from None
        yield from records
        records.clear()
