"""Whether an edited city's peak fits its substations."""

from __future__ import annotations

from weakref import WeakKeyDictionary

from evagents.analysis.supply import Supply, has_grid
from evagents.city.city import City
from evagents.output.text.grid_words import verdict
from evagents.web.explorer.runs import Watch

_SUPPLIES: WeakKeyDictionary[City, Supply] = WeakKeyDictionary()
_VERDICTS: WeakKeyDictionary[City, str] = WeakKeyDictionary()


def grid_verdict(given: City, edited: City, watch: Watch) -> str | None:
    """A sentence on what `edited` adds to the charging of `given`; None without substations."""
    if not has_grid(given):
        return None
    if given not in _SUPPLIES:
        watch()
        _SUPPLIES[given] = Supply(given)
    if edited not in _VERDICTS:
        watch()
        _VERDICTS[edited] = verdict(_SUPPLIES[given].of(edited))
    return _VERDICTS[edited]
