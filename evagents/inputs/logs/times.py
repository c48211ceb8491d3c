"""When a log's records start, and how long they last."""

from __future__ import annotations

import datetime
import math
import re
from typing import NamedTuple

import pandas as pd

from evagents.base.errors import InputError, count
from evagents.files.dates import (
    at_clock,
    header_offset,
    in_utc,
    local_clock,
    note_zone,
    offset_in,
    parse_minutes,
    parse_times,
)
from evagents.files.swapped_dates import unswapped
from evagents.files.table import Table, plain
from evagents.scenario.log_keys import Log

USUAL_HEADERS = {
    "start": "start start_date_time start_datetime start_date start_time started started_at plug_in plug_in_time "
    "connection_time session_start arrival begin",
    "end": "end end_date_time end_datetime end_date end_time ended ended_at stop stop_time plug_out plug_out_time "
    "disconnect_time session_end departure",
    "duration": "total_duration_hh_mm_ss total_duration duration duration_min duration_minutes duration_h "
    "duration_hours duration_sec duration_seconds stay_min minutes",
}
_EVENTS = {
    "start": "start|started|begin|beginn|arrival|plugin|pluggedin|connection|connect|connected|debut|inicio|von|from",
    "end": "end|ended|ende|eind|einde|stop|stopped|finish|finished|departure|plugout|unplug|unplugged|"
    "disconnect|disconnected|disconnection|fin|bis|to",
}
_AROUND = (
    "date|time|stamp|at|on|of|utc|gmt|cet|local|iso|transaction|session|charge|charging|event|datum|zeit|uhr|punkt|"
    "lade|vorgang|heure|de|la|recharge|fecha|hora|tijd|yy|mm|dd|hh|ss|plug|connection|parking|z|[0-9]"
)
_DURATION = (
    r"duration|dauer|duree|duracion|^(?:total)?(?:connected|connection|plugged|plugin|parking)(?:time|min|h)|^stay"
)
_PART_OF_STAY = r"charg|idle|lade"
_DATES = ("date", "day", "datum", "fecha", "session_date", "charge_date", "date_utc")
_LOOKS_LIKE = {
    "day": r"\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{2,4}|(?i:[a-z]{3}.*\d{4}|-[a-z]{3}-\d\d)|^\d{5,}",
    "clock": r"\d:\d\d(?<!00:00)(?<!:\d\d:\d\d)|^\d{5}[.,]\d|^\d{10,}|^\d{1,2}[.h]\d\d$|T\d{4}",
}


class Stays(NamedTuple):
    """Each record's local start and minutes plugged in."""

    start: pd.Series
    minutes: pd.Series
    has_clock: bool


class _Columns(NamedTuple):
    """Where an event's date stands, and its clock time if that stands apart."""

    day: str | None = None
    clock: str | None = None


def _event_headers(table: Table, event: str) -> list[str]:
    """The columns that may hold the "start" or the "end": the usual ones first, those of the charge itself last."""
    # A set of words, so that one in both lists gives a long header no choice of ways to match.
    words = "|".join(dict.fromkeys(f"{_AROUND}|{_EVENTS[event]}".split("|")))
    pattern = re.compile(f"(?:{_AROUND})*(?:{_EVENTS[event]})(?:{words})*")
    usual = [table.find(name) for name in USUAL_HEADERS[event].split()]
    others = [str(name) for name in table.frame.columns if pattern.fullmatch(plain(name))]
    others.sort(key=lambda name: "charg" in plain(name))
    return list(dict.fromkeys(filter(None, [*usual, *others])))


def has_starts(table: Table) -> bool:
    """Whether a column that is named like a start holds dates or clock times, or there are dates and durations."""
    if table.find(*_DATES) and table.find(*USUAL_HEADERS["duration"].split()):
        return True
    return any(_holds(table, name, part) for name in _event_headers(table, "start") for part in _LOOKS_LIKE)


def stays_of(table: Table, section: Log) -> Stays:
    """Read the starts, and the stays from the ends or else from the durations."""
    named = section.columns
    opening = _event_columns(table, "start", named.start, named.start_time)
    closing = _event_columns(table, "end", named.end, named.end_time)
    if opening == _Columns():
        opening = _Columns(clock=table.find("time", "uhrzeit", "zeit", "heure", "hora"))
    opening = opening._replace(day=opening.day or table.find(*_DATES))
    duration = _duration(table, named.duration)
    if opening.day is None:
        _refuse_unreadable_start(table, named.start)
    if opening.day is None or (closing == _Columns() and duration is None):
        raise InputError(
            f"{table.name} needs a start with its date, and an end or a duration (h:mm:ss, or a number with its unit "
            f"in the header, as in duration_min); its columns are {', '.join(table.frame.columns[:15])}. Name them "
            'with columns = { start = "…", end = "…" }, or with duration = "…" in place of the end.'
        )
    start, end = _read(table, opening, closing, section.dates)
    start, end = unswapped(table, start, end)
    if start["day"].notna().any() and _lacks_clocks(start, end):
        return _without_clocks(table, start, duration)
    if closing.day is None and closing.clock is not None:
        end = _on_the_next_days(table, start, end, duration)
    start, end = _with_offsets(table, [opening, closing], [start, end], section.timezone)
    minutes = (in_utc(end) - in_utc(start)).dt.total_seconds() / 60
    if duration is not None and end["clock"].isna().all():
        minutes = duration
    elif duration is not None and (differing := ((duration - minutes).abs() > 5).sum()):
        # Exports often wrap a duration at 24 hours, so the two times are the safer source.
        table.note(f"{count(differing, 'duration')} differ from end − start, which was used.")
    note_zone(table, start, section.timezone)
    return Stays(local_clock(start, section.timezone), minutes, True)


