"""The list of files that evagents wrote in a folder, which tells them from the user's."""

from __future__ import annotations

import hashlib
import io
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice, product
from pathlib import Path

from evagents.base.limits import MB
from evagents.files.source import sha256

MANIFEST = ".evagents-files.json"
_BESIDE = ".beside"
_USUALLY_BESIDE = ("check.png", "check.csv", "check_gap.csv", "outages.csv", "sweep.csv", "sweep.png")
# The journal mode, the change counters and the library's version: a GIS rewrites them on opening a GeoPackage.
_SQLITE_BOOKKEEPING = ((18, 20), (24, 28), (92, 100))
_SQLITE = b"SQLite format 3\0"
_MOST_HASHED_BYTES = 1000 * MB


@dataclass(frozen=True)
class Manifest:
    """Each file's hash by name, and the names of those that were added beside the folder's main results."""

    hashes: dict[str, str] = field(default_factory=dict)
    beside: frozenset[str] = frozenset()

    @classmethod
    def read(cls, folder: Path) -> Manifest:
        """The folder's manifest; an empty one if it is missing or damaged."""
        try:
            hashes = dict(json.loads((folder / MANIFEST).read_text(encoding="utf-8")))
            beside = frozenset(hashes.pop(_BESIDE, _USUALLY_BESIDE))
        except (OSError, ValueError, TypeError):
            return cls()
        return cls(hashes, beside.intersection(hashes))

    def write(self, folder: Path) -> None:
        """Store it in the folder."""
        marks = {_BESIDE: sorted(self.beside)} if self.beside else {}
        (folder / MANIFEST).write_text(json.dumps(self.hashes | marks, indent=1), encoding="utf-8")

    def unchanged(self, folder: Path) -> set[str]:
        """The listed files that lie in the folder as they were written."""
        home = folder.resolve()
        inside = [name for name in self.hashes if (folder / name).resolve().is_relative_to(home)]
        return {name for name in inside if _matches(folder / name, self.hashes[name])}


def files_in(folder: Path) -> list[str]:
    """The names of all files in a folder and below it."""
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if not path.is_dir())


def content_hash(path: Path) -> str:
    """A file's hash, without what SQLite changes in a database whose content stays the same."""
    with path.open("rb") as file:
        head = bytearray(file.read(100))
        if head.startswith(_SQLITE):
            for start, end in _SQLITE_BOOKKEEPING:
                head[start:end] = bytes(end - start)
        digest = hashlib.sha256(head)
        while block := file.read(MB):
            digest.update(block)
    return digest.hexdigest()


def _matches(path: Path, listed: str) -> bool:
    if not path.is_file():
        return False
    return content_hash(path) == listed or (path.suffix == ".gpkg" and _was_only_opened(path, listed))


def _was_only_opened(path: Path, listed: str) -> bool:
    """Whether a GeoPackage that is listed by the hash of all its bytes differs from then in its header at most."""
    if sha256(path) == listed:
        return True
    data = path.read_bytes()
    if not data.startswith(_SQLITE):
        return False
    body = memoryview(data)[100:]
    for header in islice(_earlier_headers(data[:100]), max(_MOST_HASHED_BYTES // len(data), 8)):
        digest = hashlib.sha256(header)
        digest.update(body)
        if digest.hexdigest() == listed:
            return True
    return False


def _earlier_headers(header: bytes) -> Iterator[bytes]:
    """What a database's header may have been before it was opened, the likeliest first.

    Each switch of the journal mode adds one to the count of changes, and stamps the version of the SQLite that did it.
    """
    changes, stamped = int.from_bytes(header[24:28]), int.from_bytes(header[96:100])
    earlier = range(changes - 1, 0, -1)
    releases = [3_000_000 + 1000 * minor + patch for minor in range(55, 30, -1) for patch in range(5)]
    likely = product(earlier[:1000], dict.fromkeys([_own_sqlite_version(), stamped]))
    for changed, version in chain(likely, product(earlier[:8], releases)):
        counter = changed.to_bytes(4)
        yield header[:18] + b"\1\1" + header[20:24] + counter + header[28:92] + counter + version.to_bytes(4)


def _own_sqlite_version() -> int:
    """The version that this installation stamps on a GeoPackage."""
    import pandas as pd
    import pyogrio

    package = io.BytesIO()
    pyogrio.write_dataframe(pd.DataFrame({"value": [0]}), package, driver="GPKG", layer="probe")
    return int.from_bytes(package.getvalue()[96:100])
