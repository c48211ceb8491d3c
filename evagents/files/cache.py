"""A cache of prepared tables, keyed by the content that they came from."""

from __future__ import annotations

import hashlib
import io
import json
import os
import shutil
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import pandas as pd
import platformdirs

import evagents

Prepared = tuple[dict[str, pd.DataFrame], list[str]]
"""Tables by name, and the notes made while preparing them."""
_EDITION = 5
"""Raise this whenever the same inputs are prepared differently under the same version."""


def cache_folder() -> Path:
    """EVAGENTS_CACHE, or the user's cache folder."""
    return Path(os.environ.get("EVAGENTS_CACHE") or platformdirs.user_cache_dir("evagents"))


def fingerprint(*parts: object) -> str:
    """A hash of JSON-like values, of the package's version and of the cache's edition."""
    return _hash(json.dumps([evagents.__version__, _EDITION, parts], sort_keys=True, default=str).encode())


def cached(key: str, prepare: Callable[[], Prepared]) -> Prepared:
    """The stored result, or a new one. A cache that is damaged or cannot be written only costs time."""
    entry = cache_folder() / key[:32]
    with suppress(OSError, ValueError):
        return _load(entry, key)
    prepared = prepare()
    with suppress(OSError):
        _store(entry, key, prepared)
    return prepared


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _verified(path: Path, checksum: str, salt: bytes = b"") -> bytes:
    data = path.read_bytes()
    if _hash(salt + data) != checksum:
        raise ValueError(f"{path} is damaged")
    return data


def _load(entry: Path, key: str) -> Prepared:
    index = json.loads(_verified(entry / "index.json", (entry / "checksum").read_text("ascii"), key.encode()))
    stored = {name: _verified(entry / f"{name}.parquet", checksum) for name, checksum in index["tables"].items()}
    return {name: pd.read_parquet(io.BytesIO(data)) for name, data in stored.items()}, index["notes"]


def _store(entry: Path, key: str, prepared: Prepared) -> None:
    """Write each table, an index with their checksums and the notes, and the checksum of the index under its key."""
    tables, notes = prepared
    draft = entry.with_name(f"draft-{uuid.uuid4().hex}")
    draft.mkdir(parents=True)
    try:
        checksums = {}
        for name, table in tables.items():
            buffer = io.BytesIO()
            table.to_parquet(buffer)
            checksums[name] = _hash(buffer.getvalue())
            (draft / f"{name}.parquet").write_bytes(buffer.getvalue())
        index = json.dumps({"tables": checksums, "notes": notes}).encode()
        (draft / "index.json").write_bytes(index)
        (draft / "checksum").write_text(_hash(key.encode() + index), "ascii")
        shutil.rmtree(entry, ignore_errors=True)
        draft.rename(entry)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
