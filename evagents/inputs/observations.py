"""Measured utilisation of a city's stations: from a table, a charging log, or status snapshots."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from evagents.base.arrays import Floats, Ints, ratio
from evagents.base.errors import InputError, count
from evagents.files.dates import parse_times
from evagents.files.reader import read_table
from evagents.files.source import PathLike
from evagents.files.table import Table, plain
from evagents.inputs.geography import COORDINATE_WORDS, LAT, LON, Plane, in_lonlat, native_shapes
from evagents.inputs.logs import COLUMNS, LOG_WORDS, log_of
from evagents.scenario import schema

_UTILISATION = ("utilisation", "utilization")
_STATUS = ("occupation_pdc", "statut_pdc", "status", "state", "Statut du Point de charge")
_TIME = ("time", "timestamp", "snapshot", "datetime")
_KEYS = ("station_id", "id", "station", "ID Station local", "name", "station_name")
_BUSY, _FREE = r"occup|charging|inuse|busy|besetzt|belegt", r"disponible|available|libre|free|frei"
_MATCH_M, _LOG_PERIODS = 25.0, 12


class Known(NamedTuple):
    """What measurements are matched against: a city's stations, its plane, and its settings for logs."""

    stations: pd.DataFrame
    plane: Plane
    log: schema.Log


@dataclass(frozen=True)
class Observations:
    """Plugs in use and plugs seen, as periods × stations, in order of time."""

    busy: Floats
    seen: Floats
    hours: Floats
    """Each period's hour of the week from Monday 00:00; NaN if it is unknown or spans many hours."""
    kind: str
    source: str
    notes: list[str]

    def utilisation(self, periods: slice = slice(None)) -> Floats:
        """Per station over these periods; NaN where nothing was seen."""
        return ratio(self.busy[periods].sum(axis=0), self.seen[periods].sum(axis=0))


def read_observations(path: PathLike, city: Known) -> Observations:
    """Read a file, or a folder of snapshots, and match its rows to the city's stations."""
    path = Path(path)
    files = sorted(p for p in path.iterdir() if p.is_file() and p.name[0] != ".") if path.is_dir() else [path]
    words = [*_UTILISATION, *_STATUS, *_TIME, *_KEYS, *COORDINATE_WORDS, *LOG_WORDS]
    skipped = [file for file in files if path.is_dir() and re.match(r"(?i)readme|licen[cs]e|.*\.md$", file.name)]
    files = [file for file in files if file not in skipped]
    if not files:
        raise InputError(f"{path} holds no snapshots.")
    notes, parts, kind = [f"{path.name}: skipped {file.name}." for file in skipped], [], "table"
    for file in files:
        table = read_table(file, words)
        if table.find(*_UTILISATION):
            rows = _shares(table, city)
        elif table.find(*COLUMNS["start"]) and len(files) == 1:
            rows, kind = _log(table, city), "log"
        elif table.find(*_STATUS):
            rows, kind = _statuses(table, city), "snapshots"
        else:
            raise InputError(
                f"{file.name} holds no observations. Give columns station and utilisation, a log with start, end and "
                "station, or snapshots with each plug's status."
            )
        parts.append(rows if "time" in rows else rows.assign(time=_times(table, file), file=file.name))
        notes += table.notes
    rows = pd.concat(parts, ignore_index=True)
    matched, stations = rows["station"] >= 0, len(city.stations)
    if not matched.all():
        notes.append(
            f"{path.name}: {count((~matched).sum(), 'row')} of {len(rows):,} belong to no station of the city."
        )
    if unknown := (matched & rows["busy"].isna()).sum():
        notes.append(f"{path.name}: left out {count(unknown, 'row')} of plugs that were neither free nor in use.")
    rows = rows[matched & rows["busy"].notna()]
    if rows["station"].nunique() < min(3, stations):
        raise InputError(
            f"{path.name} matches {count(rows['station'].nunique(), 'station')} of the city, too few to fit. Rows are "
            f'matched by id (such as "{city.stations["id"].iloc[0]}"), by name, or by place within {_MATCH_M:g} m.'
        )
    periods = rows.groupby(["time", "file"], dropna=False)
    at, sums = (periods.ngroup().to_numpy(), rows["station"].to_numpy()), np.zeros((2, periods.ngroups, stations))
    np.add.at(sums[0], at, rows["busy"].to_numpy())
    np.add.at(sums[1], at, 1.0)
    when = pd.DatetimeIndex(periods["time"].first())
    hours = (
        (when.day_of_week * 24 + when.hour).to_numpy(dtype=float) if kind == "snapshots" else np.full(len(when), np.nan)
    )
    return Observations(sums[0], sums[1], hours, kind, path.name, notes)


