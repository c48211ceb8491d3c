"""Charging logs: when cars came, how long they stayed and what they took."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats
from evagents.base.errors import InputError, count
from evagents.files.dates import in_utc, local_clock, parse_minutes, parse_times
from evagents.files.reader import read_table
from evagents.files.source import PathLike
from evagents.files.table import Table
from evagents.scenario import schema
from evagents.scenario.messages import checked

COLUMNS = {
    "start": (
        "start", "start_date_time", "start_datetime", "start_date", "start_time", "started", "started_at", "plug_in",
        "plug_in_time", "connection_time", "session_start", "arrival", "begin",
    ),
    "end": (
        "end", "end_date_time", "end_datetime", "end_date", "end_time", "ended", "ended_at", "stop", "stop_time",
        "plug_out", "plug_out_time", "disconnect_time", "session_end", "departure",
    ),
    "duration": (
        "total_duration_hh_mm_ss", "total_duration", "duration", "duration_min", "duration_minutes", "duration_h",
        "duration_hours", "duration_sec", "duration_seconds", "stay_min", "minutes",
    ),
    "kwh": ("kwh", "energy_kwh", "consum_kwh", "total_kwh", "kwh_delivered", "consumption_kwh", "energy"),
    "station": ("station", "station_id", "station_name", "site", "site_name", "location", "cp_id", "charger_id"),
}  # fmt: skip
LOG_WORDS = tuple(name for names in COLUMNS.values() for name in names)
MAX_KWH = 500.0


@dataclass(frozen=True, repr=False)
class ChargingLog:
    """The sound records of a log.

    Attributes
    ----------
    records
        `start` (local time), `stay_min`, `kwh` (NaN if the log has none) and `station`.
    warnings
        What was skipped, and why.
    """

    records: pd.DataFrame
    warnings: list[str]

    @property
    def mean_stay_min(self) -> float:
        """Mean time plugged in."""
        return float(self.records["stay_min"].mean())

    @property
    def mean_kwh(self) -> float:
        """Mean energy of a charge."""
        return float(self.records["kwh"].mean())

    def hourly_shares(self, *, week: bool = False) -> Floats:
        """The share of starts in each hour of the day, or of the week from Monday."""
        start = self.records["start"].dt
        hour = start.hour + (24 * start.day_of_week if week else 0)
        return np.bincount(hour, minlength=168 if week else 24) / len(hour)

    def __repr__(self) -> str:
        return f"<ChargingLog: {count(len(self.records), 'charge')}, mean stay {self.mean_stay_min:.0f} min>"


def read_log(
    path: PathLike,
    *,
    columns: Mapping[str, str] | None = None,
    dates: str | None = None,
    timezone: str | None = None,
    max_stay_hours: float = 168.0,
) -> ChargingLog:
    """Read a log with a start, an end or a duration, and optionally kWh and station.

    Open, negative and absurd records are counted and skipped. The options are the scenario's keys under [log].
    """
    options = {"columns": dict(columns or {}), "dates": dates, "timezone": timezone, "max_stay_hours": max_stay_hours}
    return load_log(checked(schema.Log, {"file": str(path), **options}, "read_log"))


def load_log(section: schema.Log) -> ChargingLog:
    """The log that a scenario names."""
    assert section.file is not None
    words = [*LOG_WORDS, *filter(None, section.columns.model_dump().values())]
    table = read_table(section.file, words, layer=section.layer, encoding=section.encoding, decimal=section.decimal)
    return log_of(table, section)


def _stamps(table: Table, column: str | None, event: str) -> pd.Series:
    """A column of times, joined to its clock time where the log keeps that in a second column."""
    text, clock = table.text(column), table.find(f"{event}_time")
    if clock and clock != column and not text.str.contains(r"\d:\d\d(?<!00:00)").any():
        return (text.str.replace(r"[ T]00:00(:00)?$", "", regex=True) + " " + table.text(clock)).str.strip()
    return text


def log_of(table: Table, section: schema.Log) -> ChargingLog:
    """Interpret a table as a log."""
    named = section.columns.model_dump()
    column = {key: table.require(named[key]) if named[key] else table.find(*names) for key, names in COLUMNS.items()}
    duration = parse_minutes(table, column["duration"]) if column["duration"] else None
    if column["start"] is None or (column["end"] is None and duration is None):
        raise InputError(
            f"{table.name} needs a start, and an end or a duration (h:mm:ss, or a number with its unit in the header, "
            f"as in duration_min); its columns are {', '.join(table.frame.columns[:15])}. Name them with "
            'columns = { start = "…", end = "…" }.'
        )
    start, end = parse_times(table, [_stamps(table, column[event], event) for event in ("start", "end")], section.dates)
    stay = (in_utc(end) - in_utc(start)).dt.total_seconds() / 60
    if duration is not None and end["clock"].isna().all():
        stay = duration
    elif duration is not None and (differing := ((duration - stay).abs() > 5).sum()):
        # Exports often wrap a duration at 24 hours, so the two times are the safer source.
        table.notes.append(f"{table.name}: {count(differing, 'duration')} differ from end − start, which was used.")
    kwh = table.numbers(column["kwh"], small=True, unit="kwh")
    faults = {
        "with more cells than the header": pd.Series(stay.index.isin(table.ragged), index=stay.index),
        "without a readable start date and time": start["clock"].isna(),
        "still open, or without a readable end": stay.isna(),
        "with a stay of zero or less": stay <= 0,
        f"with a stay of over {section.max_stay_hours:g} hours": stay > 60 * section.max_stay_hours,
        "dated before 2005": start["clock"] < pd.Timestamp("2005-01-01"),
        "with negative energy": kwh < 0,
        f"with over {MAX_KWH:g} kWh": kwh > MAX_KWH,
    }
    keep = pd.Series(True, index=stay.index)
    for reason, fault in faults.items():
        if (hit := fault & keep).any():
            table.notes.append(
                f"{table.name}: skipped {count(hit.sum(), 'record')} {reason} (first: row {hit.idxmax()})."
            )
        keep &= ~fault
    if keep.sum() < max(0.5 * len(keep) - 5, 1):
        raise InputError(f"{table.name}: too few records are usable. {' '.join(table.notes)}")
    if column["kwh"] and (unknown := (kwh.isna() & keep).sum()):
        table.notes.append(f"{table.name}: {count(unknown, 'record')} without kWh count for stays and hours only.")
    if section.timezone is None and (start["offset"] == 0).all():
        table.notes.append(
            f"{table.name} marks its times as UTC; hours were taken as written. Set timezone to move them."
        )
    records = pd.DataFrame({
        "start": local_clock(start, section.timezone), "stay_min": stay, "kwh": kwh,
        "station": table.text(column["station"]),
    })  # fmt: skip
    return ChargingLog(records[keep].reset_index(drop=True), table.notes)
