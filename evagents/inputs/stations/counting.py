"""From a register's rows to its plugs, each counted once. These rules hold for every register."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from evagents.base.errors import InputError, count
from evagents.files.table import Table
from evagents.inputs.stations.cells import MOST_KW, kilowatts, real_id, word
from evagents.inputs.stations.entries import LISTED_TWICE, Entry, Plugs, Register, columns_of_power, scaled
from evagents.inputs.stations.own import stated_kinds
from evagents.inputs.stations.places import SAME_ID_M, OnMap, clusters, joined, register_places, site_labels
from evagents.inputs.stations.terms import TERMS
from evagents.scenario import schema
from evagents.scenario.station_keys import StationColumns

_RAGGED = "with more cells than the header"
_UNPLACED = "without readable coordinates"
_UNCOUNTED = "without a readable number of plugs"
_BROKEN = (_RAGGED, _UNPLACED, _UNCOUNTED)
_MOST_IN_A_ROW, _MOST_DECLARED = 10_000, 1000
_FEWEST_TO_TELL_COPIES = 5


def register_plugs(table: Table, register: Register, section: schema.Stations, on_map: OnMap | None) -> pd.DataFrame:
    """A register's usable plugs, a row per group of like plugs.

    What is left out or guessed goes into the notes: on the map, if there is one, and else in the whole file.
    """
    places = register_places(table, register, section)
    entries = list(register.entries(table, places))
    _apply_columns(table, entries, section.columns)
    _mark_broken(table, entries, places)
    sites = site_labels(places, [entry.station for entry in entries])
    spots = list(zip(places["lon"].fillna(0), places["lat"].fillna(0), strict=True))
    _mark_copies(table, entries, spots)
    _mark_repeated_rows(entries, places, spots)
    _mark_repeated_plugs(entries, spots)
    _refuse_if_broken(table, entries)
    noted = _on_the_map(entries, places, on_map)
    if swapped := (places["swapped"] & noted).sum():
        table.note(f"lon and lat were swapped in {count(swapped, 'row')}, and were put back.")
    _note_losses(table, dict(compress(zip(table.frame.index, entries, strict=True), noted)), register)
    _note_unread_power(table, entries, section.columns)
    _add_declared(table, entries, sites, set(compress(sites, noted)))

    rows = []
    for position, (row, entry) in enumerate(zip(table.frame.index, entries, strict=True)):
        site_id = entry.id or str(position + 1)
        name = _with_town(entry.name or f"Station {site_id}", "" if section.columns.name else entry.town)
        for group in entry.plugs:
            reason = entry.left_out or group.left_out
            # A repeat adds no plugs, but its site keeps the id and position of its first row, whichever copy counts.
            if reason in ("", LISTED_TWICE) and group.count > 0:
                plugs = (0 if reason else group.count, group.kind, group.power_kw, entry.limit_kw, group.ids)
                rows.append(
                    (row, sites[position], site_id, name, entry.town, *spots[position], *plugs, noted[position])
                )
    columns = ["row", "site", "id", "name", "town", "lon", "lat", "plugs", "kind", "power_kw", "shared_kw", "plug_ids"]
    types = {"plugs": float, "power_kw": float, "shared_kw": float, "on_map": bool}
    return pd.DataFrame(rows, columns=[*columns, "on_map"]).astype(types)


def _with_town(name: str, town: str) -> str:
    words = [word(part) for part in name.replace(",", " ").replace("-", " ").split()]
    wanted = [word(part) for part in town.replace("-", " ").split()]
    has_town = any(words[k : k + len(wanted)] == wanted for k in range(len(words) + 1))
    return name if has_town else f"{name}, {town}"


def _apply_columns(table: Table, entries: list[Entry], columns: StationColumns) -> None:
    """Let the columns that the user named overrule the register's."""

    def named(column: str | None) -> list[tuple[Entry, str]]:
        return list(zip(entries, table.text(table.require(column)), strict=True)) if column else []

    for entry, cell in named(columns.id):
        entry.id = real_id(cell)
        entry.station = entry.station and entry.id
    for entry, cell in named(columns.name):
        entry.name = cell
    for entry, cell in named(columns.town):
        entry.town = cell
    for entry, cell in named(columns.site_limit_kw):
        entry.limit_kw = kilowatts(cell)
    for entry, cell in named(columns.power_kw):
        entry.plugs = [replace(group, power_kw=kilowatts(cell), guess="") for group in entry.plugs]
    if columns.kind:
        for entry, kind in zip(entries, stated_kinds(table, table.require(columns.kind), strict=True), strict=True):
            entry.plugs = [replace(group, kind=kind or group.kind) for group in entry.plugs]
    for key in ("price", "attraction_min", *TERMS):
        if getattr(columns, key):
            table.notes.append(f"{table.name}: columns.{key} has no effect on a register, only on your own list.")


