"""Reading measurements, and pooling them into periods."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats, ratio
from evagents.base.errors import InputError, count
from evagents.files.columns import Role, choose, holds_numbers
from evagents.files.source import PathLike
from evagents.files.table import Table
from evagents.inputs.geography import COORDINATE_WORDS
from evagents.inputs.logs.columns import plugs_of
from evagents.inputs.logs.read import log_of, open_log
from evagents.inputs.logs.time_columns import has_starts
from evagents.inputs.observations import periods
from evagents.inputs.observations.matching import MATCH_M, PLUG_KEYS, STATION_KEYS, Known, Matcher
from evagents.inputs.observations.opened import opening_dates
from evagents.inputs.observations.statuses import NESTS, STATUS_KEYS, statuses_of, with_a_row_per_plug
from evagents.inputs.observations.totals import CHARGES, Totals, holds_totals, pooled_totals, totals_of
from evagents.scenario.log_keys import Log, LogColumns

_UTILISATION = ("utilisation", "utilization", "utilisation_rate", "utilization_rate", "occupancy_rate", "auslastung")
_WORDS = (
    *NESTS,
    *_UTILISATION,
    *CHARGES,
    *STATUS_KEYS,
    *periods.TIMES,
    *periods.DATES,
    *STATION_KEYS,
    *PLUG_KEYS,
    *COORDINATE_WORDS,
)
_LOG_PERIODS = 12
_NOT_STATED = {"kind": "", "power_kw": np.nan, "plug": "", "group": ""}


@dataclass(frozen=True)
class Observations:
    """Plugs in use and plugs seen, as periods × stations, in order of time.

    Attributes
    ----------
    hours
        Each period's hour of the week from Monday 00:00; NaN if it is unknown or spans many hours.
    kind
        "table", "totals", "log" or "snapshots".
    times
        Each period's start; NaT if it is unknown.
    records
        Of a log, the matched records in order of `start`, with `station` (a position), `stay_min`, `kwh`, `kind`,
        `power_kw`, `plug` and `group`.
    statuses
        Of snapshots, the matched rows: `period`, `time`, `station`, `plug`, and `state` (busy, free, broken, unknown).
    totals
        Of totals, their figures. `busy` then holds the charges, or the kWh, which are no shares.
    opened
        The dates in the stations file's column of that name, by position.
    """

    busy: Floats
    seen: Floats
    hours: Floats
    kind: str
    source: str
    notes: list[str]
    times: pd.DatetimeIndex = field(default_factory=lambda: pd.DatetimeIndex([]))
    records: pd.DataFrame | None = None
    statuses: pd.DataFrame | None = None
    totals: Totals | None = None
    opened: dict[int, pd.Timestamp] = field(default_factory=dict)

    def utilisation(self, periods: slice = slice(None)) -> Floats:
        """Per station over these periods; NaN where nothing was seen."""
        return ratio(self.busy[periods].sum(axis=0), self.seen[periods].sum(axis=0))


def read_observations(path: PathLike, city: Known) -> Observations:
    """Read a file, or a folder of files of one sort, and match its rows to the city's stations."""
    path, matcher = Path(path), Matcher(city)
    files, notes = _files(path)
    parts, kinds = [], {}
    for number, file in enumerate(files):
        table = with_a_row_per_plug(open_log(file, _settings_for(file, city), _WORDS))
        kind = _kind_of(table, city)
        kinds[kind] = file.name
        if len(kinds) > 1:
            raise InputError(f"{' and '.join(kinds.values())} hold different sorts of measurement. Keep one sort.")
        read = {"table": _shares, "totals": totals_of, "log": _records, "snapshots": statuses_of}[kind]
        parts.append(read(table, matcher).assign(file=number))
        notes += table.notes
    rows = _matched(pd.concat(parts, ignore_index=True), path.name, city, notes)
    notes[:] = _said_once(notes, len(files))
    opened = opening_dates(matcher, notes)
    if kind != "log":
        return replace(_pooled(rows[rows["rank"].notna()], kind, path.name, city, notes), opened=opened)
    records = rows.drop(columns="file").sort_values("start", kind="stable", ignore_index=True)
    pooled = _pooled(_slices(records, path.name, city, notes), kind, path.name, city, notes)
    return replace(pooled, records=records, opened=opened)


def _files(path: Path) -> tuple[list[Path], list[str]]:
    if not path.is_dir():
        return [path], []
    files = [file for file in path.iterdir() if file.is_file() and not file.name.startswith((".", "~$"))]
    files.sort(key=lambda file: periods.natural_order(file.name))
    skipped = [file for file in files if re.match(r"(?i)readme|licen[cs]e|.*\.md$|thumbs\.db|desktop\.ini", file.name)]
    if len(skipped) == len(files):
        raise InputError(f"{path} holds no snapshots.")
    return [file for file in files if file not in skipped], [f"{path.name}: skipped {file.name}." for file in skipped]


def _settings_for(file: Path, city: Known) -> Log:
    """The scenario's [log]. How its own file is stored says nothing about another."""
    if city.log.file in (None, file.resolve()):
        return city.log
    return city.log.model_copy(update=dict.fromkeys(("layer", "encoding", "decimal")))


def _kind_of(table: Table, city: Known) -> str:
    named = city.log.columns.start
    has_start = has_starts(table) or (named and table.find(named))
    if table.find(*_UTILISATION):
        return "table"
    is_status = table.find(*STATUS_KEYS) and not table.find(*CHARGES)
    if not is_status and holds_totals(table, has_starts=bool(has_start)):
        return "totals"
    if has_start:
        return "log"
    if table.find(*STATUS_KEYS):
        return "snapshots"
    table.lacks(
        "holds no observations",
        "Give columns station and utilisation, totals with station, month and charges, a log with start, end and "
        "station, or snapshots of each plug's status.",
    )


