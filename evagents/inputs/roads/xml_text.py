"""XML whose bytes contradict its declaration."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from evagents.base import limits
from evagents.files.source import decode, read_bytes, unpacked


def is_utf16(path: Path) -> bool:
    """PowerShell's `>` and Notepad write UTF-16, and leave the declaration of UTF-8 as it was."""
    with unpacked(path) as stream:
        return stream.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


@contextmanager
def xml_stream(path: Path) -> Iterator[IO[bytes]]:
    """The file's content in an encoding that a parser accepts."""
    if is_utf16(path):
        text, _ = decode(path.name, read_bytes(path, limits.TABLE_BYTES))
        yield io.BytesIO(re.sub(r"^<\?xml[^>]*>", "", text).encode())
    else:
        with unpacked(path) as stream:
            yield stream
