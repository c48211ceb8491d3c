"""Where a register's rows lie, and which of them lie together."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats
from evagents.files.table import Table
from evagents.inputs.geography import centres, checked_lonlat
from evagents.inputs.stations.entries import Register
from evagents.scenario import schema

SAME_SITE_M, SAME_ID_M = 15.0, 300.0
"""Rows of a register are one site if they lie this close, or share a station id and lie this close."""
OnMap = Callable[[pd.DataFrame], np.ndarray]
"""Tells which rows of `lon` and `lat` lie on the map."""
_EARTH_M = 6.371e6
_FEW_SPOTS = 500
"""Up to here, comparing all pairs is quicker than importing SciPy."""
_PAIR = r"^\[?\s*(-?\d+[.,]?\d*)\s*[,; ]\s*(-?\d+[.,]?\d*)\s*\]?$"


def register_places(table: Table, register: Register, section: schema.Stations) -> pd.DataFrame:
    """Each row's `lon` and `lat`; NaN where they are unreadable, or are the 0, 0 that stands for unknown.

    `swapped` marks the rows whose two were put back.
    """
    places = None
    if not section.columns.lon and not section.crs:
        places = register.places(table) if register.places else _stated_places(table, register)
    if places is None:
        places = centres(table, section.columns, section.crs)
    places = places.mask((places["lon"] == 0) & (places["lat"] == 0)).assign(swapped=False)
    return _unswapped(places, register.home) if register.home else places


def _unswapped(places: pd.DataFrame, home: tuple[float, float, float, float]) -> pd.DataFrame:
    west, south, east, north = home
    swapped = places["lat"].between(west, east) & places["lon"].between(south, north)
    lon, lat = places["lon"].mask(swapped, places["lat"]), places["lat"].mask(swapped, places["lon"])
    return places.assign(lon=lon, lat=lat, swapped=swapped)


def _stated_places(table: Table, register: Register) -> pd.DataFrame | None:
    if not table.find(*register.lon, *register.pair):
        return None
    lon, lat = table.numbers(*register.lon, small=True), table.numbers(*register.lat, small=True)
    if table.find(*register.pair):
        text = table.text(*register.pair)
        parts = text.str.extract(_PAIR).fillna("")
        first, second = (table.parse(parts[k], "coordinates", small=True) for k in (0, 1))
        lon_first = text.str.startswith("[").astype(bool)
        lon, lat = lon.fillna(first.where(lon_first, second)), lat.fillna(second.where(lon_first, first))
    return None if table.geometry is not None and lon.isna().all() else checked_lonlat(table, lon, lat)


def clusters(places: pd.DataFrame, keys: Sequence[Hashable], reach_m: float | Floats) -> list[int]:
    """A label per row, equal for rows that have one key and are linked by steps of at most `reach_m`."""
    codes = {key: code for code, key in enumerate(dict.fromkeys(keys))}
    if len(codes) == len(keys):
        return list(range(len(keys)))
    # Which rows merge, and so the ids that stored scenarios name, depends on this being a sphere.
    lon, lat = np.radians(places[["lon", "lat"]].fillna(0).to_numpy(dtype=float)).T
    space = _EARTH_M * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    space /= np.reshape(reach_m, (-1, 1))
    # A fourth axis holds different keys apart.
    spots, spot = np.unique(np.c_[space, [2.0 * codes[key] for key in keys]], axis=0, return_inverse=True)
    if len(spots) <= _FEW_SPOTS:
        pairs = np.argwhere(np.triu(np.linalg.norm(spots[:, None] - spots, axis=2) <= 1, 1))
    else:
        from scipy.spatial import KDTree

        pairs = KDTree(spots).query_pairs(1.0, output_type="ndarray")
    labels = _components(len(spots), pairs.tolist())
    return [labels[k] for k in spot.ravel().tolist()]


def site_labels(places: pd.DataFrame, stations: Sequence[str]) -> list[int]:
    """A label per row, equal for the rows of one site."""
    return clusters(places, stations, np.array([SAME_ID_M if station else SAME_SITE_M for station in stations]))


def joined(*labellings: Sequence[Hashable]) -> list[int]:
    """A label per row, equal for rows that any of these labellings links. None links nothing."""
    links = []
    for labels in labellings:
        first: dict[Hashable, int] = {}
        links += [(first.setdefault(label, k), k) for k, label in enumerate(labels) if label is not None]
    return _components(len(labellings[0]), links)


def _components(size: int, links: Iterable[Sequence[int]]) -> list[int]:
    parent = list(range(size))

    def root(k: int) -> int:
        while parent[k] != k:
            parent[k] = parent[parent[k]]
            k = parent[k]
        return k

    for one, other in links:
        parent[root(other)] = root(one)
    return [root(k) for k in range(size)]
