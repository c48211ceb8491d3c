"""A city: its system of arrays, with the geography that the arrays stand for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import pandas as pd

from evagents.base.arrays import Ints
from evagents.base.errors import count
from evagents.inputs.geography import as_layer
from evagents.inputs.roads.roads import Roads
from evagents.scenario.schema import Scenario
from evagents.system.system import System


@dataclass(frozen=True, eq=False, repr=False)
class City:
    """What `load` builds.

    Attributes
    ----------
    system
        The arrays.
    stations
        In the system's order: `id`, `name`, `lon`, `lat`, `plugs`, `power_kw`, the graph `node`, and `snap_m`.
    warnings
        What was dropped, guessed or imputed in the inputs.
    """

    system: System
    stations: gpd.GeoDataFrame
    warnings: list[str]
    scenario: Scenario
    """The checked settings, with every default filled in."""
    input_hashes: dict[str, str]
    _roads: Roads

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
        return as_layer(self._roads.corners.set_index("node")).assign(demand_per_hour=self.system.demand_per_min * 60)

    @cached_property
    def graph(self) -> Any:
        """The roads as an osmnx graph; `travel_time` is in seconds, with `speed_factor` applied."""
        return self._roads.graph()

    def plot(self, ax: Any = None) -> Any:
        """Draw the streets, the demand and the stations; returns the Matplotlib axes."""
        from evagents.city.basemap import plot_city

        title = self.name + (" (invented stations)" if self.scenario.stations.invented else "")
        return plot_city(self._roads, self.system.demand_per_min, self.stations, title, ax)

    def __repr__(self) -> str:
        stations = count(len(self.stations), "invented station" if self.scenario.stations.invented else "station")
        return (
            f"<City {self.name!r}: {count(len(self._roads.corners), 'corner')}, {stations}, "
            f"{count(self.system.plugs.sum(), 'plug')}, load {self.system.load:.2f}>"
        )


def roads_of(city: City) -> Roads:
    """The city's roads, for the package's own use."""
    return city._roads


def station_corners(city: City) -> Ints:
    """The position of each station's corner."""
    return pd.Index(city._roads.corners["node"]).get_indexer(city.stations["node"])
