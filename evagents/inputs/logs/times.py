"""When a log's records start, and how long they last."""

from __future__ import annotations

import datetime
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
    parse_times,
    zone_offsets,
)
from evagents.files.swapped_dates import unswapped
from evagents.files.table import Table, plain
from evagents.inputs.logs import time_columns
from evagents.inputs.logs.time_columns import EventColumns
from evagents.scenario.log_keys import Log

_OCPI = ("cdr_location.id", "cdr_token.uid", "auth_method", "auth_id", "party_id")
_AGREE_MIN = 5


class Stays(NamedTuple):
    """Each record's local start and minutes plugged in."""

    start: pd.Series
    minutes: pd.Series
    has_clock: bool


def stays_of(table: Table, section: Log) -> Stays:
    """Read the starts, and the stays from the ends or else from the durations."""
    named = section.columns
    opening, closing = time_columns.start_and_end(table, named)
    stated = time_columns.durations(table, named.duration)
    if opening.day is None or (closing == EventColumns() and not stated):
        table.lacks(
            "needs a start with its date, and an end or a duration (h:mm:ss, or a number with its unit in the header, "
            "as in duration_min)",
            'Name them with columns = { start = "…", end = "…" }, or with duration = "…" in place of the end.',
        )
    start, end = _read(table, opening, closing, section.dates)
    start, end = unswapped(table, start, end)
    if start["day"].notna().any() and _lacks_clocks(start, end):
        return _without_clocks(table, start, time_columns.longest(table, stated, named.duration))
    if closing.day is None and closing.clock is not None:
        end = _on_the_next_days(table, start, end, time_columns.longest(table, stated, named.duration))
    events = _with_offsets(table, [opening, closing], [start, end], section.timezone)
    if time_columns.zone_column(table, "end"):
        bare = _with_offsets(table.trial(), [opening, closing], [start, end], section.timezone, use_zones=False)
        if _differing(stated, _between(*bare)) < _differing(stated, _between(*events)):
            table.note("its columns of time zones were not used, as the durations agree better without them.")
            events = bare
    start, end = events
    minutes = _between(start, end)
    if stated and end["clock"].isna().all():
        minutes = time_columns.longest(table, stated, named.duration)
    elif differing := _differing(stated, minutes):
        # Exports often wrap a duration at 24 hours, so the two times are the safer source.
        table.note(f"{count(differing, 'duration')} differ from end − start, which was used.")
    note_zone(table, start, section.timezone)
    return Stays(local_clock(start, section.timezone), minutes, True)


def _between(start: pd.DataFrame, end: pd.DataFrame) -> pd.Series:
    return (in_utc(end) - in_utc(start)).dt.total_seconds() / 60


def _differing(stated: dict[str, pd.Series], minutes: pd.Series) -> int:
    """How many records differ from these minutes, in the column of durations that agrees best."""
    return min((int(((duration - minutes).abs() > _AGREE_MIN).sum()) for duration in stated.values()), default=0)


def _read(table: Table, opening: EventColumns, closing: EventColumns, dates: str | None) -> list[pd.DataFrame]:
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
    table: Table,
    columns: list[EventColumns],
    events: list[pd.DataFrame],
    timezone: str | None,
    *,
    use_zones: bool = True,
) -> list[pd.DataFrame]:
    """Starts and ends with the offsets that the file states. One without any is in the other's zone, or local."""
    # In OCPI, a time without a zone is UTC.
    is_ocpi = not table.separator and columns[0].day == "start_date_time" and table.find(*_OCPI)
    stated = []
    for event, names, times in zip(("start", "end"), columns, events, strict=True):
        offset = times["offset"].fillna(header_offset(*names))
        if use_zones and offset.isna().any() and (zones := time_columns.zone_column(table, event)):
            offset = offset.fillna(zone_offsets(table.text(zones), times["clock"], timezone))
        stated.append(offset.fillna(0.0) if is_ocpi else offset)
    found = []
    for names, times, own, other in zip(columns, events, stated, reversed(stated), strict=True):
        local = next((name for name in names if name and "local" in plain(name)), None)
        if local and (own.isna() & other.notna()).any():
            if timezone is None:
                raise InputError(f'{table.name}: only "{local}" is in local time. Set timezone under [log].')
            other = offset_in(times["clock"], timezone)
        found.append(times.assign(offset=own.fillna(other)))
    return found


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