def _refuse_unreadable_start(table: Table, named: str | None) -> None:
    for column in [table.require(named)] if named else _event_headers(table, "start")[:1]:
        table.refuse(~table.blank(column), column, "give the start with its date, as in 2024-03-25 08:15.")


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


def _event_columns(table: Table, event: str, named: str | None, named_clock: str | None) -> _Columns:
    candidates = _event_headers(table, event)
    if event == "end":
        candidates = [name for name in candidates if not table.blank(name).all()]
    chosen = [table.require(named)] if named else candidates
    day = next((name for name in chosen if _holds(table, name, "day")), None)
    if day is None and chosen and table.text(chosen[0]).str.fullmatch(r"\d\d\.\d\d\.\d\d").any():
        day = chosen[0] if table.find(*_DATES) is None else None
    if named_clock:
        return _Columns(day, table.require(named_clock))
    if day is not None and _holds(table, day, "clock"):
        return _Columns(day)
    others = [name for name in dict.fromkeys([*chosen, *candidates]) if name != day]
    clocks = [name for name in others if _holds(table, name, "clock")] or [n for n in others if "time" in plain(n)]
    return _Columns(day, clocks[0] if clocks else None)


def _duration(table: Table, named: str | None) -> pd.Series | None:
    """The minutes plugged in, if a column states them with a unit."""
    usual = table.require(named) if named else table.find(*USUAL_HEADERS["duration"].split())
    others = [str(name) for name in table.frame.columns if re.search(_DURATION, plain(name))]
    candidates = [usual] if named else [usual, *(name for name in others if not re.search(_PART_OF_STAY, plain(name)))]
    for column in filter(None, candidates):
        if (minutes := parse_minutes(table, column)) is not None:
            return minutes
    if named:
        table.note(f'"{usual}" was not used, as it states no unit. Add one to its header, as in duration_min.')
    return None


def _read(table: Table, opening: _Columns, closing: _Columns, dates: str | None) -> list[pd.DataFrame]:
    texts = [table.text(columns.day) for columns in (opening, closing)]
    if dates and not any(text.str.match(r"\d{1,2}[-/.] ?\d").any() for text in texts):
        table.note("dates has no effect, as no date could be read in two ways.")
    start, end = parse_times(table, texts, dates)
    events = []
    for columns, times in ((opening, start), (closing, end)):
        if columns.clock:
            # An end without a date of its own is put on any day for now.
            days = times if columns.day else times.assign(day=pd.Timestamp("2000-01-01"))
            times = at_clock(table, days, table.text(columns.clock)).assign(day=times["day"])
        elif columns.day and times["clock"].notna().any():
            # A workbook gives midnight as a date alone.
            midnight = table.frame[columns.day].map(lambda cell: type(cell) is datetime.date).astype(bool)
            times = times.assign(clock=times["clock"].mask(midnight, times["day"]))
        events.append(times)
    return events


def _with_offsets(
    table: Table, columns: list[_Columns], events: list[pd.DataFrame], timezone: str | None
) -> list[pd.DataFrame]:
    """Starts and ends with the offsets that their headers state. One without any is in the other's zone, or local."""
    in_column = 0.0 if _zone_column_says_utc(table) else math.nan
    stated = [
        times["offset"].fillna(header_offset(*names)).fillna(in_column)
        for names, times in zip(columns, events, strict=True)
    ]
    found = []
    for names, times, own, other in zip(columns, events, stated, reversed(stated), strict=True):
        local = next((name for name in names if name and "local" in plain(name)), None)
        if local and (own.isna() & other.notna()).any():
            if timezone is None:
                raise InputError(f'{table.name}: only "{local}" is in local time. Set timezone under [log].')
            other = offset_in(times["clock"], timezone)
        found.append(times.assign(offset=own.fillna(other)))
    return found


def _zone_column_says_utc(table: Table) -> bool:
    return bool(table.words("start_time_zone", "time_zone", "tz").isin(["utc", "etcutc", "z"]).all())


def _lacks_clocks(start: pd.DataFrame, end: pd.DataFrame) -> bool:
    """Whether no time of day is given. Several records that all start and end at midnight give none either."""
    times = pd.concat([start, end])
    all_midnight = not (times["clock"] > times["day"]).any() and times["clock"].notna().sum() == times["day"].count()
    return bool(start["clock"].isna().all() or (len(start) >= 5 and all_midnight))


def _without_clocks(table: Table, start: pd.DataFrame, duration: pd.Series | None) -> Stays:
    if duration is None:
        raise InputError(
            f"{table.name} gives dates without clock times, and no duration, so no stay can be told. If the times "
            'stand in columns of their own, name them with columns = { start_time = "…", end_time = "…" }.'
        )
    table.note("its dates have no clock times, so it gives stays and energy but not the hours of the day.")
    return Stays(start["day"], duration, False)


def _on_the_next_days(table: Table, start: pd.DataFrame, end: pd.DataFrame, duration: pd.Series | None) -> pd.DataFrame:
    """Ends that are clock times alone, on the day that the duration says, or else the first that is possible."""
    day = pd.Timedelta(days=1)
    clock = start["day"] + (end["clock"] - end["clock"].dt.normalize())
    later = (clock < start["clock"]).astype(float)
    if duration is not None:
        later = ((duration / 1440 - (clock - start["clock"]) / day).round()).clip(lower=later).fillna(later)
    elif later.any():
        table.note(f"ends have no date; the next day was taken for {count(later.sum(), 'record')} past midnight.")
    return end.assign(clock=clock + later * day)
