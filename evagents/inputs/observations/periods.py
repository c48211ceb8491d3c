"""When each row of measurements was taken."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from evagents.base.arrays import Ints
from evagents.base.errors import count
from evagents.files.dates import MONTHS, at_clock, header_offset, local_clock, note_zone, parse_times
from evagents.files.table import Table
from evagents.scenario.log_keys import Log

TIMES = (
    *("time", "timestamp", "snapshot", "datetime", "snapshot_time", "observed_at", "fetched_at"),
    *("time_utc", "timestamp_utc", "utc_time", "utc_timestamp", "datetime_utc", "zeit", "uhrzeit", "zeitstempel"),
)
DATES = ("date", "day", "datum", "period", "week", "month", "quarter", "year", "monat", "mois")
CHANGE_TIMES = ("horodatage", "last_updated", "last_update", "updated_at")
"""When a plug's status was last reported, which within one snapshot differs from plug to plug."""
_LIKE_A_DATE = r"20\d\d-[WQ]?\d\d?(?:-\d|$)|20\d\d/\d|\d\d?[-/.]\d\d?[-/.](?:20)?\d\d\b"
_PARTS = ("year", "quarter", "month", "week", "day", "hour")


def periods_of(table: Table, section: Log, stations: Ints) -> pd.DataFrame:
    """Each row's `time` (NaT if unknown), whether that is `timed` to the hour, and the `rank` of a period without one.

    They come from the table's usual columns, else from its name, else from any dates that differ between the rows of
    one of these `stations`. A row whose time cannot be read has no `rank`.
    """
    first, second = table.find(*DATES), table.find(*TIMES)
    parts = [column for name in _PARTS if (column := table.find(name))]
    if second is None and len(parts) > 1 and not table.text(first).str.contains(r"\d[-/.]\d").any():
        return _ranked(table, parts)
    column = second or first
    if column is None:
        named = from_name(table)
        if named["timed"].any() or (column := _column_of_dates(table, stations)) is None:
            return named
        table.note(f'the periods were taken from "{column}". If another column gives them, name that one "time".')
    only_clock = table.text(column).str.fullmatch(r"(?i)\d{1,2}:\d\d[:\d]* ?(?:[ap]m)?|").all()
    if first and second and only_clock:
        return times_in(table, first, section, clock=second)
    if first and not second and table.find("hour"):
        return times_in(table, first, section, clock=table.find("hour"))
    return times_in(table, column, section)


def times_in(table: Table, column: str, section: Log, clock: str | None = None) -> pd.DataFrame:
    """`periods_of`, from this column and perhaps one of clock times."""
    (times,) = parse_times(table, [first_days(table.text(column))], section.dates)
    if clock:
        times = at_clock(table, times, table.text(clock).str.replace(r"^(\d{1,2})$", r"\1:00", regex=True))
    if times["day"].count() < len(times) / 2:
        return _ranked(table, list(filter(None, [column, clock])))
    times["offset"] = times["offset"].fillna(header_offset(column, clock))
    if column == "last_updated" and not table.separator and table.find("uid", "evse_uid"):
        # In OCPI, a time without a zone is UTC.
        times["offset"] = times["offset"].fillna(0.0)
    timed = times["clock"].notna() & (times["clock"] > times["day"]).any()
    note_zone(table, times[timed], section.timezone)
    time = local_clock(times, section.timezone).where(timed, times["day"])
    if unread := time.isna().sum():
        table.note(f'left out {count(unread, "row")} whose "{column}" is no date (first: row {time.isna().idxmax()}).')
    return pd.DataFrame({"time": time, "timed": timed, "rank": np.where(time.isna(), np.nan, 0.0)})


def from_name(table: Table) -> pd.DataFrame:
    """`periods_of`, from a name such as 2025-03-03T1200.json."""
    found = re.search(r"(20\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?:[T_ -]?(\d\d)[-:_h.]?(\d\d))?", table.name)
    stamp = pd.to_datetime("".join(found.groups("00")), format="%Y%m%d%H%M", errors="coerce") if found else pd.NaT
    time = pd.Series(stamp, index=table.frame.index, dtype="datetime64[us]")
    return pd.DataFrame({"time": time, "timed": time.notna() & bool(found and found[4]), "rank": 0.0})


def natural_order(text: str) -> list[str | int]:
    """A sort key under which "week 9" comes before "week 10"."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", text))]


def _column_of_dates(table: Table, stations: Ints) -> str | None:
    """The first column of dates in which most stations have several, unlike the day on which they opened."""
    for name in table.frame.columns[~table.frame.columns.duplicated(keep=False)]:
        cells = table.frame[name][stations >= 0].astype(str)
        is_dated = cells.str.match(_LIKE_A_DATE).mean() > 0.9
        if is_dated and cells.groupby(stations[stations >= 0]).nunique().median() > 1:
            return str(name)
    return None


def first_days(text: pd.Series) -> pd.Series:
    """Months and quarters as their first days."""

    def first_day(label: str) -> str:
        year = re.fullmatch(r"(20\d\d)[-/. ]?([A-Za-z]*\d{0,2})|([A-Za-z]*\d{0,2})\.?[-/. ](20\d\d)", label)
        part = (year[2] or year[3] or "").lower() if year else ""
        if re.fullmatch(r"q[1-4]", part):
            month = 3 * int(part[1]) - 2
        else:
            month = int(part) if part.isdigit() else MONTHS.index(part[:3]) + 1 if part[:3] in MONTHS else 0
        return f"{year[1] or year[4]}-{month}-1" if year and 1 <= month <= 12 else label

    days = {label: first_day(label) for label in text.unique()}
    # Among labels such as 2024-13, 2024-05 is a week.
    has_weeks = any(re.fullmatch(r"20\d\d-?\d\d", day) for day in days.values())
    return text if has_weeks else text.map(days)


def _ranked(table: Table, columns: list[str]) -> pd.DataFrame:
    """Periods that are numbered or named. Numbers give their order; names come in the order of the file."""
    labels = table.text(columns[0])
    for column in columns[1:]:
        labels = labels + " " + table.text(column)
    distinct = list(labels.unique())
    if len({re.sub(r"\d+", "0", label) for label in distinct}) == 1:
        distinct.sort(key=lambda label: (re.findall(r"20\d\d", label), natural_order(label)))
    else:
        table.note(f'the periods under "{columns[-1]}" are no dates, and were taken in the order of the file.')
    rank = labels.map({label: float(k) for k, label in enumerate(distinct)})
    time = pd.Series(pd.NaT, index=labels.index, dtype="datetime64[us]")
    return pd.DataFrame({"time": time, "timed": False, "rank": rank})
