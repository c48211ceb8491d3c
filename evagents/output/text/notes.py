"""Which notes on the inputs a reader must see first."""

from __future__ import annotations

import re
from collections.abc import Iterable

_ROUTINE = (
    r"corners and [\d,]+ street segments on the map",
    r"left out [\d,]+ roads? closed to cars",
    r"speeds were imputed, by kind of road, for [1-4]?\d\.\d%",
    r"dropped [\d,]+ corners? \(\d\.\d%\)",
    r"plugs?\) on the map; left out",
    r"plugs share their unit's power",
    r"on the map, out of",
    r"districts? on the map; left out",
    r"with an empty or negative .+ counted as 0",
    r"were read as the centres of",
    r"follows [\d,]+ records of the log",
)
"""What nearly every city's files give, as long as the amounts are small. A note that is not listed is never folded."""
_GRAVE = re.compile("was taken from|some are missing|no effect|No station has|goes without")


def weighed(notes: Iterable[str]) -> tuple[list[str], list[str]]:
    """The notes that could change a conclusion, the gravest first; and the routine ones."""
    every = list(notes)
    routine = [note for note in every if re.search("|".join(_ROUTINE), note) and not _GRAVE.search(note)]
    return sorted((note for note in every if note not in routine), key=lambda note: not _GRAVE.search(note)), routine
