"""Which of a log's columns hold its starts, ends, durations and time zones."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from evagents.files.columns import Role, columns_like, note_unused, settle, usual_columns
from evagents.files.dates import parse_minutes
from evagents.files.table import Table, plain
from evagents.scenario.log_keys import LogColumns

USUAL_HEADERS = {
    "start": "start start_date_time start_datetime start_date start_time started started_at plug_in plug_in_time "
    "connection_time session_start arrival begin",
    "end": "end end_date_time end_datetime end_date end_time ended ended_at stop stop_time plug_out plug_out_time "
    "disconnect_time session_end departure",
    "duration": "total_duration_hh_mm_ss total_duration duration duration_min duration_minutes duration_h "
    "duration_hours duration_sec duration_seconds stay_min minutes",
}
_EVENTS = {
    "start": "start|started|begin|beginn|arrival|plugin|pluggedin|connection|connect|connected|debut|inicio|von|from|"
    "demarrage|inizio|ankunft|aankomst|arrivee|eingesteckt|branchement",
    "end": "end|ended|ende|eind|einde|stop|stopped|finish|finished|departure|plugout|pluggedout|unplug|unplugged|"
    "disconnect|disconnected|disconnection|fin|bis|to|fine|abfahrt|vertrek|arret|ausgesteckt|debranchement",
}
_AROUND = (
    "date|time|stamp|at|on|of|utc|gmt|cet|local|iso|transaction|session|charge|charging|event|datum|zeit|uhr|punkt|"
    "lade|vorgang|heure|de|la|recharge|fecha|hora|tijd|yy|mm|dd|hh|ss|plug|connection|parking|z|[0-9]|"
    "car|cable|vehicle|data|ora|ricarica|carga|sessie"
)
_OF_THE_CABLE = r"plug|connect|gesteckt|branchement"
_ROLES = {key: Role(key, f"the {key}", tuple(USUAL_HEADERS[key].split())) for key in _EVENTS}
_STAY = Role("duration", "the stay", tuple(USUAL_HEADERS["duration"].split()))
_DURATION = (
    r"duration|dauer|duree|duracion|durata|^stay|"
    r"^(?:total)?(?:connected|connection|plugged|plugin|parking|session|dwell)(?:time|min|h)"
)
_PART_OF_STAY = (
    r"charg|carga|lade|idle|ina[ck]tiv|inattiv|block|overstay|overtime|wait|attente|pause|max|limit|averag|reserv"
)
_DATES = ("date", "day", "datum", "fecha", "session_date", "charge_date", "date_utc")
_BOOKKEEPING = r"updat|modif|creat|paid|pay|invoic|bill|export|request"
_LOOKS_LIKE = {
    "day": r"\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{2,4}|(?i:[a-z]{3}.*\d{4}|-[a-z]{3}-\d\d)|^\d{5,}",
    "clock": r"\d:\d\d(?<!00:00)(?<!:\d\d:\d\d)|^\d{5}[.,]\d|^\d{10,}|^\d{1,2}[.h]\d\d$|T\d{4}",
}


class EventColumns(NamedTuple):
    """Where an event's date stands, and its clock time if that stands apart."""

    day: str | None = None
    clock: str | None = None


def has_starts(table: Table) -> bool:
    """Whether a column that is named like a start holds dates or clock times, or there are dates and durations."""
    if table.find(*_DATES) and table.find(*_STAY.names):
        return True
    if any(_holds(table, name, part) for name in _event_headers(table, "start") for part in _LOOKS_LIKE):
        return True
    return bool(_created(table)) and any(_holds(table, name, "day") for name in _event_headers(table, "end"))


def start_and_end(table: Table, named: LogColumns) -> tuple[EventColumns, EventColumns]:
    """The columns of the two events. A start that is named like one, but is no date, is refused."""
    opening = _event_columns(table, "start", named.start, named.start_time)
    closing = _event_columns(table, "end", named.end, named.end_time)
    if opening == EventColumns():
        opening = EventColumns(clock=table.find("time", "uhrzeit", "zeit", "heure", "hora"))
    opening = opening._replace(day=opening.day or table.find(*_DATES))
    if opening.day is None and not named.start and (created := _created(table)):
        opening = EventColumns(settle(table, _ROLES["start"], created, is_guess=True))
    if opening.day is None:
        for column in [table.require(named.start)] if named.start else _event_headers(table, "start")[:1]:
            table.refuse(~table.blank(column), column, "give the start with its date, as in 2024-03-25 08:15.")
    table.used.update({name: "time" for name in (*opening, *closing, table.find(*_DATES)) if name})
    note_unused(table, f"^(?!.*(?:{_BOOKKEEPING}))", _holds_moments)
    return opening, closing


def durations(table: Table, named: str | None) -> dict[str, pd.Series]:
    """The minutes in each column that could state the stay, with a unit."""
    if named is not None:
        columns = [table.require(named)] if named else []
    else:
        columns = list(dict.fromkeys(usual_columns(table, _STAY) + columns_like(table, _DURATION, _PART_OF_STAY)))
    found = {name: minutes for name in columns if (minutes := parse_minutes(table, name)) is not None}
    if named and not found:
        table.note(f'"{columns[0]}" was not used, as it states no unit. Add one to its header, as in duration_min.')
    return {name: minutes for name, minutes in found.items() if minutes.notna().any()}


