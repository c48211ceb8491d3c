"""Where plugs may go, what they may cost, and a small model of the city in which to try them."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count as numbers
from typing import Any

import numpy as np
import pandas as pd

from evagents.analysis.areas import split_areas, street_names
from evagents.base.arrays import Floats, Ints
from evagents.base.errors import InputError
from evagents.city.build import network_times
from evagents.city.city import City, roads_of, station_corners
from evagents.city.load import with_tolls
from evagents.files.source import PathLike
from evagents.inputs.geography import as_layer
from evagents.inputs.stations.read import StationList, open_stations, own_rows
from evagents.inputs.stations.snapping import place_stations
from evagents.routing.travel import travel_matrix
from evagents.scenario import schema
from evagents.scenario.messages import checked
from evagents.scenario.read import changed
from evagents.system.derive import travel_times, vary
from evagents.system.system import System

Design = Ints
"""The plugs added at each site."""
_UNLIMITED = 10**6


@dataclass(frozen=True)
class Rules:
    """What a design may do. Sites are the existing stations, then the candidates, which have no plugs yet."""

    existing: Ints
    min_size: int
    max_size: int | None
    site_cost: float = 0.0
    plug_cost: float = 1.0

    @property
    def room(self) -> Ints:
        """The most plugs that each site can gain."""
        return np.maximum((self.max_size or _UNLIMITED) - self.existing, 0)

    def cost(self, design: Design) -> float:
        return float(self.plug_cost * design.sum() + self.site_cost * ((self.existing == 0) & (design > 0)).sum())

    def step_up(self, design: Design) -> Ints:
        """The least that can be added at each site; 0 where nothing can."""
        return np.where(design >= self.room, 0, np.where(self.existing + design == 0, self.min_size, 1))

    def step_down(self, design: Design) -> Ints:
        """The least that can be taken back at each site; 0 where nothing can."""
        return np.where((self.existing == 0) & (design == self.min_size), design, np.minimum(design, 1))

    def cost_up(self, design: Design, step: Ints) -> Floats:
        return self.plug_cost * step + self.site_cost * (self.existing + design == 0)

    def can_place(self, design: Design, plugs: int) -> bool:
        """Whether exactly this many more plugs fit the sizes."""
        closed = self.existing + design == 0
        spare, opened = (self.room - design)[~closed].sum(), min(closed.sum(), plugs // self.min_size)
        return bool(0 <= plugs <= spare + opened * (self.max_size or _UNLIMITED))

    def all_designs(self, budget: float) -> Iterator[Design]:
        """Every design to which nothing more can be added within the budget."""
        seen, pending = set(), [np.zeros(len(self.existing), dtype=np.int64)]
        while pending:
            design = pending.pop()
            step = self.step_up(design)
            sites = np.flatnonzero((step > 0) & (self.cost(design) + self.cost_up(design, step) <= budget + 1e-9))
            if not len(sites):
                yield design
            for site in sites:
                larger = design + step * (np.arange(len(design)) == site)
                if larger.tobytes() not in seen:
                    seen.add(larger.tobytes())
                    pending.append(larger)


def candidate_sites(city: City, candidates: PathLike | None, crs: str | None) -> pd.DataFrame:
    """The sites of a file, or corners spread like the demand: `id`, `name`, `lon`, `lat`, `corner` and `snap_m`."""
    roads, taken = roads_of(city), set(city.stations["id"])
    if candidates is not None:
        if city.scenario.roads.travel_times:
            raise InputError("The scenario's own travel times do not reach new sites. Plan without candidates.")
        section = checked(schema.Stations, {"file": str(candidates), "crs": crs}, "candidates")
        table = open_stations(section)
        rows = own_rows(table, section, sized=False).drop_duplicates("site").rename_axis("row").reset_index()
        rows["name"] = rows["name"].where(rows["name"] != "Station " + rows["id"], "Site " + rows["id"])
        sites = place_stations(
            StationList(table.name, rows, [], False), roads, city.scenario.stations.max_snap_m, clip=False
        )[0]
        sites = sites.drop(columns="site").assign(id="new-" + sites["id"])
    else:
        corners = np.unique(roads.streets[["tail", "head"]].to_numpy()[roads.stoppable])
        wanted = 0 if city.scenario.roads.travel_times else int(np.clip(5 * len(taken), 400, 1500))
        if len(corners) > wanted:
            from scipy.spatial import KDTree

            centres = roads.xy[_representatives(roads.xy, city.system.demand_per_min, max(wanted, 1))[0]]
            corners = np.unique(corners[KDTree(roads.xy[corners]).query(centres)[1]])[:wanted]
        sites = roads.corners.iloc[np.setdiff1d(corners, station_corners(city))]
        names = street_names(roads, np.arange(len(roads.corners)), np.ones(len(roads.corners)), among=sites.index)
        sites = sites.assign(
            id="new-" + sites["node"].astype(str),
            name=[names.get(corner) or f"Corner {node}" for corner, node in sites["node"].items()],
            corner=roads.snap(sites["lon"], sites["lat"])[0],
            snap_m=0.0,
        )
    fresh = [next(n for k in numbers() if (n := name + "+" * k) not in taken) for name in sites["id"]]
    sites = sites.assign(id=fresh, node=roads.corners["node"].to_numpy()[sites["corner"]])
    return sites.reset_index(drop=True)


def _representatives(xy: Floats, demand: Floats, cells: int) -> tuple[Ints, Floats]:
    """A corner near the middle of each of so many cells of equal demand, and the cell's demand."""
    live = np.flatnonzero(demand > 0)
    if len(live) <= cells:
        return live, demand[live]
    label = split_areas(xy[live], demand[live], cells)
    weight = np.bincount(label, demand[live])
    centre = np.column_stack([np.bincount(label, demand[live] * axis) / weight for axis in xy[live].T])
    order = np.lexsort((np.hypot(*(xy[live] - centre[label]).T), label))
    return live[order[np.unique(label[order], return_index=True)[1]]], weight


