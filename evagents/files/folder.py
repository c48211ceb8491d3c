"""Where results may be written: never over a user's file, a job's own inputs, or a plan by another kind of job."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from evagents.base.errors import InputError
from evagents.files import commit
from evagents.files.manifest import Manifest, content_hash, files_in
from evagents.files.source import PathLike, watched_inputs

_ELSEWHERE = "Choose another output folder."


class Destination:
    """The folder for one job's results.

    Parameters
    ----------
    kind
        The job's name, such as "run". Only a "plan" replaces a plan, and only a "report" redraws part of one.
    inputs
        The files that the job reads.
    beside
        Add to the folder's results, rather than replace them.
    """

    def __init__(self, folder: PathLike, *, kind: str, inputs: Iterable[PathLike], beside: bool = False) -> None:
        self.folder, self.kind, self.beside = Path(folder), kind, beside
        self.inputs = frozenset(map(Path, inputs))

    def check(self, names: Iterable[str]) -> None:
        """Refuse, before any work is done, a folder where these files cannot be written or would destroy something."""
        names = list(names)
        _refuse_unwritable(self.folder)
        with self._explained():
            try:
                with reading(self.folder):
                    self._refuse_losses(names)
            except InputError:
                # The folder's first writer may have come while there was no lock to wait for.
                with reading(self.folder):
                    self._refuse_losses(names)

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Yield an empty folder to write in; on success its files take the place of the earlier results."""
        self.check([])
        folder = self.folder.resolve()
        with self._explained():
            folder.mkdir(parents=True, exist_ok=True)
            with commit.locked(folder), commit.new_draft(folder) as draft:
                commit.finish_pending(folder)
                yield draft
                hashes = {name: content_hash(draft / name) for name in files_in(draft)}
                self._manifest_with(hashes).write(draft)
                try:
                    self._refuse_losses(list(hashes))
                    commit.commit(draft, folder)
                except commit.FileInUseError as error:
                    spare = _set_aside(draft, folder, Manifest(hashes))
                    kept = f" The earlier results are as they were, and these are in {spare}." if spare else ""
                    raise InputError(_in_use(error) + kept) from None

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except commit.FileInUseError as error:
            raise InputError(_in_use(error)) from None
        except OSError as error:
            advice = "Free space, or close the programs using it."
            raise InputError(f"Could not write to {self.folder}: {error}. {advice}") from None

    def _manifest_with(self, hashes: dict[str, str]) -> Manifest:
        old = Manifest.read(self.folder)
        if self.beside:
            return Manifest(old.hashes | hashes, old.beside | (hashes.keys() - old.hashes.keys()))
        staying = old.beside.difference(hashes)
        return Manifest({name: old.hashes[name] for name in sorted(staying)} | hashes, staying)

    def _refuse_losses(self, names: list[str]) -> None:
        folder, manifest = self.folder, Manifest.read(self.folder)
        own, main = manifest.unchanged(folder), manifest.hashes.keys() - manifest.beside
        going = own.intersection(names) | (set() if self.beside else own & main)
        if main & going.union(names) and self.kind not in ("plan", "report") and _holds_plan(folder, main):
            raise InputError(f"{folder} holds a plan, which will not be replaced by other results. {_ELSEWHERE}")
        inputs = {_identity(path) for path in self.inputs | watched_inputs()} - {None}
        for name in sorted(going.union(names)):
            if _identity(folder / name) in inputs:
                raise InputError(f"{folder / name} is an input of this job, and will not be replaced. {_ELSEWHERE}")
        for name in sorted(going):
            _refuse_in_use(folder / name)
        for name in names:
            path = folder / name
            blocked = os.path.lexists(path.parent) and not path.parent.is_dir()
            if blocked or (os.path.lexists(path) and name not in own):
                raise InputError(
                    f"{path.parent if blocked else path} was not written by evagents, or has been changed since, so "
                    "it will not be replaced. Move it, or choose another output folder."
                )


@contextmanager
def reading(folder: PathLike) -> Iterator[None]:
    """Hold a results folder whole: wait for its writer, and finish the work of one that was killed."""
    folder = Path(folder)
    with ExitStack() as stack:
        if (folder / commit.LOCK).exists() or (folder / commit.PENDING).exists():
            # Results on a read-only disk still open.
            with suppress(OSError):
                stack.enter_context(commit.locked(folder))
        try:
            commit.finish_pending(folder)
        except commit.FileInUseError as error:
            raise InputError(_in_use(error)) from None
        yield


def _identity(path: Path) -> tuple[int, int] | Path | None:
    """What is the same for one file under any spelling of its name; None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()


def _holds_plan(folder: Path, names: Iterable[str]) -> bool:
    try:
        return bool(json.loads((folder / "summary.json").read_text(encoding="utf-8"))["kind"] == "plan")
    except (OSError, ValueError, KeyError, TypeError):
        return "additions.csv" in names and (folder / "additions.csv").exists()


def _refuse_in_use(path: Path) -> None:
    journal = path.with_name(f"{path.name}-wal")
    if journal.is_file() and journal.stat().st_size:
        raise commit.FileInUseError(None, "it has edits that are not merged yet", str(path))
    if os.name == "nt":
        try:
            path.rename(path)
        except PermissionError as error:
            raise commit.FileInUseError(error.errno, error.strerror, str(path)) from None


def _in_use(error: OSError) -> str:
    return f"{error.filename} is in use ({error.strerror}). Close the program that has it open."


def _set_aside(draft: Path, folder: Path, manifest: Manifest) -> Path | None:
    """Keep a draft that cannot be committed, as the folder's sibling, from where its relative paths still hold."""
    names = (folder.with_name(f"{folder.name}-{number}") for number in count(2))
    try:
        spare = next(path for path in names if not os.path.lexists(path))
        (draft / commit.LOCK).unlink(missing_ok=True)
        manifest.write(draft)
        return draft.rename(spare)
    except (OSError, ValueError):
        return None


def _refuse_unwritable(folder: Path) -> None:
    parent = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"{parent} is not a folder that can be written to. {_ELSEWHERE}")


def refuse_existing(paths: Iterable[Path]) -> None:
    """Refuse to go on if any of these files exists, or cannot be written."""
    for path in paths:
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and will not be replaced. Remove it, or choose another name.")
        _refuse_unwritable(path.parent)


def write_new(files: dict[Path, str]) -> None:
    """Write text files, none of which may exist."""
    refuse_existing(files)
    try:
        for path, text in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_name(f"{commit.DRAFT}{path.name}")
            draft.write_text(text, encoding="utf-8")
            draft.replace(path)
    except OSError as error:
        raise InputError(f"Could not write {path}: {error.strerror}.") from None
