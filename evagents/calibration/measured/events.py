"""A log's events: those that the user states under [calibration], joined with those that are detected."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from evagents.base.arrays import Bools, Floats, Ints
from evagents.base.errors import InputError, count, suggest
from evagents.calibration.measured.detection import find_gaps, find_station_spells
from evagents.calibration.measured.history import EVERY_STATION, History, Spell
from evagents.city.city import City
from evagents.files.columns import TIME, Role, choose, note_unused
from evagents.files.dates import local_clock, parse_times
from evagents.files.reader import read_table
from evagents.files.table import plain

EVENTS = ("opening", "closure", "outage", "gap")
_ROLES = (
    Role("station", "the station", ("station", "station_id", "id", "name"), likely="station|site|charger|chargepoint"),
    Role("start", "the start", ("start", "from", "date"), "date|time|datetime", likely="start|begin"),
    Role("end", "the end", ("end", "to", "until"), "date|time|datetime", likely="^end|end$|finish"),
    Role("event", "the event", ("event",), possible="event|^type$|^kind$"),
)
_MINUTE = pd.Timedelta(minutes=1)


class Stated(NamedTuple):
    """An event as the user gave it: the spell without service, whose start or end is NaT if it has none."""

    event: str
    station: int
    start: pd.Timestamp
    end: pd.Timestamp

    def spell(self, origin: pd.Timestamp) -> Spell:
        """The same in minutes from `origin`."""
        start = -np.inf if pd.isna(self.start) else (self.start - origin) / _MINUTE
        end = np.inf if pd.isna(self.end) else (self.end - origin) / _MINUTE
        return Spell(self.event, self.station, start, end, "stated")


def stated_events(city: City, notes: list[str]) -> list[Stated]:
    """The events under [calibration] and in its file."""
    section = city.scenario.calibration
    given: list[tuple[str, str, str, object, object]] = [
        *(("opening", "calibration.opened", name, None, time) for name, time in section.opened.items()),
        *(("closure", "calibration.closed", name, time, None) for name, time in section.closed.items()),
        *(("outage", "calibration.outages", outage.station, outage.start, outage.end) for outage in section.outages),
        *(("gap", "calibration.gaps", "", gap.start, gap.end) for gap in section.gaps),
        *(_listed(city, notes) if section.file else []),
    ]
    return [
        Stated(event, int(station), pd.Timestamp(start), pd.Timestamp(end))
        for event, where, name, start, end in given
        for station in ([EVERY_STATION] if event == "gap" else _stations_called(name, where, city))
    ]


def _listed(city: City, notes: list[str]) -> list[tuple[str, str, str, object, object]]:
    """The rows of a file of events. Without a column `event`, a row is an outage, or a gap if it names no station."""
    section, log = city.scenario.calibration, city.scenario.log
    assert section.file is not None
    named = section.columns.model_dump()
    words = [*(name for role in _ROLES for name in role.names), *filter(None, named.values())]
    table = read_table(section.file, words, layer=section.layer, encoding=section.encoding, decimal=section.decimal)
    table.refuse_ragged()
    station, first, last, kind = (choose(table, role, named[role.key]) for role in _ROLES)
    if first is None:
        advice = 'Name them with columns = { station = "…", start = "…", end = "…" } under [calibration].'
        table.lacks("needs the columns station, start and end, and may have event", advice)
    note_unused(table, TIME)
    names, texts = table.text(station), [table.text(first), table.text(last)]
    start, end = (
        # A date alone means its midnight.
        local_clock(time, log.timezone).fillna(time["day"].mask(text.str.contains(":").astype(bool)))
        for time, text in zip(parse_times(table, texts, log.dates), texts, strict=True)
    )
    event = table.text(kind).map(plain)
    event = event.where(event != "", np.where(names == "", "gap", "outage"))
    lasting = event.isin(["outage", "gap"])
    table.refuse(~event.isin(EVENTS), kind, f"give one of {', '.join(EVENTS)}.")
    if (nameless := (event != "gap") & (names == "")).any() and station is None:
        raise InputError(f"{table.name} needs a column station for its openings, closures and outages.")
    table.refuse(nameless, station, "give the station's id or name.")
    table.refuse(start.isna(), first, "give a date, or a date and a time.")
    if lasting.any() and last is None:
        raise InputError(f"{table.name} needs a column end for its outages and gaps.")
    table.refuse(lasting & ~(end > start), last, "give a date or a time after the start.")
    notes += table.notes
    start, end = start.where(event != "opening"), end.where(lasting, start.where(event == "opening"))
    return [(event[row], f"{table.name}, row {row}", names[row], start[row], end[row]) for row in event.index]


def _stations_called(name: str, where: str, city: City) -> Ints:
    """The stations with this id, site or name; none if the scenario closes it."""
    stations = city.stations
    for key in (key for key in ("id", "site") if key in stations):
        if (found := np.flatnonzero(stations[key] == name)).size:
            return found
    found = np.flatnonzero(stations["name"].map(plain) == plain(name)) if name else np.zeros(0, dtype=int)
    if stations.get("site", stations["id"]).iloc[found].nunique() > 1:
        raise InputError(f'{where}: several stations are called "{name}". Give the id of one.')
    if not found.size and name not in city.scenario.stations.closed:
        raise InputError(f'{where}: no station has the id or name "{name}". {suggest(name, stations["id"])}')
    return found


def history_of(records: pd.DataFrame, city: City, stated: list[Stated], end: pd.Timestamp | None = None) -> History:
    """The history of a log's matched records. With `end`, nothing after that time is looked at."""
    records = records if end is None else records[records["start"] < end]
    first = records["start"].min()
    origin = first.normalize() - pd.Timedelta(days=first.day_of_week)
    records = records.assign(minute=(records["start"] - origin) / _MINUTE).sort_values("minute", kind="stable")
    last = records["minute"].iloc[-1] + 1 if end is None else (end - origin) / _MINUTE
    records = records.assign(stay_min=records["stay_min"].astype(float))
    history = History(records, [], len(city.stations), origin, records["minute"].iloc[0], last)
    history = _with(history, [event.spell(origin) for event in stated])
    if history.records.empty:
        raise InputError("The events under [calibration] leave no charge of the log. Check their dates.")
    for find in (find_gaps, find_station_spells) if city.scenario.calibration.detect else ():
        history = _with(history, [spell for spell in find(history) if not _is_stated(spell, history.spells)])
    return history