def _shares(table: Table, matcher: Matcher) -> pd.DataFrame:
    table.refuse_ragged()
    column = choose(table, Role("", "utilisation", _UTILISATION), fits=holds_numbers)
    share = table.numbers(column, small=True, unit="%")
    share /= np.where(table.text(column).str.endswith("%") | ("%" in str(column)), 100, 1)
    outside = ~share.between(0, 1) & ~table.blank(column)
    table.refuse(outside, column, "give a share from 0 to 1, or a percentage with %.")
    station = matcher.stations_of(table, plugs_of(table, LogColumns()))
    return periods.periods_of(table, matcher.city.log, station).assign(station=station, busy=share)


def _records(table: Table, matcher: Matcher) -> pd.DataFrame:
    records = log_of(table, matcher.city.log, is_matched_later=True).records
    records = records.assign(station=matcher.stations_of(table, records, is_log=True))
    return records.assign(**{name: blank for name, blank in _NOT_STATED.items() if name not in records})


def _matched(rows: pd.DataFrame, name: str, city: Known, notes: list[str]) -> pd.DataFrame:
    """The rows that belong to a station of the city."""
    matched = rows["station"] >= 0
    if not matched.all():
        noun = "record" if "stay_min" in rows else "row"
        notes.append(f"{name}: {count((~matched).sum(), noun)} of {len(rows):,} belong to no station of the city.")
    return rows[matched]


def _said_once(notes: list[str], files: int) -> list[str]:
    """Of a note that many files of a folder share but for its numbers, the first."""
    alike: dict[str, list[str]] = {}
    for note in notes:
        alike.setdefault(re.sub(r"\d[\d,]*", "", note.partition(": ")[2] or note), []).append(note)
    if files < 4:
        return notes
    return [
        same[0] + (f" Likewise in {count(len(same) - 1, 'more file')}." if same[1:] else "") for same in alike.values()
    ]


def _pooled(rows: pd.DataFrame, kind: str, name: str, city: Known, notes: list[str]) -> Observations:
    if kind == "snapshots":
        rows = rows.assign(busy=rows["state"].map({"busy": 1.0, "free": 0.0}).astype(float))
    counted, stations = rows["busy"].notna().to_numpy(), len(city.stations)
    if not counted.all():
        why = "of plugs that were neither free nor in use" if kind == "snapshots" else "without a value"
        broken = f" ({(rows['state'] == 'broken').sum():,} out of service)" if kind == "snapshots" else ""
        notes.append(f"{name}: left out {count((~counted).sum(), 'row')} {why}{broken}.")
    if (found := rows["station"][counted].nunique()) < min(3, stations):
        raise InputError(
            f"{name} matches {count(found, 'station')} of the city, too few to fit. Rows are matched by id (such as "
            f'"{city.stations["id"].iloc[0]}"), by name, by plug id, or by place within {MATCH_M:g} m.'
            + "".join(f" {note}" for note in notes if "not known" in note)
        )
    # Files that share a time are parts of one period.
    grouped = rows.assign(file=rows["file"].where(rows["time"].isna(), 0)).groupby(
        ["time", "file", "rank"], dropna=False
    )
    period, times = grouped.ngroup().to_numpy(), pd.DatetimeIndex(grouped["time"].first()).rename(None)
    busy, seen = np.zeros((2, grouped.ngroups, stations))
    cells = period[counted], rows["station"].to_numpy(dtype=int)[counted]
    np.add.at(busy, cells, rows["busy"].to_numpy()[counted])
    np.add.at(seen, cells, 1.0)
    if kind != "snapshots":
        totals = pooled_totals(rows, period, stations, name, notes) if kind == "totals" else None
        return Observations(busy, seen, np.full(len(times), np.nan), kind, name, notes, times, totals=totals)
    hours = np.where(grouped["timed"].all(), times.day_of_week * 24 + times.hour, np.nan)
    statuses = rows.assign(period=period)[["period", "time", "station", "plug", "state"]]
    statuses = statuses.sort_values("period", kind="stable", ignore_index=True)
    return Observations(busy, seen, hours, kind, name, notes, times, statuses=statuses)


def _slices(records: pd.DataFrame, name: str, city: Known, notes: list[str]) -> pd.DataFrame:
    """Each station's share of plug time in equal slices of the log, between its first and its last record."""
    origin = records["start"].min()
    starts = (records["start"] - origin).dt.total_seconds().to_numpy() / 60
    ends = starts + records["stay_min"].to_numpy()
    edges, rows = np.linspace(0, starts.max(initial=1.0), _LOG_PERIODS + 1), []
    for j, own in records.groupby("station").indices.items():
        start, end, station = starts[own], ends[own], city.stations.iloc[j]
        plugged_until = (np.clip(edges[:, None], start, end) - start).sum(axis=1)
        used = np.diff(plugged_until) / np.diff(edges) / station["plugs"]
        if used.max() > 1.05:
            notes.append(f'{name}: "{station["name"]}" charges more cars than it has plugs; capped at 1.')
        alive = np.flatnonzero((edges[1:] > start.min()) & (edges[:-1] < end.max()))
        rows += [(j, min(used[k], 1.0), origin + pd.Timedelta(minutes=edges[k])) for k in alive]
    return pd.DataFrame(rows, columns=["station", "busy", "time"]).assign(file=0, rank=0.0)