def longest(table: Table, stated: dict[str, pd.Series], named: str | None) -> pd.Series | None:
    """The stay among these durations: the longest, since the others may be its parts."""
    if not stated:
        return None
    chosen = max(stated, key=lambda name: round(stated[name].median()))
    if not named:
        rivals = [
            *stated,
            *columns_like(table, f"{_DURATION}|(?:idle|charg[a-z]*)time|standzeit|ladezeit", "start|end"),
        ]
        settle(table, _STAY, chosen, rivals, is_guess=chosen not in usual_columns(table, _STAY))
    return stated[chosen]


def zone_column(table: Table, event: str) -> str | None:
    """The column that gives this event's time zone: its own, or the record's, or the start's."""
    zones = columns_like(table, r"timezone|tz$|zeitzone|utcoffset")
    own, first = ([name for name in zones if re.match(_EVENTS[key], plain(name))] for key in (event, "start"))
    common = [name for name in zones if not re.match("|".join(_EVENTS.values()), plain(name))]
    return next(iter(own + common + first), None)


def _event_headers(table: Table, event: str) -> list[str]:
    """The columns that may hold the "start" or the "end": the usual ones first, those of the charge itself last."""
    # A set of words, so that one in both lists gives a long header no choice of ways to match.
    words = "|".join(dict.fromkeys(f"{_AROUND}|{_EVENTS[event]}".split("|")))
    others = columns_like(table, f"^(?:{_AROUND})*(?:{_EVENTS[event]})(?:{words})*$")
    others.sort(key=lambda name: "charg" in plain(name))
    return list(dict.fromkeys([*usual_columns(table, _ROLES[event]), *others]))


def _created(table: Table) -> str | None:
    column = table.find("created", "created_at", "creation_time")
    return column if column and _holds_moments(table, column) else None


def _holds_moments(table: Table, column: str) -> bool:
    cells = table.frame[column].dropna().head(50).astype(str)
    return bool(cells.str.contains(r"(?:\d[-/.]\d{1,2}[-/.]\d{1,4}| 20\d\d)[ T,]+\d{1,2}:\d\d").any())


def _holds(table: Table, column: str, part: str) -> bool:
    """Whether a column's cells show a "day" or a "clock"."""
    cells = table.frame[column].dropna()
    sample = cells.iloc[:: max(len(cells) // 200, 1)].map(str).astype(object).str.strip()
    if part == "day":
        # These are the days on which spreadsheets put a bare clock time.
        sample = sample[~sample.str.match(r"1899-12-3|1900-01-0|1970-01-01|\d{1,2}[.:]\d\d[.:]\d\d$").astype(bool)]
    else:
        sample = sample.str.replace(
            r"(?i)12:00(:00)? ?am|(?<=:\d\d) ?[+-]\d\d:\d\d$|\.0+[+-]\d\d:\d\d$", "", regex=True
        )
    return bool(sample.str.contains(_LOOKS_LIKE[part]).any())


def _is_of_the_cable(column: str) -> bool:
    return bool(re.search(_OF_THE_CABLE, plain(column)))


def _cable_first(table: Table, columns: list[str]) -> list[str]:
    """Times of plugging in or out go first, if they are as complete as the others and written alike.

    "Connected time" may also be a number of seconds.
    """

    def is_numeric(column: str) -> bool:
        return bool(table.text(column).head(200).str.fullmatch(r"[\d.,]*").all())

    if len(columns) < 2:
        return columns
    filled = {name: (~table.blank(name)).sum() for name in columns}
    sound = [name for name in columns if filled[name] >= 0.9 * max(filled.values())]
    alike = [name for name in sound if is_numeric(name) == all(map(is_numeric, columns))]
    return list(dict.fromkeys([*filter(_is_of_the_cable, alike), *alike, *sound, *columns]))


def _event_columns(table: Table, event: str, named: str | None, named_clock: str | None) -> EventColumns:
    role, candidates = _ROLES[event], _event_headers(table, event)
    if event == "end":
        candidates = [name for name in candidates if not table.blank(name).all()]
    chosen = [table.require(named)] if named else candidates
    days = _cable_first(table, [name for name in chosen if _holds(table, name, "day")])
    if not days and chosen and table.text(chosen[0]).str.fullmatch(r"\d\d\.\d\d\.\d\d").any():
        days = chosen[:1] if table.find(*_DATES) is None else []
    day, clocks = days[0] if days else None, []
    if named_clock:
        clocks = [table.require(named_clock)]
    elif day is None or not _holds(table, day, "clock"):
        clocks = _clocks(table, [name for name in dict.fromkeys([*chosen, *candidates]) if name != day], day)
    clock = settle(table, replace(role, key=f"{event}_time"), clocks[0], clocks) if clocks else None
    if day is not None:
        # A date alone adds nothing to a column that has the date with the time.
        is_whole = clock is None and _holds(table, day, "clock")
        settle(table, role, day, [n for n in days if n != clock and (not is_whole or _holds(table, n, "clock"))])
    return EventColumns(day, clock)


def _clocks(table: Table, columns: list[str], day: str | None) -> list[str]:
    """Those that hold clock times. First come the cable's if the date is the cable's, or if both events have such."""
    clocks = [name for name in columns if _holds(table, name, "clock")]
    has_both = all(any(map(_is_of_the_cable, _event_headers(table, event))) for event in _EVENTS)
    wants_cable = _is_of_the_cable(day) if day else has_both
    clocks.sort(key=lambda name: _is_of_the_cable(name) != wants_cable)
    return clocks or [name for name in columns if "time" in plain(name)][:1]
