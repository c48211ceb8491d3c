"""Which of a city's stations each row of measurements belongs to."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from evagents.base.arrays import Ints
from evagents.base.errors import count
from evagents.files.columns import columns_like, settle
from evagents.files.table import Table, plain
from evagents.inputs.geography import LAT, LON, Plane, centres
from evagents.inputs.logs.columns import FASTEST_AC_MEAN_KW, STATION, USUAL_HEADERS
from evagents.inputs.stations.read import FASTEST_AC_KW, plug_sites
from evagents.scenario import schema
from evagents.scenario.fields import PointColumns

MATCH_M = 25.0
PLUG_KEYS = (*USUAL_HEADERS["plug"].split(), "uid")
STATION_KEYS = (
    *("station_id", "id", "station", "ID Station local", "id_station_itinerance", "name", "station_name"),
    *USUAL_HEADERS["station"].split(),
)
_AC, _DC = 0, 1


class Known(NamedTuple):
    """What measurements are matched against: a city's stations, its plane, and its settings for logs.

    `register` is the scenario's [stations], whose file may say which station each plug id belongs to.
    """

    stations: pd.DataFrame
    plane: Plane
    log: schema.Log
    register: schema.Stations | None = None


class Matcher:
    """Finds rows' stations by plug id, by place, or by id or name.

    Each step gives a pair per row: the station that it means if its plug is AC, and if it is DC; −1 for none.
    """

    def __init__(self, city: Known) -> None:
        self.city, stations = city, city.stations.reset_index(drop=True)
        self.is_dc = (stations["power_kw"] > FASTEST_AC_KW).to_numpy()
        if "kind" in stations:
            self.is_dc = (stations["kind"] == "dc").to_numpy()
        self.sites = stations["site"] if "site" in stations else stations["id"]
        self.by_site = self._pairs(self.sites)
        self.by_id = self.by_site | self._pairs(stations["id"])
        towns = stations["town"] if "town" in stations else [""] * len(stations)
        short = [name.removesuffix(f", {town}") for name, town in zip(stations["name"], towns, strict=True)]
        self.by_name = self._pairs(pd.Series(short).map(plain)) | self._pairs(stations["name"].map(plain))

    def stations_of(self, table: Table, rows: pd.DataFrame, *, is_log: bool = False) -> Ints:
        """The station of each of these rows of the table, which may have a `kind`; −1 for none.

        Coordinates go before ids, which can coincide by chance. In a log they are only the last resort.
        """
        pairs = self._by_key(table, is_log)
        has_place = table.geometry is not None or (table.find(*LON) and table.find(*LAT))
        if has_place and (not is_log or (pairs < 0).all()):
            pairs = self._by_place(table, pairs)
        by_plug = self._by_plug(table)
        pairs = np.where(by_plug >= 0, by_plug, pairs)
        return self._one_of(table, pairs[table.frame.index.get_indexer(rows.index)], rows)

    def _pairs(self, keys: pd.Series) -> dict[str, tuple[int, int]]:
        """The stations that each key means. A key that two stations of one kind share means none."""
        pairs = {}
        for key, members in keys.groupby(keys.to_numpy()).indices.items():
            ordered = members[np.argsort(self.is_dc[members])]
            if key and len(set(self.is_dc[members])) == len(members):
                pairs[key] = (int(ordered[0]), int(ordered[-1]))
        return pairs

    def _by_key(self, table: Table, is_log: bool) -> Ints:
        """By whichever column matches most rows, as ids or as names."""
        named = self.city.log.columns.station
        columns = [named] if named and table.find(named) else map(table.find, (*STATION_KEYS, "evse_id", "plug_id"))
        tries = [np.full((len(table.frame), 2), -1)]
        for column in dict.fromkeys(filter(None, columns)):
            # In a log, "id" numbers the charges.
            if not (is_log and plain(column) == "id"):
                tries += [_look_up(table.text(column), self.by_id), _look_up(table.words(column), self.by_name)]
        best = max(tries, key=lambda pairs: (pairs >= 0).sum())
        for column in [] if named or (best >= 0).any() else columns_like(table, STATION.possible, STATION.unlike):
            best = np.maximum(_look_up(table.text(column), self.by_id), _look_up(table.words(column), self.by_name))
            if (best >= 0).any():
                settle(table, STATION, column, is_guess=True)
                break
        return best

    def _by_place(self, table: Table, named: Ints) -> Ints:
        from scipy.spatial import KDTree

        plane, places = self.city.plane, centres(table, PointColumns(), None)
        xy = plane.xy(places["lon"], places["lat"])
        known = plane.xy(self.city.stations["lon"], self.city.stations["lat"])
        metres, nearest = KDTree(known).query(xy)
        near = np.where(metres[:, None] <= MATCH_M, _look_up(self.sites, self.by_site)[nearest], -1)
        # Twin stations share a place, and only their ids tell them apart.
        agrees = (np.hypot(*(known[named[:, _AC]] - xy).T) <= 10 * MATCH_M) | places["lon"].isna().to_numpy()
        return np.where(agrees[:, None] & (named >= 0), named, near)

    def _by_plug(self, table: Table) -> Ints:
        named = self.city.log.columns.plug
        columns = dict.fromkeys(filter(None, map(table.find, (named, *PLUG_KEYS) if named else PLUG_KEYS)))
        pairs = np.full((len(table.frame), 2), -1)
        for column in columns:
            words = table.words(column)
            # A short number counts a charger's connectors, and names no plug of a register.
            if (words.str.len() > 2).any():
                pairs = np.where(pairs >= 0, pairs, _look_up(words, self._plugs))
        return pairs

    @cached_property
    def _plugs(self) -> dict[str, tuple[int, int]]:
        if self.city.register is None or self.city.register.file is None:
            return {}
        plugs = plug_sites(self.city.register)
        plugs = plugs[plugs["site"].isin(self.by_site)]
        found = [self.by_site[site][kind == "dc"] for site, kind in zip(plugs["site"], plugs["kind"], strict=True)]
        return {plain(plug): (station, station) for plug, station in zip(plugs.index, found, strict=True)}

    def _one_of(self, table: Table, pairs: Ints, rows: pd.DataFrame) -> Ints:
        """Choose between a site's AC and DC stations."""
        kind = rows["kind"].to_numpy() if "kind" in rows else np.full(len(rows), "")
        unsure = (pairs[:, _AC] != pairs[:, _DC]) & (kind == "")
        if "kwh" in rows and rows["kwh"].notna().any():
            guess = (rows["kwh"] / rows["stay_min"] * 60 > FASTEST_AC_MEAN_KW).to_numpy()
            rule = f"count as DC if they averaged over {FASTEST_AC_MEAN_KW:g} kW"
        else:
            plugs = self.city.stations["plugs"].to_numpy()
            guess, rule = plugs[pairs[:, _DC]] > plugs[pairs[:, _AC]], "went to the kind with more plugs"
        if unsure.any():
            table.note(f"{count(unsure.sum(), 'row')} at sites with AC and DC plugs state no kind, and {rule}.")
        return np.where(np.where(unsure, guess, kind == "dc"), pairs[:, _DC], pairs[:, _AC])


def _look_up(keys: pd.Series, pairs: dict[str, tuple[int, int]]) -> Ints:
    codes, distinct = pd.factorize(keys)
    return np.array([pairs.get(key, (-1, -1)) for key in distinct], dtype=int).reshape(-1, 2)[codes]
