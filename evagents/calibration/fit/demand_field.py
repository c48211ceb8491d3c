"""Where demand lies, in few enough numbers to fit: corners pooled into cells, and a field with a value per station."""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from evagents.base.arrays import Floats, Ints
from evagents.base.errors import InputError
from evagents.calibration.fit import priors
from evagents.city.city import City, roads_of
from evagents.city.rivalry import within_walk
from evagents.scenario.calibration_keys import bumps
from evagents.system.derive import travel_times
from evagents.system.system import System
from evagents.system.walks import share_walking

_NEAREST, _LEAST_CELLS = 8, 400


class Places:
    """The geography of one kind of plug, for the stations in `anchors`, which are those that existed.

    Attributes
    ----------
    minutes, demand
        Cells × stations, the cost of getting there; and each cell's part of `weights`.
    in_reach, willing
        Per corner, the share of drivers who would go as far as an anchor. Cells × stations, those who would walk to
        each station, relative to that.
    metres, spacing
        Between the anchors, and the usual distance from one to the next.
    corner_features, features
        What the log of demand may depend on, per corner and per cell: the log of its own weight, then each
        anchor's part in the field.
    supply
        Per anchor, how many plugs stand around it for the demand there, standardised.
    """

    def __init__(self, system: System, weights: Floats, corner_xy: Floats, station_xy: Floats, anchors: Ints) -> None:
        times, xy = travel_times(system), station_xy[anchors]
        self.metres = np.hypot(xy[:, None, 0] - xy[:, 0], xy[:, None, 1] - xy[:, 1])
        self.spacing = usual_spacing(xy)
        field = interpolation(corner_xy, xy, self.spacing)

        self.in_reach = within_walk(system, anchors)
        live = np.flatnonzero(weights * self.in_reach > 0)
        if not len(live):
            raise InputError("No demand lies within reach of the measured stations. Check the file under [demand].")
        log_weight = np.log(weights, where=weights > 0, out=np.zeros(len(weights)))
        log_weight = np.clip(log_weight - np.average(log_weight[live], weights=weights[live]), -3, 3)
        self.corner_features = sparse.hstack([sparse.csr_array(log_weight[:, None]), field], format="csr")

        weights = weights * self.in_reach
        cells = [live[cell] for cell in _cells(corner_xy[live], weights[live], max(_LEAST_CELLS, 4 * len(anchors)))]
        self.demand = np.array([weights[cell].sum() for cell in cells])
        cell_of, corners = np.repeat(np.arange(len(cells)), [len(cell) for cell in cells]), np.concatenate(cells)
        pool = sparse.csr_array(
            (weights[corners] / self.demand[cell_of], (cell_of, corners)), (len(cells), len(weights))
        )
        self.features = sparse.csr_array(pool @ self.corner_features)
        middles = pool @ corner_xy
        central = [cell[((corner_xy[cell] - xy) ** 2).sum(1).argmin()] for cell, xy in zip(cells, middles, strict=True)]
        self.minutes = times.rows(np.array(central))
        self.willing: Floats | float = 1.0
        if system.walks is not None and system.usual_walk_min is not None:
            willing = share_walking(system.usual_walk_min, system.walk_min.rows(np.array(central)))
            self.willing = willing / willing[:, anchors].max(axis=1, keepdims=True)
        self._middles, self._corner_xy = middles, corner_xy

        near = np.exp(-0.5 * (self.metres / self.spacing) ** 2)
        around = near @ (self.demand @ self.features)[1:]
        supply = np.log(near @ system.plugs[anchors] / (around + 0.05 * around.mean()))
        self.supply = (supply - supply.mean()) / max(supply.std(), 0.3)

    def by_cell(self, rates: Floats) -> Floats:
        """Other requests a minute at each corner, as far as they are within reach, in the nearest cells."""
        corners = np.flatnonzero(rates)
        cell = KDTree(self._middles).query(self._corner_xy[corners])[1]
        return np.bincount(cell, (rates * self.in_reach)[corners], len(self.demand))


class Neighbourhoods(NamedTuple):
    """Bumps of attraction, centred on some of the stations so that they cover them all."""

    centres: Floats
    reach_m: float
    at_stations: Floats
    """Stations × centres."""


def neighbourhoods_of(lonlat: Floats, anchors: Ints, places: Places) -> Neighbourhoods:
    """Take the station furthest from the centres so far, until none is far."""
    reach_m = float(round(priors.NEIGHBOURHOOD_SPACINGS * places.spacing))
    chosen = [int(places.metres.sum(axis=1).argmin())]
    while (away := places.metres[chosen].min(axis=0)).max() > 0.7 * reach_m:
        chosen.append(int(away.argmax()))
    centres = lonlat[anchors[chosen]].round(5)
    return Neighbourhoods(centres, reach_m, bumps(lonlat, centres, reach_m))


def coordinates(city: City) -> tuple[Floats, Floats]:
    """The corners and the stations on a plane, in metres."""
    roads = roads_of(city)
    corners, stations = (roads.plane.xy(table["lon"], table["lat"]) for table in (roads.corners, city.stations))
    return corners, stations


def usual_spacing(station_xy: Floats) -> float:
    """The median distance from a station's place to the next, in metres."""
    places = np.unique(station_xy, axis=0)
    return max(float(np.median(KDTree(places).query(places, k=[2])[0])), 100.0) if len(places) > 1 else 1000.0


def interpolation(corner_xy: Floats, station_xy: Floats, spacing: float) -> sparse.csr_array:
    """Corners × stations: weights that add up to 1 and fall off with the distance."""
    nearest = min(_NEAREST, len(station_xy))
    metres, station = KDTree(station_xy).query(corner_xy, k=list(range(1, nearest + 1)))
    weight = np.exp(-(metres - metres[:, :1]) / (spacing / 3))
    weight /= weight.sum(axis=1, keepdims=True)
    starts = np.arange(len(corner_xy) + 1) * nearest
    return sparse.csr_array((weight.ravel(), station.ravel(), starts), (len(corner_xy), len(station_xy)))


def _cells(xy: Floats, weights: Floats, most: int) -> list[Ints]:
    """Groups of points, made by halving the group whose weight is most spread out."""

    def entry(cell: Ints) -> tuple[float, int, Ints]:
        return -float(weights[cell].sum() * np.ptp(xy[cell], axis=0).max()), int(cell[0]), cell

    heap = [entry(np.arange(len(xy)))]
    while len(heap) < most and heap[0][0] < -1e-6 * weights.min():
        cell = heapq.heappop(heap)[2]
        along = xy[cell, np.ptp(xy[cell], axis=0).argmax()]
        first = along <= (along.min() + along.max()) / 2
        if first.all():
            heapq.heappush(heap, (0.0, int(cell[0]), cell))
            continue
        heapq.heappush(heap, entry(cell[first]))
        heapq.heappush(heap, entry(cell[~first]))
    return [cell for *_, cell in heap]
