"""Edits as scenario files and as full reports, always under names that are free."""

from __future__ import annotations

import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from itertools import count
from pathlib import Path
from typing import NamedTuple

from evagents.base.errors import InputError
from evagents.base.processes import import_path
from evagents.files.folder import write_new
from evagents.scenario.read import changed, read_scenario
from evagents.scenario.write import to_toml
from evagents.web.explorer.edits import STATION_KEYS, Edits, demand_changes, operation_changes
from evagents.web.explorer.runs import Watch
from evagents.web.explorer.session import Session


class Saved(NamedTuple):
    """A saved scenario, the one to compare it with (None if the stations are the same), and a free report folder."""

    scenario: Path
    baseline: Path | None
    report: Path

    @property
    def arguments(self) -> list[str]:
        """Those of the command that reports on it."""
        job = ["run"] if self.baseline is None else ["compare", str(self.baseline)]
        return [*job, str(self.scenario), "--out", str(self.report)]


class Saver:
    """Writes into `folder`. Its scenarios are the user's own as it was at the start, with the edits."""

    def __init__(self, session: Session, scenario: Path, folder: Path) -> None:
        self.folder, self._session, self._path = folder.absolute(), session, scenario.absolute()
        self._scenario, self._lock = read_scenario(scenario), threading.Lock()

    def save(self, name: str, edits: Edits) -> Saved:
        """Write NAME.toml; and NAME-before.toml, where the baseline has another demand than the user's scenario."""
        stations = self._session.layout(edits).city.scenario.stations.model_dump(exclude_defaults=True)
        demand = demand_changes(self._session.city, edits)
        before = changed(self._scenario, demand)
        edited = {f"stations.{key}": stations.get(key) for key in STATION_KEYS}
        after = changed(before, {"name": f"{before.name}: {name}", **edited, **operation_changes(edits)})
        with self._lock:
            scenario, own_baseline, report = self._free_paths(name)
            files = {
                scenario: to_toml(
                    after, self.folder, "Saved from the live map; the edits are in [stations] and [operation]."
                )
            }
            baseline = self._path if edits.stations else None
            if edits.stations and demand:
                baseline = own_baseline
                files[baseline] = to_toml(before, self.folder, "The same demand, at the stations as they were.")
            write_new(files)
        return Saved(scenario, baseline, report)

    def _free_paths(self, name: str) -> list[Path]:
        plain = re.sub(r"[\W_]+", "-", name.lower()).strip("-")[:50] or "variant"
        # Windows keeps these names for devices.
        plain += "-variant" * bool(re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", plain))
        stems = (plain if number == 1 else f"{plain}-{number}" for number in count(1))
        choices = ([self.folder / f"{stem}{end}" for end in (".toml", "-before.toml", "-report")] for stem in stems)
        return next(paths for paths in choices if not any(map(os.path.lexists, paths)))


def refuse_unwritable(folder: Path) -> None:
    """Refuse a folder that nothing could be saved in. It is not made yet, since most visits save nothing."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    try:
        # Only writing tells, on a network drive or under Windows.
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"Nothing could be saved in {folder}, as {nearest} cannot be written to ({error.strerror}). "
            "Give another folder with --out."
        ) from None


def write_report(saved: Saved, watch: Watch) -> Path:
    """Run the command on a saved scenario, and return its page.

    A process of its own can be stopped at any moment, and hands all its memory back.
    """
    with tempfile.TemporaryFile() as messages:
        job = subprocess.Popen(
            # Without -P, a user's random.py in the working folder would be run in place of Python's.
            [sys.executable, "-P", "-m", "evagents", *saved.arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=messages,
            env={**os.environ, "PYTHONPATH": import_path()},
        )
        try:
            while job.poll() is None:
                watch()
                time.sleep(0.1)
        finally:
            job.terminate()
            job.wait()
        if job.returncode:
            messages.seek(0)
            last = messages.read().decode(errors="replace").strip().rpartition("\n")[2].removeprefix("error: ")
            raise InputError(f"The report was not written. {last}".strip())
    return saved.report / "report.html"
