"""Which group of drivers each record of a charging log belongs to."""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.base.errors import count
from evagents.files.table import plain
from evagents.inputs.logs.columns import FASTEST_AC_MEAN_KW
from evagents.scenario.schema import Scenario

NIGHT_HOUR, WORK_ARRIVALS, SHORTEST_SHIFT_MIN, LONGEST_SHIFT_MIN = 3, (5, 10), 240, 600
_STAND_INS = {
    "resident": ("resident", "worker", "visitor"),
    "worker": ("worker", "visitor", "resident"),
    "visitor": ("visitor", "worker", "resident"),
    "fast": ("fast",),
}
"""For each preset, whose group takes its records, in order of preference."""


def split_log(records: pd.DataFrame, scenario: Scenario) -> pd.Series:
    """The name of each record's group, or None if the scenario has no group on its kind of plug.

    A record's `group` decides if it names one of the scenario's. Otherwise the record goes to the first group that
    is like its preset, or like the nearest preset that the scenario has.
    """
    takers = _takers(scenario)
    taker = {preset: next((takers[p] for p in order if p in takers), None) for preset, order in _STAND_INS.items()}
    names = np.array([taker[preset] for preset in presets_of(records)], dtype=object)
    stated = _stated(records, scenario)
    return pd.Series(np.where(stated.notna(), stated, names), index=records.index, dtype=object)


def presets_of(records: pd.DataFrame) -> np.ndarray:
    """The preset that each record resembles: fast on DC; else resident overnight, worker on a shift, or visitor."""
    start, stay = records["start"].dt, records["stay_min"]
    hour = start.hour + start.minute / 60
    kind = records["kind"] if "kind" in records else pd.Series("", index=records.index)
    fast = (kind == "dc") | ((kind != "ac") & (records["kwh"] / stay * 60 > FASTEST_AC_MEAN_KW))
    long = stay >= SHORTEST_SHIFT_MIN
    overnight = long & (((NIGHT_HOUR - hour) % 24 * 60 <= stay) | (hour < WORK_ARRIVALS[0]))
    shift = long & hour.between(*WORK_ARRIVALS, inclusive="left")
    if not hour.any():
        # A log of dates alone shows only how long a car stayed.
        overnight, shift = stay > LONGEST_SHIFT_MIN, long
    tests = [test.to_numpy(dtype=bool) for test in (fast, overnight, shift)]
    return np.select(tests, ["fast", "resident", "worker"], "visitor")


def records_by_group(records: pd.DataFrame, scenario: Scenario, notes: list[str]) -> dict[str, pd.DataFrame]:
    """Each group's records. Groups that the log cannot tell apart take turns at theirs."""
    names, stated, takers = split_log(records, scenario), _stated(records, scenario), _takers(scenario)
    named = set(stated.dropna())
    for taker in takers.values():
        preset = scenario.groups[taker].like or taker
        alike = [name for name, keys in scenario.groups.items() if (keys.like or name) == preset]
        alike = [name for name in alike if name == taker or name not in named]
        guessed = ((names == taker) & stated.isna()).to_numpy()
        names[guessed] = np.resize(np.array(alike, dtype=object), guessed.sum())
    if "group" in records and stated.isna().any():
        others = ", ".join(f'"{name}"' for name in records["group"][stated.isna()].unique()[:5])
        notes.append(
            f"{count(stated.isna().sum(), 'record')} of the log name no group of the scenario ({others}), and were "
            "sorted by kind, hour and stay."
        )
    if "kind" not in records and stated.isna().any():
        notes.append(
            f"The log has no kind of plug, so charges that averaged over {FASTEST_AC_MEAN_KW:g} kW count as DC."
        )
    if names.isna().any():
        notes.append(f"Left out {count(names.isna().sum(), 'record')} of the log on a kind of plug that no group uses.")
    return {name: records[names == name] for name in scenario.groups}


def _takers(scenario: Scenario) -> dict[str, str]:
    """For each preset in use, the group of that name, or else the first that is like it."""
    takers: dict[str, str] = {}
    for name, keys in sorted(scenario.groups.items(), key=lambda item: item[1].like is not None):
        takers.setdefault(keys.like or name, name)
    return takers


def _stated(records: pd.DataFrame, scenario: Scenario) -> pd.Series:
    """The scenario's group that each record names, if any."""
    if "group" not in records:
        return pd.Series(None, index=records.index, dtype=object)
    known = {plain(name) or name: name for name in scenario.groups}
    spellings = {text: known.get(plain(text) or text) for text in records["group"].dropna().unique()}
    return records["group"].astype(object).map(spellings).astype(object)
