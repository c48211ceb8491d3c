"""Opening a user's file: unpacking within limits, decoding, and hashing."""

from __future__ import annotations

import bz2
import codecs
import gzip
import hashlib
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from evagents.base.errors import InputError, suggest
from evagents.base.limits import MB, need_memory

PathLike = str | os.PathLike[str]
CUT_DOWN = "Cut the file down to your city."
OTHER_ENCODINGS = 'If its text looks wrong, set encoding = "…", such as "cp1250", "cp1251", "gbk", "cp932" or "cp949".'
_PACKERS: dict[bytes, tuple[str, Any]] = {b"\x1f\x8b": ("gz", gzip), b"BZh": ("bz2", bz2), b"\xfd7zXZ": ("xz", lzma)}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMMON_LETTERS = frozenset("àáâãäåæçèéêíîïñóôõöøúüßÉÄÖÜ°’–€")
_watches: list[set[Path]] = []


@contextmanager
def watching_inputs() -> Iterator[None]:
    """Count every user's file that any thread opens inside this block as an input, which no result may replace."""
    _watches.append(set())
    try:
        yield
    finally:
        _watches.pop()


def watched_inputs() -> frozenset[Path]:
    """The files opened so far under `watching_inputs`."""
    return frozenset().union(*_watches)


def existing(path: PathLike) -> Path:
    """The path of a readable file that is not empty."""
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; give a file.")
        if not path.is_file():
            others = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
            hint = suggest(path.name, others)
            raise InputError(f"{path}: no such file. {hint if hint.startswith('Did') else 'Check the path.'}")
        with path.open("rb") as file:
            if not file.read(1):
                raise InputError(f"{path} is empty. Download or export it again.")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    for watch in _watches:
        watch.add(path.absolute())
    return path


def packing(path: Path) -> str:
    """ "gz", "bz2", "xz" or "", judged by the content."""
    with path.open("rb") as file:
        head = file.read(6)
    return next((name for magic, (name, _) in _PACKERS.items() if head.startswith(magic)), "")


@contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    """The file's content as a stream, whether or not it is compressed."""
    opener = dict(_PACKERS.values()).get(packing(path), io)
    try:
        with opener.open(path, "rb") as stream:
            yield stream
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path.name} is damaged or cut short ({error}). Download it again.") from None


def check_size(name: str, size: int, limit: int, advice: str = CUT_DOWN) -> None:
    """Refuse a file, or what it unpacks to, past a limit."""
    if size > limit:
        raise InputError(f"{name} holds more than the limit of {limit / MB:,.0f} MB, packed or unpacked. {advice}")


def check_unpacked_size(path: Path, limit: int, advice: str) -> None:
    """Refuse a file that unpacks past a limit, without holding it in memory."""
    check_size(path.name, path.stat().st_size, limit, advice)
    if packing(path):
        with unpacked(path) as stream:
            size = 0
            while block := stream.read(16 * MB):
                size += len(block)
                check_size(path.name, size, limit, advice)


def read_bytes(path: Path, limit: int) -> bytes:
    """The file's unpacked content."""
    check_size(path.name, path.stat().st_size, limit)
    if not packing(path):
        need_memory(path.name, path.stat().st_size, CUT_DOWN)
        return path.read_bytes()
    content = io.BytesIO()
    with unpacked(path) as stream:
        while block := stream.read(16 * MB):
            check_size(path.name, content.tell() + len(block), limit)
            need_memory(path.name, content.tell() + len(block), CUT_DOWN)
            content.write(block)
    return content.getvalue()


def open_zip(name: str, data: bytes, limit: int) -> zipfile.ZipFile:
    """An archive whose members together stay within the limit."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except zipfile.BadZipFile as error:
        raise InputError(f"{name} is damaged or cut short ({error}). Download it again.") from None
    size = sum(member.file_size for member in archive.infolist())
    check_size(name, size, limit)
    need_memory(name, 2 * size, CUT_DOWN)
    return archive


def decode(name: str, data: bytes, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text, and a note if its encoding had to be guessed."""
    marked = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None)
    head = data[:2000]
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(marked or encoding or "utf-8").lstrip("\ufeff").rstrip("\x1a\0"), []
    except LookupError:
        raise InputError(f'{name}: the encoding "{encoding}" is unknown. Try "utf-8" or "cp1252".') from None
    except UnicodeDecodeError as error:
        if marked or encoding:
            raise InputError(
                f"{name} is not {marked or encoding} text (byte {error.start}). Save it as UTF-8."
            ) from None
    if len(re.findall(rb"[\xc2-\xdf][\x80-\xbf]", data)) > data.decode("utf-8", "replace").count("\ufffd"):
        text = data.decode("utf-8", "surrogateescape")
        text = re.sub("[\udc80-\udcff]", lambda stray: bytes([ord(stray[0]) & 255]).decode("cp1252", "replace"), text)
        return text, [f"{name}: a few bytes are not UTF-8, and were read as cp1252."]
    # No file says which old code page it uses; take the one under which its accents are most ordinary.
    accents = re.sub(rb"[\x00-\x7f]+", b"", data[: 4 * MB])
    guess = max(
        ("cp1252", "mac_roman", "cp850"),
        key=lambda codec: sum(letter in _COMMON_LETTERS for letter in accents.decode(codec, "replace")),
    )
    note = f"{name} is not UTF-8 and was read as {guess}. {OTHER_ENCODINGS}"
    return data.decode(guess, "replace"), [note]


def sha256(path: Path) -> str:
    """The hash of a file's content; for a Shapefile, with the files that belong to it."""
    parts = [path]
    if path.suffix.lower() == ".shp":
        sidecars = (".dbf", ".prj", ".cpg")
        parts += sorted(p for p in path.parent.iterdir() if p.stem == path.stem and p.suffix.lower() in sidecars)
    digest = hashlib.sha256()
    for part in parts:
        with part.open("rb") as file:
            while block := file.read(MB):
                digest.update(block)
    return digest.hexdigest()


def refuse_if_partial(source: str, remark: str, advice: str) -> None:
    """A server that gives up part-way still writes a well-formed file, and says so only in a remark."""
    remark = " ".join(remark.split()).rstrip(".")
    if remark and not remark.startswith("runtime remark"):
        raise InputError(f'{source} is incomplete: "{remark[:200]}". {advice}')