def _times(table: Table, file: Path) -> pd.Series:
    """When each row was seen: from a column, or else from the file's name."""
    if table.find(*_TIME):
        return parse_times(table, [table.text(*_TIME)])[0]["clock"]
    found = re.search(r"(20\d\d)-?(\d\d)-?(\d\d)[T_ -]?(\d\d)[-:_h.]?(\d\d)", file.name)
    stamp = pd.to_datetime("".join(found.groups()), format="%Y%m%d%H%M", errors="coerce") if found else pd.NaT
    return pd.Series(stamp, index=table.frame.index, dtype="datetime64[us]")


def _by_key(keys: pd.Series, city: Known) -> Ints:
    """Stations by id or by name, whichever matches more rows; −1 for no match."""
    ids, names = city.stations["id"], city.stations["name"].map(plain)
    by_name = {name: j for j, name in names.drop_duplicates(keep=False).items()}
    tries = pd.Index(ids).get_indexer(keys), keys.map(plain).map(by_name).fillna(-1).to_numpy(dtype=int)
    return max(tries, key=lambda found: (found >= 0).sum())


def _match(table: Table, city: Known) -> Ints:
    """Each row's station: by coordinates if there are any, since ids can coincide by chance; else by id or name."""
    from scipy.spatial import KDTree

    if table.geometry is None and not (table.find(*LON) and table.find(*LAT)):
        tries = [_by_key(table.text(key), city) for key in _KEYS if table.find(key)]
        return max(tries, key=lambda found: (found >= 0).sum(), default=np.full(len(table.frame), -1))
    centres = shapely.centroid(in_lonlat(native_shapes(table, schema.PointColumns(), None)).to_numpy())
    plane = city.plane
    xy, known = (
        plane.xy(shapely.get_x(centres), shapely.get_y(centres)),
        plane.xy(city.stations["lon"], city.stations["lat"]),
    )
    metres, station = KDTree(known).query(xy)
    # Twin stations share a place, and only their ids tell them apart.
    named = _by_key(table.text(*_KEYS), city)
    agrees = (named >= 0) & (np.hypot(*(known[named] - xy).T) <= 10 * _MATCH_M)
    return np.where(agrees, named, np.where(metres <= _MATCH_M, station, -1))


def _shares(table: Table, city: Known) -> pd.DataFrame:
    table.refuse_ragged()
    column = table.find(*_UTILISATION)
    share = table.numbers(column, small=True, unit="%")
    share /= np.where(table.text(column).str.endswith("%") | ("%" in str(column)), 100, 1)
    table.refuse(
        ~share.between(0, 1) & ~table.blank(column), column, "give a share from 0 to 1, or a percentage with %."
    )
    return pd.DataFrame({"station": _match(table, city), "busy": share})


def _statuses(table: Table, city: Known) -> pd.DataFrame:
    status = table.words(*_STATUS)
    busy = np.select([status.str.match(_BUSY).astype(bool), status.str.match(_FREE).astype(bool)], [1.0, 0.0], np.nan)
    return pd.DataFrame({"station": _match(table, city), "busy": busy}, index=table.frame.index)


def _log(table: Table, city: Known) -> pd.DataFrame:
    """Each station's share of plug time in equal slices of the log, between its first and its last record."""
    records = log_of(table, city.log).records
    records = records.assign(j=_by_key(records["station"], city))
    if strangers := (records["j"] < 0).sum():
        table.notes.append(f"{table.name}: {count(strangers, 'record')} belong to no station of the city.")
    origin = records["start"].min()
    records["from"] = (records["start"] - origin).dt.total_seconds() / 60
    edges, rows = np.linspace(0, max(records["from"].max(), 1.0), _LOG_PERIODS + 1), []
    for j, own in records[records["j"] >= 0].groupby("j"):
        start, end = own["from"].to_numpy(), (own["from"] + own["stay_min"]).to_numpy()
        used = (
            np.diff((np.clip(edges[:, None], start, end) - start).sum(axis=1))
            / np.diff(edges)
            / city.stations["plugs"][j]
        )
        if used.max() > 1.05:
            table.notes.append(
                f'{table.name}: "{city.stations["name"][j]}" charges more cars than it has plugs; capped at 1.'
            )
        alive = np.flatnonzero((edges[1:] > start.min()) & (edges[:-1] < end.max()))
        rows += [(j, min(used[k], 1.0), origin + pd.Timedelta(minutes=edges[k]), table.name) for k in alive]
    return pd.DataFrame(rows, columns=["station", "busy", "time", "file"])
