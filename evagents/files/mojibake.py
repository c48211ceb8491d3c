"""Repairing text that was saved as UTF-8, read in an old code page, and saved again: "rÃ©servÃ©"."""

from __future__ import annotations

import re
from functools import partial


def _later_bytes(codec: str) -> str:
    """A pattern for the characters that this code page makes of a UTF-8 sequence's later bytes."""
    return f"[{re.escape(bytes(range(0x80, 0xC0)).decode(codec, 'ignore'))}\x80-\x9f]"


_WESTERN, _MAC = _later_bytes("cp1252"), _later_bytes("mac_roman")
# Only first bytes that sound text does not put before these characters. Greek and Cyrillic come as whole words.
_MISREAD = {
    "cp1252": re.compile(f"[ÂÃÄÅÈ]{_WESTERN}(?<!È[’”»…®\xa0])|Æ’|[âï]{_WESTERN}{{2}}|(?:[ÎÏÐÑ]{_WESTERN}){{2,}}"),
    "mac_roman": re.compile(f"√{_MAC}|¬[∞†´ª]|‚[ÄÇ]{_MAC}"),
}


def repaired(text: str) -> str:
    """The text as it was before it was misread, once or several times. Sound text stays as it is."""
    while not text.isascii():
        before = text
        for codec, pattern in _MISREAD.items():
            text = pattern.sub(partial(_as_utf8, codec), text)
        if text == before:
            break
    return text


def _as_utf8(codec: str, run: re.Match[str]) -> str:
    try:
        # Latin-1, and cp1252 in its five gaps, give a byte's own number.
        return b"".join(char.encode(codec, "ignore") or char.encode("latin-1") for char in run[0]).decode("utf-8")
    except UnicodeError:
        return run[0]
