"""A city: its system of arrays, with the geography that the arrays stand for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from evagents.base.arrays import Floats, Ints
from evagents.base.errors import count
from evagents.city.districts import Districts
from evagents.city.inputs import Inputs
from evagents.inputs.geography import as_layer
from evagents.inputs.roads.roads import Roads
from evagents.scenario.schema import Scenario
from evagents.system.joint import AnySystem, parts_of
from evagents.system.system import System


@dataclass(frozen=True, eq=False, repr=False)
class City:
    """What `load` builds.

    Attributes
    ----------
    system
        The arrays. With groups on both AC and DC plugs it joins the two `systems`.
    stations
        In the system's order: `id`, `name`, `lon`, `lat`, `plugs`, `power_kw`, the graph `node`, and `snap_m`. With
        groups there is a row per `site` and `kind`, AC rows first.
    warnings
        What was dropped, guessed or imputed in the inputs.
    districts
        None, or the districts: their `table`, and the one that each corner lies in (`of_corner`).
    """

    system: AnySystem
    stations: gpd.GeoDataFrame
    warnings: list[str]
    scenario: Scenario
    """The checked settings, with the defaults filled in, but for those that depend on a group or its kind."""
    input_hashes: dict[str, str]
    _inputs: Inputs
    districts: Districts | None = None

    @property
    def systems(self) -> dict[str, System]:
        """The system of each kind of plug, "ac" and "dc"; without groups there is one, "all"."""
        return parts_of(self.system)

    @property
    def evs(self) -> float | None:
        """The electric cars on the whole map in the scenario's year, if it gives `evs`."""
        return self.scenario.demand.evs_in(self.scenario.demand.year)

    @property
    def input_paths(self) -> dict[str, Path]:
        """The files that the city was built from, by role."""
        return dict(self._inputs.paths)

    @property
    def name(self) -> str:
        """The scenario's name."""
        return self.scenario.name

    @property
    def demand_basis(self) -> str:
        """ "calibrated" if the demand was fitted to measurements, else "assumed"."""
        return "calibrated" if self.scenario.demand.calibrated else "assumed"

    @cached_property
    def corners(self) -> gpd.GeoDataFrame:
        """In the system's order and indexed by graph node, with `demand_per_hour`."""
        corners = roads_of(self).corners.set_index("node")
        return as_layer(corners).assign(demand_per_hour=self.system.demand_per_min * 60)

    @cached_property
    def graph(self) -> Any:
        """The roads as an osmnx graph; `travel_time` is in seconds, with `speed_factor` applied."""
        return roads_of(self).graph()

    def plot(self, ax: Any = None) -> Any:
        """Draw the streets, the demand and the stations; returns the Matplotlib axes."""
        from evagents.city.basemap import plot_city

        title = self.name + (" (invented stations)" if self.scenario.stations.invented else "")
        return plot_city(roads_of(self), self.system.demand_per_min, self.stations, title, ax)

    def __repr__(self) -> str:
        stations = count(len(self.stations), "invented station" if self.scenario.stations.invented else "station")
        return (
            f"<City {self.name!r}: {count(len(roads_of(self).corners), 'corner')}, {stations}, "
            f"{count(self.system.plugs.sum(), 'plug')}, load {self.system.load:.2f}>"
        )


def roads_of(city: City) -> Roads:
    """The city's roads, for the package's own use."""
    return city._inputs.roads


def kinded_stations(city: City) -> pd.DataFrame:
    """`city.stations` with the `site` and `kind` that the paper's drivers' table leaves out."""
    table = city.stations
    return table if "site" in table else table.assign(site=table["id"], kind="all")


def station_keys(city: City) -> list[tuple[str, str]]:
    """Each station's site and kind. Unlike its id, they stay the same when the site gains the other kind."""
    table = kinded_stations(city)
    return list(zip(table["site"], table["kind"], strict=True))


def takes_any_plug(city: City) -> bool:
    """Whether the drivers do not tell AC from DC."""
    return "all" in city.systems


def system_kind(city: City, kind: str) -> str:
    """The key in `city.systems` under which a plug of this kind would stand."""
    return "all" if takes_any_plug(city) else kind


def plug_kw(city: City) -> Floats:
    """The power of a plug at each station, with the defaults where it is unknown."""
    return np.concatenate([part.energy.power_kw for part in city.systems.values() if part.energy is not None])


def station_corners(city: City) -> Ints:
    """The position of each station's corner."""
    return pd.Index(roads_of(city).corners["node"]).get_indexer(city.stations["node"])


def inputs_of(city: City) -> Inputs:
    """What was read from the city's files, for the package's own use."""
    return city._inputs


def counted(city: City) -> np.ndarray:
    """Which corners count in results and plans: those in the user's own districts, or all."""
    if city.districts is None:
        return np.ones(len(roads_of(city).corners), dtype=bool)
    return np.append(city.districts.table["ours"].to_numpy(), False)[city.districts.of_corner]


def evs_by_corner(city: City) -> Floats | None:
    """The scenario's EVs, spread by the weights under [demand]."""
    weight = city._inputs.weights["all"]
    return None if city.evs is None else city.evs * weight / weight.sum()


def district_names(city: City, district: Ints) -> np.ndarray:
    """The names of these rows of the city's districts; "" for −1."""
    assert city.districts is not None
    return np.append(city.districts.table["name"].to_numpy(dtype=object), "")[district]
