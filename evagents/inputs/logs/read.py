"""Reading a log's sound records."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from evagents.base import limits
from evagents.base.arrays import Floats
from evagents.base.errors import InputError, count
from evagents.files.columns import choose
from evagents.files.reader import read_table
from evagents.files.source import PathLike
from evagents.files.table import Table
from evagents.inputs.logs import columns as details
from evagents.inputs.logs import time_columns, times
from evagents.inputs.logs.energy import ENERGY, MAX_KWH, energy_kwh
from evagents.scenario.log_keys import Log
from evagents.scenario.messages import checked

_BYTES_PER_RECORD = 1500


@dataclass(frozen=True, repr=False)
class ChargingLog:
    """The sound records of a log.

    Attributes
    ----------
    records
        `start` (local time), `stay_min`, `kwh` (NaN if the log has none) and `station`. Where the log has them, also
        `kind` ("ac", "dc" or ""), `power_kw`, `plug` and `group`.
    warnings
        What was skipped, repaired or left unused, and why.
    has_clock
        False if the log gives dates alone; each `start` is then midnight.
    """

    records: pd.DataFrame
    warnings: list[str]
    has_clock: bool = True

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
        if not self.has_clock:
            raise InputError("The log's dates have no clock times, so it cannot give a profile. Give one as a list.")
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
    layer: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> ChargingLog:
    """Read a log with a start, an end or a duration, and optionally kWh and station.

    Open, negative and absurd records are counted and skipped. The options are the scenario's keys under [log].
    """
    options = {"columns": dict(columns or {}), "dates": dates, "timezone": timezone, "max_stay_hours": max_stay_hours}
    stored = {"layer": layer, "encoding": encoding, "decimal": decimal}
    return load_log(checked(Log, {"file": str(path), **options, **stored}, "read_log"))


def load_log(section: Log) -> ChargingLog:
    """The log that a scenario names."""
    assert section.file is not None
    log = log_of(open_log(section.file, section), section)
    return replace(log, records=log.records.reset_index(drop=True))


def open_log(path: PathLike, section: Log, more_words: Iterable[str] = ()) -> Table:
    """The table of a log or of other measurements, read with the section's settings."""
    usual = " ".join([*time_columns.USUAL_HEADERS.values(), *details.USUAL_HEADERS.values()]).split()
    words = [*usual, *ENERGY.names, *more_words, *filter(None, section.columns.model_dump().values())]
    table = read_table(path, words, layer=section.layer, encoding=section.encoding, decimal=section.decimal)
    limits.need_memory(table.name, len(table.frame) * _BYTES_PER_RECORD, "Cut it down to fewer stations or months.")
    return table


def log_of(table: Table, section: Log, *, is_matched_later: bool = False) -> ChargingLog:
    """Interpret a table as a log, whose records keep their numbers in the file.

    One that `is_matched_later` to a city has its stations from whichever column matches, so this choice gets no note.
    """
    table, named = _without_credits(table), section.columns
    stays, naming = times.stays_of(table, section), table.trial() if is_matched_later else table
    station, plug = choose(naming, details.STATION, named.station), choose(naming, details.PLUG, named.plug)
    records = pd.DataFrame({"start": stays.start, "stay_min": stays.minutes, "kwh": np.nan})
    records = records.assign(
        station=naming.labels(station), kind=details.stated_kinds(table, named), plug=table.text(plug)
    )
    if (kwh := energy_kwh(table, named.kwh, records)) is not None:
        records["kwh"] = kwh
    if (power := details.powers(table, named)) is not None:
        records.insert(4, "power_kw", power)
        records["kind"] = details.inferred_kinds(table, records)
    if group := choose(table, details.GROUP, named.group):
        records["group"] = table.text(group)
    records = records.drop(columns=["plug"] * (plug is None) + ["kind"] * bool((records["kind"] == "").all()))
    records = _sound(table, records, section.max_stay_hours)
    if kwh is not None and (unknown := records["kwh"].isna().sum()):
        table.note(f"{count(unknown, 'record')} without kWh count for stays and hours only.")
    if station and (repeats := (records.duplicated() & (records["kwh"] > 0)).sum()):
        table.note(f"kept {count(repeats, 'record')} with the same station, times and energy as another.")
    return ChargingLog(records, table.notes, stays.has_clock)


def _without_credits(table: Table) -> Table:
    """In OCPI a CDR is never changed: a credit CDR repeats and cancels the one that it names."""
    reference = table.text("credit_reference_id")
    is_credit = (table.words("credit") == "true") | ~table.blank(table.find("credit_reference_id"))
    if not table.find("credit_reference_id") or not is_credit.any():
        return table
    party = table.text("country_code") + " " + table.text("party_id") + " "
    is_cancelled = (party + table.text("id", "cdr_id")).isin((party + reference)[is_credit & (reference != "")])
    table.note(f"left out {count(is_credit.sum(), 'credit CDR')}, and {is_cancelled.sum():,} that they cancel.")
    if (is_credit | is_cancelled).all():
        raise InputError(f"{table.name}: every record is a credit, or is cancelled by one.")
    return table.only(~is_credit & ~is_cancelled)


def _sound(table: Table, records: pd.DataFrame, max_stay_hours: float) -> pd.DataFrame:
    start, stay, kwh = records["start"], records["stay_min"], records["kwh"]
    faults = {
        "with more cells than the header": pd.Series(stay.index.isin(table.ragged), index=stay.index),
        "without a readable start date and time": start.isna(),
        "still open, or without a readable end": stay.isna(),
        "with a stay of zero or less": stay <= 0,
        f"with a stay of over {max_stay_hours:g} hours": stay > 60 * max_stay_hours,
        "dated before 2005": start < pd.Timestamp("2005-01-01"),
        "with negative energy": kwh < 0,
        f"with over {MAX_KWH:g} kWh": kwh > MAX_KWH,
    }
    keep = pd.Series(True, index=stay.index)
    for reason, fault in faults.items():
        if (hit := fault & keep).any():
            table.note(f"skipped {count(hit.sum(), 'record')} {reason} (first: row {hit.idxmax()}).")
        keep &= ~fault
    if keep.sum() < max(0.5 * len(keep) - 5, 1):
        raise InputError(f"{table.name}: too few records are usable. {' '.join(table.notes)}")
    return records[keep]
