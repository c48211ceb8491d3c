"""Dates, clock times and durations as people write them."""

from __future__ import annotations

import datetime
import re
from contextlib import suppress
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import pandas as pd

from evagents.base.errors import InputError
from evagents.files.table import Table, header_words

_CLOCK = r"(?P<hour>\d{1,2})[:.h]?(?P<minute>\d{2})(?:[:.]?(?P<second>\d{2}(?:[.,]\d+)?))?"
_HALF = r"(?:(?P<half>[ap])\.? ?m\.?|uhr)?"
_ZONE = r"(?:(?P<utc>Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<zh>\d{2}):?(?P<zm>\d{2})?)?|[A-Z]{3,4})"
_STAMP = (
    rf"(?i)^(?P<a>\d{{1,4}})[-/.] ?(?P<b>\d{{1,2}})[-/.] ?(?P<c>\d{{1,4}})(?:[\sT,_]+{_CLOCK})?\s*{_HALF}\s*{_ZONE}$"
)
_COMPACT = r"^(20\d\d)([01]\d)([0-3]\d)(?:[T _]?(?=\d\d:?\d\d)|$)"
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAY = r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? "
_DAY_MONTH = r"(?i)^(?P<day>\d{1,2})(?:st|nd|rd|th|\.)?[ -]?(?P<month>[a-z]{3,9})\.?,?[ -]?(?P<year>\d{4}|\d\d)(?!\d)"
_MONTH_DAY = r"(?i)^(?P<month>[a-z]{3,9})\.? (?P<day>\d{1,2})(?:st|nd|rd|th)?,? (?P<year>\d{4})"
_MINUTES_IN = {
    **dict.fromkeys(("ms", "milliseconds"), 1 / 60_000),
    **dict.fromkeys(("s", "sec", "secs", "seconds", "sek", "sekunden"), 1 / 60),
    **dict.fromkeys(("min", "mins", "minute", "minutes", "minuten"), 1.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "std", "stunden", "heures"), 60.0),
    **dict.fromkeys(("d", "days"), 1440.0),
}
_ZONE_HOURS = {
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **{"WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "KST": 9},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "HST": -10},
    **{"AKST": -9, "AKDT": -8, "PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CST": -6, "CDT": -5, "EST": -5, "EDT": -4},
}
_SPELLED_SPAN = (
    r"(?i)^P?(?:(\d+) ?d[a-z]*)?[ ,T]*(?:([\d.]+) ?h[a-z]*)?[ ,]*"
    r"(?:([\d.]+) ?m(?:in[a-z]*)?)?[ ,]*(?:([\d.]+) ?s[a-z]*)?$"
)


def zone(name: str) -> ZoneInfo:
    """A time zone by its IANA name."""
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f'timezone is "{name}"; give a name such as "Europe/Paris".') from None


def parse_times(table: Table, columns: list[pd.Series], dates: str | None = None) -> list[pd.DataFrame]:
    """Each column as `day`, `clock` (day and time as written; NaT without a time) and `offset` (minutes from UTC).

    Whether days or months come first is settled over all the columns together, unless `dates` says.
    """
    texts = [_in_figures(column.astype(object)) for column in columns]
    parts = [text.str.extract(_STAMP) for text in texts]
    leading = pd.concat([part[["a", "b"]].assign(text=text) for part, text in zip(parts, texts, strict=True)])
    order = _date_order(table, leading[leading["a"].str.len() <= 2], dates)
    return [_assemble(part, text, order) for part, text in zip(parts, texts, strict=True)]


def at_clock(table: Table, days: pd.DataFrame, clocks: pd.Series) -> pd.DataFrame:
    """Parsed days joined to a column of clock times."""
    # A spreadsheet keeps a time as a share of a day, or on a day of its own choosing.
    text = clocks.astype(object).str.replace(r"^\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}[ T](?=\d)", "", regex=True)
    if text.str.fullmatch(r"0?[.,]\d+|0|").all() and text.str.contains(r"[.,]").any():
        seconds = (pd.to_numeric(text.str.replace(",", "."), errors="coerce") * 86400).round()
        return days.assign(clock=days["day"] + pd.to_timedelta(seconds, unit="s"))
    (times,) = parse_times(table, ["2000-01-01 " + text])
    return days.assign(clock=days["day"] + (times["clock"] - times["day"]), offset=times["offset"])


def _in_figures(text: pd.Series) -> pd.Series:
    """Dates with the month's English name, or without separators, as year-month-day."""

    def numbered(found: re.Match[str]) -> str:
        month = found["month"][:3].lower()
        return f"{int(found['year']) % 100 + 2000}-{MONTHS.index(month) + 1}-{found['day']}" if month in MONTHS else ""

    unusual = ~text.str.match(r"\d{1,4}[-/.] ?\d|$").astype(bool)
    rest = text[unusual].str.replace(_WEEKDAY, "", regex=True).str.replace(_COMPACT, r"\1-\2-\3 ", regex=True)
    for pattern in (_DAY_MONTH, _MONTH_DAY):
        rest = rest.str.replace(pattern, lambda found: numbered(found) or found[0], regex=True)
    return text.mask(unusual, rest.str.strip())