class Workbench:
    """The city with its demand gathered into cells, and travel times from each to every site."""

    def __init__(self, city: City, candidates: pd.DataFrame, power_kw: float | None) -> None:
        self.city, system, roads = city, city.system, roads_of(city)
        stations, sites = len(city.stations), len(city.stations) + len(candidates)
        cells = int(min(max(1000, 12 * stations), 3e7 / sites))
        self.corners, self.demand = _representatives(roads.xy, system.demand_per_min, cells)
        new = travel_matrix(roads.network, candidates["corner"].to_numpy(), self.corners)
        self.minutes = np.c_[travel_times(system).rows(self.corners), new]
        # Unless the candidates say otherwise, a new station has its nearest neighbour's toll and no attraction.
        neighbour = travel_times(system).best(np.zeros(stations))[1][candidates["corner"]]
        self._toll = None
        if system.toll_min is not None:
            toll, value = system.toll_min[neighbour], city.scenario.tolls.value_of_time_per_hour
            if value and "price" in candidates and not city.scenario.tolls.optimal:
                toll = (candidates["price"] * 60 / value).fillna(pd.Series(toll)).to_numpy()
            self._toll = np.r_[system.toll_min, toll]
        assert system.energy is not None
        power = power_kw or float(np.median(np.repeat(system.energy.power_kw, system.plugs)))
        added = candidates.assign(
            plugs=0, power_kw=candidates.get("power_kw", pd.Series(np.nan, candidates.index)).fillna(power)
        )
        given = pd.DataFrame(city.stations.drop(columns="geometry")).assign(corner=station_corners(city))
        self.sites = pd.concat([given, added], ignore_index=True) if len(added) else given
        self.existing = self.sites["plugs"].to_numpy()
        self._attraction = self.sites.get("attraction_min", pd.Series(0.0, self.sites.index)).fillna(0).to_numpy()
        self.surcharge = (0.0 if self._toll is None else self._toll) - self._attraction
        self._base = vary(system, energy=None)

    def system(self, plugs: Ints, scale: float = 1.0) -> System:
        """The small model with these plugs at the sites, and `scale` times the demand."""
        used = np.flatnonzero(plugs)
        sizes = {"plugs": plugs[used], "toll_min": self.surcharge[used], "attraction_min": None}
        return vary(self._base, travel_min=self.minutes[:, used], demand_per_min=self.demand * scale, **sizes)

    def built(self, design: Design) -> City:
        """The whole city with a design built."""
        city, system, plugs = self.city, self.city.system, self.existing + design
        used, energy = np.flatnonzero(plugs), system.energy
        stations, old = self.sites.assign(plugs=plugs).iloc[used].reset_index(drop=True), len(city.stations)
        assert energy is not None and energy.site_limit_kw is not None
        limit = stations.get("site_limit_kw", pd.Series(np.nan, stations.index)).fillna(
            city.scenario.energy.site_limit_kw or np.inf
        )
        changes: dict[str, Any] = {
            "plugs": plugs[used],
            "toll_min": None if self._toll is None else self._toll[used],
            "attraction_min": self._attraction[used] if self._attraction.any() else None,
            "energy": dataclasses.replace(
                energy, power_kw=np.r_[energy.power_kw, stations["power_kw"][old:]], site_limit_kw=limit.to_numpy()
            ),
        }
        if len(used) > old:
            changes["travel_min"] = network_times(roads_of(city), stations["corner"].to_numpy())
        # The load gave a rate for the stations as they were; more plugs must not bring more demand.
        scenario = changed(city.scenario, {"demand.per_hour": system.demand_per_min.sum() * 60})
        layer = as_layer(stations.drop(columns="corner"))
        return with_tolls(dataclasses.replace(city, system=vary(system, **changes), stations=layer, scenario=scenario))
