"""Writing results so that a killed run loses nothing, and no file of the user's is ever replaced.

A manifest lists the files that evagents wrote, with their hashes. New results are written apart and then committed:
by swapping the two folders in one step where the system can, and otherwise file by file from a complete copy, which
the next run or reader finishes if it is interrupted.
"""

from __future__ import annotations

import ctypes
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from evagents.base.errors import InputError
from evagents.files.source import PathLike, sha256

MANIFEST = ".evagents-files.json"
_PENDING, _DRAFT = ".evagents-pending", ".evagents-draft-"


def _files(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if not path.is_dir())


def _manifest(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads((folder / MANIFEST).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


def _own_files(folder: Path) -> set[str]:
    """The files that evagents wrote here, and that nobody has changed since."""
    listed = _manifest(folder)
    inside = {name: folder / name for name in listed if (folder / name).resolve().is_relative_to(folder.resolve())}
    return {name for name, path in inside.items() if path.is_file() and sha256(path) == listed[name]}


def check_writable(folder: PathLike, names: Iterable[str]) -> None:
    """Refuse a folder where writing these files would replace something of the user's."""
    folder = Path(folder)
    parent = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"{parent} is not a folder that can be written to. Choose another output folder.")
    finish_pending(folder)
    own = _own_files(folder)
    for name in names:
        path = folder / name
        blocked = os.path.lexists(path.parent) and not path.parent.is_dir()
        if blocked or (os.path.lexists(path) and name not in own):
            raise InputError(
                f"{path.parent if blocked else path} was not written by evagents, or has been changed since, so it "
                "will not be replaced. Move it, or choose another output folder."
            )


@contextmanager
def writing(folder: PathLike, *, beside: bool = False) -> Iterator[Path]:
    """Yield an empty folder to write in; on success its files replace the earlier results.

    With `beside`, earlier results of other names stay.
    """
    folder = Path(folder).resolve()
    check_writable(folder, [])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(folder)
        draft = Path(tempfile.mkdtemp(prefix=f"{_DRAFT}{os.getpid()}-", dir=folder))
        try:
            yield draft
            hashes = {name: sha256(draft / name) for name in _files(draft)}
            check_writable(folder, hashes)
            hashes = (_manifest(folder) if beside else {}) | hashes
            (draft / MANIFEST).write_text(json.dumps(hashes, indent=1), encoding="utf-8")
            if beside or not _swap(draft, folder):
                draft.rename(folder / _PENDING)
                finish_pending(folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    except OSError as error:
        raise InputError(f"Could not write to {folder}: {error}. Free space, or close the programs using it.") from None


def _remove_abandoned(folder: Path) -> None:
    """Remove the drafts of runs that were killed. Only POSIX can ask harmlessly whether a process lives."""
    for draft in folder.glob(f"{_DRAFT}*-*") if os.name == "posix" else []:
        try:
            os.kill(int(draft.name.removeprefix(_DRAFT).split("-")[0]), 0)
        except ProcessLookupError:
            shutil.rmtree(draft, ignore_errors=True)
        except (OSError, ValueError):
            continue


def _swap(draft: Path, folder: Path) -> bool:
    """Exchange the folders in one step, if the system can and the old one holds nothing but earlier results."""
    own = {folder / name for name in (*_own_files(folder), MANIFEST)}
    own |= {path.parent for path in own}
    foreign = any(path not in own and not path.is_relative_to(draft) for path in folder.rglob("*"))
    if sys.platform != "linux" or foreign or Path.cwd().is_relative_to(folder) or not (folder / MANIFEST).exists():
        return False
    beside = folder.with_name(draft.name)
    try:
        exchange = ctypes.CDLL(None).renameat2
        shutil.copymode(folder, draft)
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
    """Move in a complete set of results that is waiting. Safe to repeat after any interruption."""
    pending = folder / _PENDING
    if (pending / MANIFEST).is_file():
        for name in _own_files(folder) - set(_manifest(pending)):
            (folder / name).unlink()
        for name in [*(name for name in _files(pending) if name != MANIFEST), MANIFEST]:
            (folder / name).parent.mkdir(exist_ok=True)
            (pending / name).replace(folder / name)
    shutil.rmtree(pending, ignore_errors=True)


def _write_whole(path: Path, text: str) -> None:
    draft = path.with_name(f"{_DRAFT}{path.name}")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)


def refuse_existing(paths: Iterable[Path]) -> None:
    """Refuse to go on if any of these files exists."""
    for path in paths:
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and will not be replaced. Remove it, or choose another name.")


def write_new(files: dict[Path, str]) -> None:
    """Write text files, none of which may exist."""
    refuse_existing(files)
    try:
        for path, text in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            _write_whole(path, text)
    except OSError as error:
        raise InputError(f"Could not write {path}: {error.strerror}.") from None
