"""A cache of prepared tables, keyed by the content that they came from."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import platformdirs

import evagents

Prepared = tuple[dict[str, pd.DataFrame], list[str]]
"""Tables by name, and the notes made while preparing them."""


def cache_folder() -> Path:
    """EVAGENTS_CACHE, or the user's cache folder."""
    return Path(os.environ.get("EVAGENTS_CACHE") or platformdirs.user_cache_dir("evagents"))


def fingerprint(*parts: Any) -> str:
    """A hash of JSON-like values and of the package's version."""
    return hashlib.sha256(json.dumps([evagents.__version__, parts], sort_keys=True, default=str).encode()).hexdigest()


def cached(key: str, prepare: Callable[[], Prepared]) -> Prepared:
    """The stored result, or a new one. A cache that is damaged or cannot be written only costs time."""
    entry = cache_folder() / key[:32]
    with suppress(OSError, ValueError, KeyError, TypeError):
        index = json.loads((entry / "index.json").read_text(encoding="utf-8"))
        return {name: pd.read_parquet(entry / f"{name}.parquet") for name in index["tables"]}, index["notes"]
    tables, notes = prepare()
    with suppress(OSError):
        entry.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=entry.parent) as scratch:
            draft = Path(scratch) / "entry"
            draft.mkdir()
            for name, table in tables.items():
                table.to_parquet(draft / f"{name}.parquet")
            (draft / "index.json").write_text(json.dumps({"tables": list(tables), "notes": notes}), encoding="utf-8")
            shutil.rmtree(entry, ignore_errors=True)
            draft.rename(entry)
    return tables, notes