def _mark_broken(table: Table, entries: list[Entry], places: pd.DataFrame) -> None:
    ragged = set(table.ragged)
    for row, entry, unplaced in zip(table.frame.index, entries, places["lon"].isna(), strict=True):
        if entry.left_out:
            continue
        counts = [group.count for group in entry.plugs]
        if row in ragged:
            entry.left_out = _RAGGED
        elif unplaced:
            entry.left_out = _UNPLACED
        elif not 1 <= sum(counts) <= _MOST_IN_A_ROW or any(plugs % 1 or plugs < 0 for plugs in counts):
            entry.left_out = _UNCOUNTED


def _mark_copies(table: Table, entries: list[Entry], spots: list[tuple[float, float]]) -> None:
    """Rows without an identity may be equal and yet be two units. They are copies only if the whole file repeats."""
    alike = defaultdict(list)
    for entry, spot in zip(entries, spots, strict=True):
        alike[spot, entry.id, entry.name].append(entry)
    copies = math.gcd(*map(len, alike.values()))
    if copies == 1 or len(alike) < _FEWEST_TO_TELL_COPIES:
        return
    equal = defaultdict(list)
    for entry, cells in zip(entries, table.frame.itertuples(index=False), strict=True):
        equal[repr(tuple(cells))].append(entry)
    copies = math.gcd(*map(len, equal.values()))
    for group in equal.values():
        for entry in group[len(group) // copies :]:
            entry.left_out = entry.left_out or LISTED_TWICE


def _merit(entry: Entry, plugs: Sequence[Plugs]) -> tuple[bool, str, bool, float, float, str]:
    """Which of two versions counts: a readable one, the later, a usable one, the larger. Order has no say."""
    usable = [group for group in plugs if not group.left_out and not entry.left_out]
    powers = [group.power_kw / (1000 if group.power_kw > MOST_KW else 1) for group in usable]
    power = sum(group.count * kw for group, kw in zip(usable, powers, strict=True) if kw > 0)
    kinds = "".join(sorted(group.kind for group in usable))
    is_sound = entry.left_out not in (*_BROKEN, LISTED_TWICE)
    return is_sound, entry.updated, bool(usable), sum(group.count for group in usable), power, kinds


def _mark_repeated_rows(entries: list[Entry], places: pd.DataFrame, spots: list[tuple[float, float]]) -> None:
    """Rows with one key are one record, unless they differ in both name and place."""
    keys: list[Hashable] = [entry.key or k for k, entry in enumerate(entries)]
    names = [(key, entry.name) for key, entry in zip(keys, entries, strict=True)]
    versions = defaultdict(list)
    for k, label in enumerate(joined(clusters(places, keys, SAME_ID_M), names)):
        versions[label].append(k)
    for rows in versions.values():
        if len(rows) > 1:
            best = max(rows, key=lambda k: (_merit(entries[k], entries[k].plugs), spots[k]))
            for k in rows:
                if k != best:
                    entries[k].left_out = entries[k].left_out or LISTED_TWICE


def _mark_repeated_plugs(entries: list[Entry], spots: list[tuple[float, float]]) -> None:
    for identity in ("key", "roaming_id"):
        versions = defaultdict(list)
        for entry, spot in zip(entries, spots, strict=True):
            for plug in entry.plugs:
                if getattr(plug, identity) and (identity == "key" or not (entry.left_out or plug.left_out)):
                    versions[getattr(plug, identity)].append((entry, plug, spot))
        for found in versions.values():
            if len(found) > 1:
                best = max(found, key=lambda version: (_merit(version[0], [version[1]]), version[2]))[1]
                for _, plug, _ in found:
                    if plug is not best:
                        plug.left_out = plug.left_out or LISTED_TWICE


def _refuse_if_broken(table: Table, entries: list[Entry]) -> None:
    broken = {row: e.left_out for row, e in zip(table.frame.index, entries, strict=True) if e.left_out in _BROKEN}
    if len(broken) > max(sum(not entry.left_out for entry in entries), 5):
        reason, times = Counter(broken.values()).most_common(1)[0]
        first = next(row for row in broken if broken[row] == reason)
        raise InputError(
            f"{table.name}: most rows are broken; download it again. "
            f"It has {count(times, 'row')} {reason} (first: row {first})."
        )


def _on_the_map(entries: list[Entry], places: pd.DataFrame, on_map: OnMap | None) -> np.ndarray:
    """Which rows lie on the map, or may do: those without a place, unless they name a town that is not on it."""
    placed = places["lon"].notna().to_numpy()
    inside = np.zeros(len(entries), dtype=bool)
    if on_map is not None and placed.any():
        inside[placed] = on_map(places[placed])
    if not inside.any():
        return ~inside
    towns = {"", *(word(entry.town) for entry in compress(entries, inside))}
    for k in np.flatnonzero(~placed):
        inside[k] = word(entries[k].town) in towns or len(towns) == 1
    return inside


def _note_losses(table: Table, entries: dict[int, Entry], register: Register) -> None:
    """Count what was left out or guessed among these rows."""
    losses: Counter[tuple[str, str]] = Counter()
    guesses: Counter[tuple[str, str]] = Counter()
    first_row: dict[str, int] = {}
    for row, entry in entries.items():
        if entry.left_out:
            losses["row", entry.left_out] += 1
            first_row.setdefault(entry.left_out, row)
            continue
        guesses["row", entry.guess] += 1
        for group in entry.plugs:
            tally, remark = (losses, group.left_out) if group.left_out else (guesses, group.guess)
            tally["plug", remark] += int(group.count)
    parts = []
    for (noun, reason), times in losses.most_common():
        where = f" (first: row {first_row[reason]})" if reason in _BROKEN else ""
        parts.append(f"{count(times, noun)} {register.repeats if reason == LISTED_TWICE else reason}{where}")
    if parts:
        table.note(f"left out {', '.join(parts)}.")
    for (noun, guess), times in guesses.items():
        if guess and times:
            table.notes.append(f"{table.name}: {count(times, noun)} {guess}.")


def _note_unread_power(table: Table, entries: list[Entry], columns: StationColumns) -> None:
    """Tell a user whose copy of a register has its powers under another header."""
    if columns.power_kw or any(group.power_kw > 0 for entry in entries for group in entry.plugs):
        return
    for name in columns_of_power(table):
        if any(kilowatts(cell) > 0 for cell in table.text(name)):
            table.note(f'ignored the column "{name}". To use it, set columns = {{ power_kw = "{name}" }}.')
            return


def _add_declared(table: Table, entries: list[Entry], sites: list[int], noted: set[int]) -> None:
    """Give each site the plugs that it declares beyond its rows, like those that it lists."""
    members = defaultdict(list)
    for entry, site in zip(entries, sites, strict=True):
        members[site].append(entry)
    added, doubted = 0.0, 0
    for site, rows in members.items():
        stated = [entry for entry in rows if entry.declared >= 1 and entry.declared % 1 == 0]
        if not stated:
            continue
        usable = [(entry, plug) for entry in rows for plug in entry.plugs if not entry.left_out and not plug.left_out]
        listed = {plug.key or id(plug) for entry in rows for plug in entry.plugs if entry.left_out != LISTED_TWICE}
        doubted += site in noted and any(entry.declared > _MOST_DECLARED for entry in stated)
        unlisted = max((e.declared for e in stated if e.declared <= _MOST_DECLARED), default=0) - len(listed)
        if usable and unlisted > 0:
            alike = Counter((plug.kind, str(plug.power_kw)) for _, plug in usable)
            usable[0][0].plugs += scaled([Plugs(n, kind, float(kw)) for (kind, kw), n in alike.items()], unlisted)
            added += unlisted if site in noted else 0
    if added:
        table.notes.append(
            f"{table.name}: counted {count(added, 'plug')} that stations declare but that have no row of their own."
        )
    if doubted:
        table.notes.append(f"{table.name}: ignored a declared total above 1,000 plugs at {count(doubted, 'site')}.")