def _date_order(table: Table, short: pd.DataFrame, dates: str | None) -> str:
    """Whether days or months lead in the dates that do not start with their year."""
    first, second = short["a"].astype(int), short["b"].astype(int)
    telling = {"day-first": (first > 12) & (second <= 12), "month-first": (second > 12) & (first <= 12)}
    days, months = (int(rows.sum()) for rows in telling.values())
    found = "day-first" if days > 100 * months else "month-first" if months > 100 * days else None
    if dates and found and found != dates:
        proof = short["text"][telling[found].to_numpy()]
        table.fail(proof.index[0], f'"{proof.iloc[0]}" is {found}, but dates is "{dates}". Change or remove that key.')
    if dates or found or (first == second).all():
        return dates or found or "day-first"
    if days:
        raise InputError(f"{table.name} mixes day-first and month-first dates. Export it again with one form.")
    unclear = short["text"][(first != second).to_numpy()]
    table.fail(
        unclear.index[0],
        f'"{unclear.iloc[0]}" could be day-first or month-first, and no other date tells. '
        'Set dates = "day-first" or "month-first" under [log].',
    )


def _assemble(parts: pd.DataFrame, text: pd.Series, order: str) -> pd.DataFrame:
    a, b, c, hour, minute, zone_hours, zone_minutes = (
        parts[name].astype(float) for name in ("a", "b", "c", "hour", "minute", "zh", "zm")
    )
    iso = (a > 31) | (parts["a"].str.len() == 4)
    day, month = (a, b) if order == "day-first" else (b, a)
    year = a.where(iso, c)
    # Some exports write 2014 as 0014.
    fields = pd.DataFrame({"year": year.where(year > 99, year + 2000), "month": b.where(iso, month)})
    fields["day"] = c.where(iso, day)
    date = pd.to_datetime(fields.fillna(0).astype(int), errors="coerce")
    half = parts["half"].fillna("").str.lower()
    hour = hour.where(half == "", hour % 12 + 12 * (half == "p"))
    second = parts["second"].fillna("0").str.replace(",", ".").astype(float)
    seconds = (hour * 3600 + minute * 60 + second).where((hour <= 24) & (minute < 60))
    clock = (date + pd.to_timedelta(seconds, unit="s")).astype("datetime64[us]")
    offset = ((zone_hours * 60 + zone_minutes.fillna(0)) * parts["sign"].map({"+": 1, "-": -1})).astype(float)
    offset = offset.mask(offset.isna() & parts["utc"].notna(), 0.0)
    _fill_other_forms(clock, offset, text[parts["a"].isna() & (text != "")])
    date = date.astype("datetime64[us]").fillna(clock.dt.normalize())
    return pd.DataFrame({"day": date, "clock": clock, "offset": offset})


def _fill_other_forms(clock: pd.Series, offset: pd.Series, text: pd.Series) -> None:
    """Fill in spreadsheet day numbers, Unix seconds and milliseconds, and what pandas makes of times with words."""
    number = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
    serial = number[number.between(30_000, 80_000)]
    clock[serial.index] = pd.Timestamp("1899-12-30") + pd.to_timedelta((serial * 86400).round(), unit="s")
    for per_second in (1, 1000):
        unix = (number / per_second).where(lambda seconds: seconds.between(5e8, 5e9)).dropna()
        clock[unix.index], offset[unix.index] = pd.to_datetime(unix.round(), unit="s"), 0.0
    for row, value in text[text.str.contains(r"[A-Za-z]{3}") & text.str.contains(r"\d:\d\d")].items():
        stamp = pd.to_datetime(value, errors="coerce", dayfirst=True)
        if not pd.isna(stamp) and stamp.year > 1990:
            clock[row] = stamp.tz_localize(None)
            offset[row] = float("nan") if stamp.tzinfo is None else stamp.utcoffset().total_seconds() / 60


def header_offset(*headers: str | None) -> float:
    """The minutes from UTC that one of these headers states, as in "Start (UTC)" or "Time GMT+1"; else NaN."""
    for header in filter(None, headers):
        if shifted := re.search(r"(?i)(?:utc|gmt) ?([+-]) ?(\d\d?):?(\d\d)?", header):
            return int(f"{shifted[1]}1") * (60.0 * int(shifted[2]) + int(shifted[3] or 0))
        if any(re.fullmatch("(utc|gmt).*|.*utc|z", word) for word in header_words(header)):
            return 0.0
    return float("nan")


