"""Each tab's last edits and the named variants of a scenario, kept in the user's data folder."""

from __future__ import annotations

import hashlib
import json
import os
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypedDict

import platformdirs
from filelock import FileLock

from evagents.base.errors import InputError
from evagents.web.explorer.edits import Edits

MOST_VARIANTS, MOST_TABS, LONGEST_NAME = 200, 20, 80


class Named(TypedDict):
    name: str
    edits: dict[str, object]


class State(TypedDict):
    """The last `edits` of all; those of each of the `tabs`, the latest last; and the `variants`."""

    edits: dict[str, object]
    tabs: list[Named]
    variants: list[Named]


def checked_name(name: object) -> str:
    """A variant's name, on one line."""
    text = " ".join(name.split()) if isinstance(name, str) else ""
    if not text or len(text) > LONGEST_NAME or not text.isprintable():
        raise InputError(f"Give a name of 1 to {LONGEST_NAME} characters.")
    return text


class Store:
    """One JSON file per scenario. Two servers on the same scenario lose none of each other's variants."""

    def __init__(self, scenario: Path) -> None:
        folder = Path(os.environ.get("EVAGENTS_CACHE") or platformdirs.user_data_dir("evagents")) / "explorer"
        self.key = hashlib.sha256(os.fsencode(scenario.resolve())).hexdigest()[:16]
        self._path, self._lock = folder / f"{self.key}.json", threading.Lock()
        self._own_tabs: set[str] = set()

    def read(self) -> State:
        """What is kept; nothing if the file is missing or damaged."""
        return self._stored() or {"edits": {}, "tabs": [], "variants": []}

    def keep_edits(self, edits: Edits, tab: str, after: str | None = None) -> None:
        """Keep a tab's edits. They replace those that it began with (`after`), if these are of an earlier start."""
        with self._changing() as state:
            replaced = {tab} if after in self._own_tabs else {tab, after}
            self._own_tabs.add(tab)
            others = [one for one in state["tabs"] if one["name"] not in replaced and one["edits"]]
            state["edits"] = edits.as_json()
            state["tabs"] = [*others[1 - MOST_TABS :], {"name": tab, "edits": state["edits"]}]

    def keep_variant(self, name: str, edits: Edits) -> None:
        with self._changing() as state:
            if any(variant["name"] == name for variant in state["variants"]):
                raise InputError(f'There is a variant "{name}" already. Choose another name, or delete that one.')
            if len(state["variants"]) >= MOST_VARIANTS:
                raise InputError(f"There are {MOST_VARIANTS} variants already. Delete one first.")
            state["variants"].append({"name": name, "edits": edits.as_json()})

    def delete_variant(self, name: str) -> None:
        with self._changing() as state:
            state["variants"] = [variant for variant in state["variants"] if variant["name"] != name]

    def _stored(self) -> State | None:
        """None if the file is missing or damaged."""
        try:
            state = json.loads(self._path.read_bytes())
            variants, tabs = (
                [Named(name=str(one["name"]), edits=dict(one["edits"])) for one in listed]
                for listed in (state["variants"], state.get("tabs", []))
            )
            return {"edits": dict(state["edits"]), "tabs": tabs, "variants": variants}
        except (OSError, ValueError, KeyError, TypeError):
            return None

    @contextmanager
    def _changing(self) -> Iterator[State]:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._lock, FileLock(self._path.with_suffix(".lock"), timeout=5):
                if self._path.exists() and self._stored() is None:
                    self._path.rename(self._path.with_suffix(f".damaged-{uuid.uuid4().hex[:8]}"))
                state = self.read()
                yield state
                draft = self._path.with_suffix(".draft")
                draft.write_text(json.dumps(state, indent=1), encoding="utf-8")
                draft.replace(self._path)
        except OSError as error:
            raise InputError(
                f"Your work cannot be kept in {self._path.parent} ({error.strerror or 'it is in use'}). Save it as a "
                "scenario, or set EVAGENTS_CACHE to a folder that you can write to."
            ) from None
