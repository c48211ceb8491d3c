"""The list of files that evagents wrote in a folder, which tells them from the user's."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path

from evagents.base.limits import MB
from evagents.files.source import sha256

MANIFEST = ".evagents-files.json"
_BESIDE = ".beside"
_USUALLY_BESIDE = ("check.png", "check.csv", "check_gap.csv", "outages.csv", "sweep.csv", "sweep.png")
# The journal mode, the change counters and the library's version: a GIS rewrites them on opening a GeoPackage.
_SQLITE_BOOKKEEPING = ((18, 20), (24, 28), (92, 100))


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
        if head.startswith(b"SQLite format 3\0"):
            for start, end in _SQLITE_BOOKKEEPING:
                head[start:end] = bytes(end - start)
        digest = hashlib.sha256(head)
        while block := file.read(MB):
            digest.update(block)
    return digest.hexdigest()


def _matches(path: Path, listed: str) -> bool:
    # A manifest may also list a GeoPackage by the hash of all its bytes.
    return path.is_file() and (content_hash(path) == listed or (path.suffix == ".gpkg" and sha256(path) == listed))
