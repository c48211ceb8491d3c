"""Reading single cells as publishers fill them: text, ids, counts, powers, kinds of plug and nested records."""

from __future__ import annotations

import ast
import json
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from evagents.files.table import Table, plain

Record = dict[str, object]
"""A JSON object, with its keys as plain words."""

AC, DC = "ac", "dc"
FASTEST_AC_KW = 43.0
MOST_KW = 1500.0
"""A power above this can only be a number of watts."""

_NO_ID = re.compile(r"|0|n[ac]|nan|null|none|inconnue?|unknown|sansobjet|pasditinerance|nonconcern.*|nonrenseign.*")
_QUANTITY = re.compile(r"(?<![\w.])(?<!\d,)(\d+(?:[.,]\d+)?)\s*([a-z]*)")
_THOUSANDS = re.compile(r"(?<=\d)([ '’](?=\d{3}(?!\d))|[.,](?=\d{3}([.,]\d+$|\s*(w|va)\b)))")
_KW_PER_UNIT = {"w": 1e-3, "va": 1e-3, "watt": 1e-3, "watts": 1e-3, "kw": 1, "kva": 1, "kwh": 1, "mw": 1e3, "mva": 1e3}
_DC_WORDS = re.compile(r"(?<![a-z])dc|ccs|combo|chademo|supercharger|(?<![a-z])mcs|chaoji|level ?3")
_AC_WORDS = re.compile(
    r"(?<![a-z])(ac|t[23]s?|e/?f)(?![a-z])|type?[ _]?[123e]|j1772|mennekes|schuko|domestic|3.pin|nema|cee|level ?[12]"
)
_COMBINED = re.compile(r"(type?[ _]?|t)[12][ _]combo|(ccs|combo)[ (]*(type?[ _]?)?[12]|j1772 ?combo")


def rows_of(table: Table, columns: Mapping[str, Sequence[str]]) -> Iterator[dict[str, str]]:
    """Each row's text by key, where `columns` gives the headers that a key may have. A missing column is empty."""
    for cells in zip(*(table.text(*names).tolist() for names in columns.values()), strict=True):
        yield dict(zip(columns, cells, strict=True))


@lru_cache(maxsize=4096)
def word(cell: object) -> str:
    """A cell without case, accents, spaces or punctuation."""
    if isinstance(cell, str) and cell.isascii() and cell.isalnum():
        return cell.lower()  # Most ids take this short cut, and a national register has a million of them.
    return "" if cell is None else plain(cell)


def is_yes(cell: str) -> bool:
    """Whether a cell says yes."""
    return word(cell) in ("true", "yes", "y", "1", "oui", "vrai", "wahr") or cell == "1.0"


def real_id(cell: str) -> str:
    """The id; empty for a placeholder such as "Non concerné"."""
    return "" if _NO_ID.fullmatch(word(cell)) else cell


def roaming_id(cell: str) -> str:
    """An id of the form FR*ABC*E123, which names one plug in the world, as a plain word; empty for any other."""
    return word(cell) if re.fullmatch(r"[a-z]{2}[a-z0-9]{3}e[a-z0-9]*\d[a-z0-9]*", word(cell)) else ""


def number(cell: object) -> float:
    """A small number with either decimal mark; NaN for anything else."""
    try:
        value = float(str(cell).lstrip("'").replace(",", "."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def positive(cell: object, otherwise: float = math.nan) -> float:
    """A number above 0, or `otherwise`."""
    value = number(cell)
    return value if value > 0 else otherwise


@lru_cache(maxsize=4096)
def kilowatts(cell: str) -> float:
    """The highest power in a cell such as "22", "3,7kW", "2 x 50 kW; 22 kW" or "1.2 MW"; NaN for "32 A"."""
    text = unicodedata.normalize("NFKC", cell).lower()
    text = re.sub(r"(?<![\d.,])\d+\s*[x×*]\s*(?=\d)|typ\w?\s*\d", " ", text)
    text = _THOUSANDS.sub("", text)
    if not math.isnan(number(text)):
        return positive(text)
    found = [(number(digits), unit) for digits, unit in _QUANTITY.findall(text)]
    is_electrical = any(unit in ("a", "amp", "amps", "v", "volt", "volts") for _, unit in found)
    units = _KW_PER_UNIT if is_electrical else _KW_PER_UNIT | {"": 1, "ac": 1, "dc": 1}
    return max((value * units[unit] for value, unit in found if unit in units and value > 0), default=math.nan)


def highest(powers: Sequence[float]) -> float:
    """The highest known power; NaN if none is known."""
    return max((power for power in powers if power > 0), default=math.nan)


def kind_of(offers_ac: bool, offers_dc: bool, power_kw: float) -> str:
    """The kind of a plug with these connectors; empty if unknown. With both, it is DC unless it gives 22 kW at most."""
    if offers_ac and offers_dc:
        return AC if power_kw <= 22.5 else DC
    return AC if offers_ac else DC if offers_dc else ""


@lru_cache(maxsize=4096)
def _currents(connectors: str) -> tuple[bool, bool]:
    text = _COMBINED.sub(" ccs ", connectors.lower())
    return bool(_AC_WORDS.search(text)), bool(_DC_WORDS.search(text))


def kind_named(connectors: str, power_kw: float = math.nan) -> str:
    """The kind of a plug whose connectors are given in words, such as "T2-Combo" or "AC Steckdose Typ 2"."""
    return kind_of(*_currents(connectors), power_kw)


def record(value: object) -> Record:
    """A JSON object with plain keys, so that their case does not matter; empty for anything else."""
    return {word(key): item for key, item in value.items()} if isinstance(value, dict) else {}


def records(value: object) -> list[Record]:
    """The objects of a nested list, which a flat file holds as text."""
    if isinstance(value, str) and value.startswith("["):
        for parse in (json.loads, ast.literal_eval):
            with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                return records(parse(value))
    if isinstance(value, dict):
        return [record(value)]
    return [record(item) for item in value if isinstance(item, dict)] if isinstance(value, list | np.ndarray) else []


def nested(table: Table, *names: str) -> Iterator[list[Record]]:
    """The objects that each row lists in the first of these columns that the table has."""
    column = table.find(*names)
    return map(records, table.frame[column] if column else [None] * len(table.frame))


def field(item: Record, key: str) -> str:
    """A record's value as text."""
    value = item.get(key)
    return "" if value is None else str(value).strip()


def moments(table: Table, *names: str) -> list[str]:
    """A column of dates as text that sorts by time; empty where a date is missing or is not written year first."""
    return [cell.replace("T", " ") if re.match(r"\d{4}-\d\d", cell) else "" for cell in table.text(*names)]
