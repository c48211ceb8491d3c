"""Dates and durations as people write them."""

from __future__ import annotations

import datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import pandas as pd

from evagents.base.errors import InputError
from evagents.files.table import Table, plain

_CLOCK = r"(?P<hour>\d{1,2})[:.h]?(?P<minute>\d{2})(?:[:.]?(?P<second>\d{2}(?:[.,]\d+)?))?"
_STAMP = (
    rf"(?i)^(?P<a>\d{{1,4}})[-/.] ?(?P<b>\d{{1,2}})[-/.] ?(?P<c>\d{{1,4}})(?:[\sT,_]+{_CLOCK})?\s*"
    r"(?:(?P<half>[ap])\.?m\.?)?\s*(?:(?P<utc>Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<zh>\d{2}):?(?P<zm>\d{2})?)?|[A-Z]{3,4})$"
)
_UNITS = {"min": 1.0, "hour": 60.0, "hrs": 60.0, "sec": 1 / 60}


def zone(name: str) -> ZoneInfo:
    """A time zone by its IANA name."""
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f'timezone is "{name}"; give a name such as "Europe/Paris".') from None


def parse_times(table: Table, columns: list[pd.Series], dates: str | None = None) -> list[pd.DataFrame]:
    """Each column as `clock` (the time as written) and `offset` (minutes from UTC; NaN if none is written).

    Whether days or months come first is settled over all the columns together, unless `dates` says.
    """
    parts = [column.astype(object).str.extract(_STAMP) for column in columns]
    order = dates or _date_order(table, pd.concat(parts), pd.concat(columns))
    return [_assemble(part, text, order) for part, text in zip(parts, columns, strict=True)]


def _date_order(table: Table, parts: pd.DataFrame, text: pd.Series) -> str:
    short = (parts["a"].str.len() <= 2).to_numpy(dtype=bool)
    first, second = parts["a"][short].astype(int), parts["b"][short].astype(int)
    days, months = ((first > 12) & (second <= 12)).sum(), ((second > 12) & (first <= 12)).sum()
    if (first == second).all() or days > 100 * months:
        return "day-first"
    if months > 100 * days:
        return "month-first"
    if days:
        raise InputError(f"{table.name} mixes day-first and month-first dates. Export it again with one form.")
    unclear = text[short][(first != second).to_numpy()]
    table.fail(
        unclear.index[0],
        f'"{unclear.iloc[0]}" could be day-first or month-first, and no other date tells. '
        'Set dates = "day-first" or "month-first".',
    )


def _assemble(parts: pd.DataFrame, text: pd.Series, order: str) -> pd.DataFrame:
    a, b, c, hour, minute, zh, zm = (
        parts[name].astype(float) for name in ("a", "b", "c", "hour", "minute", "zh", "zm")
    )
    iso = a > 31
    day, month = (a, b) if order == "day-first" else (b, a)
    year = a.where(iso, c.where(c > 99, c + 2000))
    fields = pd.DataFrame({"year": year, "month": b.where(iso, month), "day": c.where(iso, day)})
    date = pd.to_datetime(fields.fillna(0).astype(int), errors="coerce")
    half = parts["half"].fillna("").str.lower()
    hour = hour.where(half == "", hour % 12 + 12 * (half == "p"))
    second = parts["second"].fillna("0").str.replace(",", ".").astype(float)
    seconds = (hour * 3600 + minute * 60 + second).where((hour <= 24) & (minute < 60))
    clock = (date + pd.to_timedelta(seconds, unit="s")).astype("datetime64[us]")
    offset = ((zh * 60 + zm.fillna(0)) * parts["sign"].map({"+": 1, "-": -1})).astype(float)
    offset = offset.mask(offset.isna() & parts["utc"].notna(), 0.0)

    # What is left: month names, spreadsheet day numbers and Unix seconds.
    rest = text[parts["a"].isna() & (text != "")]
    number = pd.to_numeric(rest.str.replace(",", "."), errors="coerce")
    serial, unix = number[number.between(30_000, 80_000)], number[number.between(5e8, 5e9)]
    clock[serial.index] = pd.Timestamp("1899-12-30") + pd.to_timedelta((serial * 86400).round(), unit="s")
    clock[unix.index], offset[unix.index] = pd.to_datetime(unix.round(), unit="s"), 0.0
    for row, value in rest[rest.str.contains(r"[A-Za-z]{3}") & rest.str.contains(r"\d:\d\d")].items():
        stamp = pd.to_datetime(value, errors="coerce", dayfirst=True)
        if not pd.isna(stamp) and stamp.year > 1990:
            clock[row] = stamp.tz_localize(None)
            offset[row] = float("nan") if stamp.tzinfo is None else stamp.utcoffset().total_seconds() / 60
    return pd.DataFrame({"clock": clock, "offset": offset})


def in_utc(times: pd.DataFrame) -> pd.Series:
    """The clock less its written offset."""
    return times["clock"] - pd.to_timedelta(times["offset"].fillna(0), unit="min")


def local_clock(times: pd.DataFrame, timezone: str | None) -> pd.Series:
    """The clock as written; with `timezone`, times that state an offset are moved into it."""
    if timezone is None:
        return times["clock"]
    moved = in_utc(times).dt.tz_localize("UTC").dt.tz_convert(zone(timezone)).dt.tz_localize(None)
    return times["clock"].where(times["offset"].isna(), moved)


def parse_minutes(table: Table, column: str) -> pd.Series | None:
    """Durations in minutes, from h:mm[:ss] or from numbers whose header names the unit; None if it does not."""
    text = table.text(column)
    pattern = r"^(-)?(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?$"
    parts = text.str.extract(pattern)
    days, hours, minutes, seconds = (parts[k].astype(object).str.replace(",", ".").astype(float) for k in range(1, 5))
    clock = (days.fillna(0) * 1440 + hours * 60 + minutes + seconds.fillna(0) / 60) * parts[0].isna().map(
        {True: 1, False: -1}
    )
    spans = table.frame[column].map(lambda cell: isinstance(cell, datetime.timedelta)).astype(bool)
    clock[spans] = [cell.total_seconds() / 60 for cell in table.frame[column][spans]]
    if clock.notna().any():
        return clock
    header = plain(column)
    scale = next((scale for unit, scale in _UNITS.items() if unit in header), 60.0 if header.endswith("h") else None)
    return None if scale is None else table.numbers(column) * scale