def _is_stated(found: Spell, spells: list[Spell]) -> bool:
    """Whether the user has dated this opening or closure; their date then stands."""
    once = found.event in ("opening", "closure")
    return once and any((spell.event, spell.station) == (found.event, found.station) for spell in spells)


def _with(history: History, spells: list[Spell]) -> History:
    """The history with these spells too, and without the records that began in them."""
    records = history.records
    inside = within(spells, records["station"].to_numpy(), records["minute"].to_numpy())
    return dataclasses.replace(history, records=records[~inside], spells=history.spells + spells)


def within(spells: list[Spell], station: Ints, minute: Floats) -> Bools:
    """Whether each of these moments of a station lies in a spell."""
    inside = np.zeros(np.broadcast(station, minute).shape, dtype=bool)
    for spell in spells:
        concerned = (station == spell.station) | (spell.station == EVERY_STATION)
        inside |= concerned & (minute > spell.start) & (minute < spell.end)
    return inside


def event_table(history: History | None, city: City) -> pd.DataFrame:
    """The events in order of time. An opening's or a closure's moment is its `start`, as in a user's file."""
    rows = []
    for spell in [] if history is None else history.spells:
        assert history is not None
        station = ["", ""] if spell.station == EVERY_STATION else city.stations[["id", "name"]].iloc[spell.station]
        start, end = (spell.end, np.inf) if spell.event == "opening" else (spell.start, spell.end)
        rows.append([spell.event, *station, history.time(start), history.time(end), spell.source])
    table = pd.DataFrame(rows, columns=["event", "station", "name", "start", "end", "source"])
    # An opening after the log's end is a plan.
    table = table[table["start"] <= history.time(history.end)] if history and rows else table
    return table.dropna(subset="start").sort_values("start", kind="stable", ignore_index=True)


def event_summary(events: pd.DataFrame) -> str:
    """Such as "1 opening, 8 outages and 2 gaps"."""
    parts = [count(n, event) for event in EVENTS if (n := (events["event"] == event).sum())]
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]])) or "no opening, closure, outage or gap"
