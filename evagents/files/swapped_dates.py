"""Undoing a spreadsheet's exchange of day and month.

A spreadsheet set to another country takes 05/03 for 3 May, and leaves 25/03 alone. The file then looks sound, but its
days up to the 12th are scattered over the year, and a stay over one of those nights lasts a month or ends before it
starts. Those stays are the best evidence. Without them, the holes in the calendar or the order of the rows must tell.
"""

from __future__ import annotations

import pandas as pd

from evagents.base.errors import count
from evagents.files.table import Table

_WEEK = pd.Timedelta(days=7)


def unswapped(table: Table, start: pd.DataFrame, end: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The parsed starts and ends of records, with day and month put back where they were exchanged."""
    other_start, other_end = _exchanged(start["day"]), _exchanged(end["day"])
    readings = [(other_start, other_end), (other_start, end["day"]), (start["day"], other_end)]
    absurd = ((end["day"] - start["day"]).abs() > _WEEK) & ((other_start != start["day"]) | (other_end != end["day"]))
    sound = _is_sound(start["day"], end["day"])

    def merit(reading: tuple[pd.Series, pd.Series]) -> tuple[int, int]:
        return int(_is_sound(*reading).sum()), -_stretches(reading[0])

    first, last = max(readings, key=merit)
    mended, spoilt = absurd & _is_sound(first, last), sound & ~_is_sound(first, last)
    if mended.sum() < max(2, 0.3 * absurd.sum()):
        first, last = readings[0]
        mended, spoilt = absurd & _is_sound(first, last), sound & ~_is_sound(first, last)
    rows = _rows_to_mend(start["day"], mended, spoilt, absurd)
    rows &= first.notna() & ((first != start["day"]) | ((last != end["day"]) & last.notna()))
    if rows.any():
        row = (rows & (first != start["day"])).idxmax() if (rows & (first != start["day"])).any() else rows.idxmax()
        table.note(
            f"day and month were swapped in {count(rows.sum(), 'record')}, as a spreadsheet does up to the 12th, and "
            f"were put back (row {row} starts on {first[row].day} {first[row]:%B %Y})."
        )
    elif start["day"].dt.day.max() <= 12 and _stretches(start["day"]) >= 3 + 2 * _stretches(other_start):
        table.note("no date is past the 12th of its month. Check that a spreadsheet has not swapped day and month.")
    return _moved(start, first, rows), _moved(end, last, rows)


def _rows_to_mend(days: pd.Series, mended: pd.Series, spoilt: pd.Series, absurd: pd.Series) -> pd.Series:
    """Which rows take the other reading, given the stays that it would mend and spoil."""
    every, none = pd.Series(True, index=days.index), pd.Series(False, index=days.index)
    other = _exchanged(days)
    if spoilt.sum() <= 0.02 * mended.sum():
        by_stays = mended.sum() >= max(2, 0.3 * absurd.sum()) and _stretches(other) <= _stretches(days) + 2
        if by_stays or _calendar_tells(days, other):
            return every & ~spoilt
    if mended.sum() < max(5, 0.3 * absurd.sum()):
        return none
    # Only part of the file was swapped. If that part lies together, each row follows the nearest telling stay.
    votes = mended[mended | spoilt].astype(float)
    smooth = votes.rolling(5, center=True, min_periods=1).mean().round()
    if (smooth != votes).mean() > 0.05 or not spoilt.any():
        return mended
    return ((smooth.reindex(days.index, method="nearest") > 0) | mended) & ~spoilt


def _calendar_tells(days: pd.Series, other: pd.Series) -> bool:
    """Whether the other reading closes most holes in the calendar, or most leaps from one row to the next."""
    certain_months = days[days.dt.day > 12].dt.to_period("M").unique()
    beside_certain = [reading.dt.to_period("M").isin(certain_months).sum() for reading in (days, other)]
    if not len(certain_months) or beside_certain[1] < beside_certain[0]:
        return False
    stretches = _stretches(days), _stretches(other)
    leaps = [int((reading.dropna().diff().abs() > 3 * _WEEK).sum()) for reading in (days, other)]
    closes_holes = stretches[0] >= max(2 * stretches[1], stretches[1] + 3)
    return closes_holes or (leaps[0] >= 4 * leaps[1] + 5 and stretches[1] <= stretches[0] + 2)


def _exchanged(days: pd.Series) -> pd.Series:
    """Each date with its day as the month, where that is possible."""
    others = {day: day.replace(month=day.day, day=day.month) for day in days.dropna().unique() if day.day <= 12}
    return days.map(others).astype(days.dtype).fillna(days) if others else days


def _is_sound(start: pd.Series, end: pd.Series) -> pd.Series:
    return (end - start).between(pd.Timedelta(0), _WEEK)


def _stretches(days: pd.Series) -> int:
    """The number of unbroken runs of dates."""
    return int((days.dropna().drop_duplicates().sort_values().diff() != pd.Timedelta(days=1)).sum())


def _moved(times: pd.DataFrame, days: pd.Series, rows: pd.Series) -> pd.DataFrame:
    shift = (days - times["day"]).where(rows, pd.Timedelta(0))
    return times.assign(day=times["day"] + shift, clock=times["clock"] + shift)