def offset_in(clock: pd.Series, timezone: str) -> pd.Series:
    """The minutes from UTC of local times. The hour that comes twice in autumn counts as winter time."""
    aware = clock.dt.tz_localize(zone(timezone), ambiguous=False, nonexistent="shift_forward")
    return (aware.dt.tz_localize(None) - aware.dt.tz_convert(None)).dt.total_seconds() / 60


def zone_offsets(zones: pd.Series, clock: pd.Series, timezone: str | None) -> pd.Series:
    """The minutes from UTC that cells such as "PDT", "+01:00" or "Europe/Oslo" state; NaN for any other.

    An abbreviation that `timezone` itself uses means that zone, since "CST" is also China's.
    """
    hours = dict(_ZONE_HOURS)
    for month in (1, 7) if timezone else ():
        moment = datetime.datetime(2025, month, 1, tzinfo=zone(str(timezone)))
        hours[str(moment.tzname())] = (moment.utcoffset() or datetime.timedelta()).total_seconds() / 3600
    offsets = pd.Series(float("nan"), index=zones.index)
    for name in filter(None, zones.unique()):
        rows = zones == name
        if name.upper() in hours:
            offsets[rows] = 60 * hours[name.upper()]
        elif re.match(r"(?i)\(?(?:utc|gmt)? ?[+-]\d", name):
            offsets[rows] = header_offset(name, f"UTC{name}" if name[0] in "+-" else None)
        elif "/" in name:
            with suppress(InputError):
                offsets[rows] = offset_in(clock[rows], name)
    return offsets


def in_utc(times: pd.DataFrame) -> pd.Series:
    """The clock less its written offset."""
    return times["clock"] - pd.to_timedelta(times["offset"].fillna(0), unit="min")


def local_clock(times: pd.DataFrame, timezone: str | None) -> pd.Series:
    """The clock as written; with `timezone`, times that state an offset are moved into it."""
    if timezone is None:
        return times["clock"]
    moved = in_utc(times).dt.tz_localize("UTC").dt.tz_convert(zone(timezone)).dt.tz_localize(None)
    return times["clock"].where(times["offset"].isna(), moved)


def note_zone(table: Table, times: pd.DataFrame, timezone: str | None) -> None:
    """Say so if hours are in UTC and stay there, or if `timezone` has nothing to move."""
    offsets = times["offset"][times["clock"].notna()]
    if timezone is None and len(offsets) and (offsets == 0).all():
        table.note("its times are marked as UTC, and hours were taken as written. Set timezone to move them.")
    if timezone is None and (offsets.nunique() > 2 or offsets.max() - offsets.min() > 60):
        table.note(
            "its times stand in several time zones, and hours were taken as written. Set timezone to unite them."
        )
    if timezone is not None and len(offsets) and offsets.isna().all():
        table.note('timezone has no effect, as no time states its offset. If they are UTC, add "UTC" to the header.')


def parse_minutes(table: Table, column: str) -> pd.Series | None:
    """Durations in minutes, from h:mm[:ss], "1 h 30 min", or numbers whose header names the unit; else None."""
    text, words = table.text(column), header_words(re.sub(r"\bd['’]", "", column))
    clock = text.str.extract(r"^-?(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?$")
    minutes = _sum_of_parts(clock) * text.str.startswith("-").map({True: -1, False: 1})
    if words[-2:] == ["mm", "ss"] and not {"h", "hh"} & set(words):
        minutes = minutes.where(clock[3].notna(), minutes / 60)
    minutes = minutes.fillna(_sum_of_parts(text[minutes.isna()].str.extract(_SPELLED_SPAN)))
    spans = table.frame[column].map(lambda cell: isinstance(cell, datetime.timedelta)).astype(bool)
    minutes[spans] = [cell.total_seconds() / 60 for cell in table.frame[column][spans]]
    # The unit may be joined to the name, as in "durationmin".
    units = [re.sub(r"^(?:total)?duration(?=..|h)", "", word) for word in words]
    scale = next((_MINUTES_IN[unit] for unit in reversed(units) if unit in _MINUTES_IN), None)
    if scale is not None:
        return minutes.fillna(table.numbers(column, small=scale >= 60) * scale)
    return minutes if minutes.notna().any() else None


def _sum_of_parts(parts: pd.DataFrame) -> pd.Series:
    """Minutes from four columns of text: days, hours, minutes and seconds."""
    numbers = [pd.to_numeric(parts[k].astype(object).str.replace(",", "."), errors="coerce") for k in range(4)]
    days, hours, minutes, seconds = (number.fillna(0) for number in numbers)
    return (days * 1440 + hours * 60 + minutes + seconds / 60).where(parts.notna().any(axis=1)).astype(float)
