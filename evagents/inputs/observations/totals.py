"""Totals: each station's charges or kWh in each month, or other period."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats, ratio
from evagents.base.errors import InputError, count
from evagents.files.table import Table, plain
from evagents.inputs.logs.columns import plugs_of
from evagents.inputs.observations import periods
from evagents.inputs.observations.matching import Matcher
from evagents.scenario.log_keys import LogColumns

CHARGES = (
    *("charges", "sessions", "number_of_charges", "number_of_sessions", "charging_sessions", "total_sessions"),
    *("total_charges", "session_count", "no_of_sessions", "transactions", "ladevorgänge"),
)
KWH = ("kwh", "energy_kwh", "total_kwh", "total_energy_kwh", "kwh_delivered", "energy", "consumption_kwh")
STARTS, _ENDS = ("period_start", "from", "start", "start_date"), ("period_end", "to", "until", "end", "end_date")
_NAMED_DAYS = {"day": 1.0, "week": 7.0, "month": 30.44, "monat": 30.44, "mois": 30.44, "quarter": 91.31, "year": 365.25}
_DAY = pd.Timedelta(days=1)


class Totals(NamedTuple):
    """Arrays of periods × stations, with NaN where the table says nothing."""

    charges: Floats
    kwh: Floats
    plugs: Floats
    uptime: Floats
    days: Floats
    """Each period's length."""


def holds_totals(table: Table, *, has_starts: bool) -> bool:
    """Whether a row sums up a period. In a log, "charges" may be a fee, but its rows have times of day or stays."""
    if not has_starts:
        return bool(table.find(*CHARGES, *KWH))
    bounds = [table.text(*names) for names in (STARTS, _ENDS)]
    whole_days = all(text.ne("").all() and not text.str.contains(r"[1-9]\d?:\d\d|:0?[1-9]").any() for text in bounds)
    has_clock = any(re.search("time|zeit|heure|duration", plain(name).replace("uptime", "")) for name in table.frame)
    return bool(table.find(*CHARGES)) and whole_days and not has_clock


def totals_of(table: Table, matcher: Matcher) -> pd.DataFrame:
    """Each row's `station`, period (`time`, `rank` and `days`), `charges`, `kwh`, `plugs` and `uptime`."""
    table.refuse_ragged()
    station = matcher.stations_of(table, plugs_of(table, LogColumns()))
    rows = _periods(table, matcher, station).assign(station=station)
    for name, names in (("charges", CHARGES), ("kwh", KWH), ("plugs", ("plugs", "connectors"))):
        rows[name] = _amounts(table, table.find(*names))
    rows["uptime"] = _uptimes(table)
    return rows.assign(busy=rows["charges"].fillna(rows["kwh"]))


def _amounts(table: Table, column: str | None) -> pd.Series:
    if column is None:
        return pd.Series(np.nan, index=table.frame.index)
    amounts = table.numbers(column)
    table.refuse(~amounts.between(0, 1e12) & ~table.blank(column), column, "give a number of 0 or more, or nothing.")
    return amounts


def _uptimes(table: Table) -> pd.Series:
    if (column := table.find("uptime", "availability")) is None:
        return pd.Series(np.nan, index=table.frame.index)
    share = table.numbers(column, small=True, unit="%")
    in_percent = table.text(column).str.endswith("%") | ("%" in str(column))
    if share[~in_percent].median() > 1:
        table.note(f'"{column}" was read as percentages.')
        in_percent[:] = True
    share /= np.where(in_percent, 100, 1)
    table.refuse(~share.between(0, 1) & ~table.blank(column), column, "give a share from 0 to 1, or a percentage.")
    return share


def _periods(table: Table, matcher: Matcher, station: np.ndarray) -> pd.DataFrame:
    """When each row's period starts, and its `days` where the table tells them."""
    section, first, last = matcher.city.log, table.find(*STARTS), table.find(*_ENDS)
    rows = periods.times_in(table, first, section) if first else periods.periods_of(table, section, station)
    stated = _amounts(table, table.find("days"))
    table.refuse(stated == 0, table.find("days"), "give the period's length, above 0.")
    if first and last:
        ends = periods.times_in(table, last, section)["time"]
        table.refuse(ends < rows["time"], last, "give a date after the period's start.")
        # An end is the period's last day, unless periods start on such days.
        is_exclusive = (ends > rows["time"]).all() and (ends.isin(rows["time"]).any() or (ends.dt.day == 1).all())
        stated = stated.fillna((ends - rows["time"]) / _DAY + (not is_exclusive))
    unit = next((name for name in _NAMED_DAYS if table.find(name)), None)
    labels = table.text(*periods.DATES)
    if labels.str.contains(r"(?i)(?<![a-z])q[1-4]").any():
        unit = "quarter"
    elif labels.str.contains(r"(?i)(?<![a-z])(?:w|week ?)\d").any():
        unit = "week"
    return rows.assign(days=stated.fillna(_NAMED_DAYS.get(unit or "", np.nan)), is_nominal=stated.isna())


def pooled_totals(rows: pd.DataFrame, period: np.ndarray, stations: int, name: str, notes: list[str]) -> Totals:
    """The matched rows by period and station. Several rows of one station are its chargers, and add up."""
    rows = rows.assign(period=period)
    days = _lengths(rows.groupby("period")[["time", "days", "is_nominal"]].first(), name, notes)
    rows = rows[rows["busy"].notna()]
    cells = rows.groupby(["period", "station"])
    sums = cells[["charges", "kwh", "plugs"]].sum(min_count=1).assign(uptime=cells["uptime"].mean())
    if len(sums) < len(rows):
        notes.append(f"{name}: added {count(len(rows) - len(sums), 'row')} to another of the same station and period.")
    arrays = np.full((4, len(days), stations), np.nan)
    arrays[:, sums.index.get_level_values(0), sums.index.get_level_values(1)] = sums.to_numpy(dtype=float).T
    return Totals(arrays[0], arrays[1], arrays[2], arrays[3], days)


def _lengths(spans: pd.DataFrame, name: str, notes: list[str]) -> Floats:
    """Each period's days: as stated, or by its label, or else by the dates."""
    times, days = pd.DatetimeIndex(spans["time"]), spans["days"].to_numpy(dtype=float)
    if np.isnan(days).any():
        if times.hasnans or not (len(times) > 1 or times.is_month_start.all()):
            raise InputError(f"{name} does not say how long its periods are. Add a column month, or one of days.")
        gaps = np.diff(times) / _DAY
        is_monthly = (times.is_month_start | times.is_month_end).all() and not (len(gaps) > 1 and np.ptp(gaps) <= 3)
        step = _NAMED_DAYS["month"] if is_monthly else float(gaps.min())
        notes.append(f"{name}: each period was taken to last {count(round(step), 'day')}. If not, add a column days.")
        days = np.where(np.isnan(days), step, days)
    is_month = spans["is_nominal"].to_numpy(dtype=bool) & (np.abs(ratio(days, _NAMED_DAYS["month"]) - 1) < 0.1)
    return np.where(is_month & times.notna(), times.days_in_month, days)
