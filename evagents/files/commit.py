"""Putting a finished draft in the place of earlier results, so that one whole set is left whatever happens.

Writers take turns under a file lock. Where the system can, the two folders are swapped in one step. Otherwise the
files move one by one from a complete copy: the next writer or reader finishes that if it is killed, and it is undone
if a file is held by another program.
"""

from __future__ import annotations

import ctypes
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from evagents.base.errors import InputError
from evagents.files.manifest import MANIFEST, Manifest, files_in

LOCK, PENDING, DRAFT = ".evagents-lock", ".evagents-pending", ".evagents-draft-"
_REPLACED = ".evagents-replaced"
_LOCK_WAIT_S = 900


class FileInUseError(OSError):
    """A file of the earlier results cannot be moved; they are as they were."""


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait for this folder's turn. The system frees the lock of a process that dies."""
    import filelock

    lock = filelock.FileLock(folder.resolve() / LOCK, is_singleton=True)
    try:
        with lock.acquire(timeout=_LOCK_WAIT_S, poll_interval=0.005):
            yield
    except filelock.Timeout:
        raise InputError(f"Another run is still writing to {folder}. Stop it, or choose another folder.") from None


@contextmanager
def new_draft(folder: Path) -> Iterator[Path]:
    """An empty folder inside a locked one, removed afterwards unless it has been committed."""
    for abandoned in folder.glob(f"{DRAFT}*"):
        shutil.rmtree(abandoned, ignore_errors=True)
    draft = folder / f"{DRAFT}{uuid.uuid4().hex[:8]}"
    # Not mkdtemp: on Windows its folder admits only the owner, and files keep that rule when they move out.
    draft.mkdir()
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def commit(draft: Path, folder: Path) -> None:
    """Make the locked folder what the draft's manifest says. If that fails, both stay as they were."""
    if _swap(draft, folder):
        return
    draft.rename(folder / PENDING)
    try:
        finish_pending(folder)
    except FileInUseError:
        (folder / PENDING).rename(draft)
        raise


def _swap(draft: Path, folder: Path) -> bool:
    """Exchange the folders in one step, if the system can and the old one holds nothing that must stay."""
    if sys.platform != "linux" or Path.cwd().is_relative_to(folder) or not (folder / MANIFEST).exists():
        return False
    old = {folder / name for name in (*Manifest.read(folder).unchanged(folder), MANIFEST, LOCK)}
    old |= {path.parent for path in old}
    if any(path not in old and not path.is_relative_to(draft) for path in folder.rglob("*")):
        return False
    if not all((draft / name).exists() for name in Manifest.read(draft).hashes):
        return False
    beside = folder.with_name(draft.name)
    try:
        exchange = ctypes.CDLL(None).renameat2
        shutil.copymode(folder, draft)
        # Those who wait must find the same lock in either folder.
        os.link(folder / LOCK, draft / LOCK)
        draft.rename(beside)
    except (OSError, AttributeError):
        return False
    here, both_ways = -100, 2
    if exchange(here, os.fsencode(beside), here, os.fsencode(folder), both_ways):
        beside.rename(draft)
        return False
    shutil.rmtree(beside, ignore_errors=True)
    return True


def finish_pending(folder: Path) -> None:
    """Move in a complete set of results that waits in a locked folder. Safe to repeat after any interruption."""
    pending, replaced = folder / PENDING, folder / _REPLACED
    if (pending / MANIFEST).is_file():
        coming = [name for name in files_in(pending) if name not in (MANIFEST, LOCK)]
        dropped = Manifest.read(folder).unchanged(folder) - set(Manifest.read(pending).hashes)
        going = [*coming, *sorted(dropped)]
        going += [f"{name}{end}" for name in going if name.endswith(".gpkg") for end in ("-wal", "-shm")]
        # All the old files leave before a new one comes, so that a file in use is met while nothing is mixed.
        moves = [(folder / name, replaced / name) for name in going if os.path.lexists(folder / name)]
        moves += [(pending / name, folder / name) for name in (*coming, MANIFEST)]
        _move_all(moves, folder)
    for leftover in (pending, replaced):
        shutil.rmtree(leftover, ignore_errors=True)


def _move_all(moves: list[tuple[Path, Path]], folder: Path) -> None:
    for done, (source, target) in enumerate(moves):
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
        except OSError as error:
            for origin, place in reversed(moves[:done]):
                place.replace(origin)
            shutil.rmtree(folder / _REPLACED, ignore_errors=True)
            held = target if source.is_relative_to(folder / PENDING) else source
            raise FileInUseError(error.errno, error.strerror or str(error), str(held)) from None
