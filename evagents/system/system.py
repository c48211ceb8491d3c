"""The charging system as arrays, validated and immutable. It knows no geography."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from evagents.base import limits
from evagents.base.arrays import Floats, Ints, as_floats, require, vector
from evagents.base.errors import InputError, count, number
from evagents.routing.travel import MatrixTimes, TravelTimes
from evagents.system.patience import Patience, as_patience
from evagents.system.usage import Energy, Spread, as_profile, as_spread


@dataclass(frozen=True, eq=False, repr=False)
class System:
    """Corners that request charging, and stations that serve them. All times are minutes.

    Parameters
    ----------
    travel_min
        κ, corners × stations; inf means no route.
    demand_per_min
        r, mean requests a minute at each corner.
    plugs
        c, the cars that each station charges at once.
    sojourn_min
        T, the mean stay. A car leaves when its stay ends, charged or not.
    epsilon_min
        ε, the noise in the choice; 0 means always the quickest station.
    toll_min
        A price per station, in minutes. It sways drivers and is no social cost.
    patience
        Makes demand elastic: `UniformPatience`, `ExponentialPatience` or a continuous SciPy distribution.
    attraction_min
        Extra minutes that drivers will spend to use each station; negative if they shun it.
    profile
        Relative demand in each hour of a day (24) or of a week (168). Minute 0 is Monday 00:00.
    stay
        How stays vary around their mean: a `Spread`, or the name of its kind.
    energy
        Power and energy; without it agents report no kWh.
    """

    travel_min: Any
    demand_per_min: Floats
    plugs: Ints
    sojourn_min: float
    epsilon_min: float = 0.5
    toll_min: Floats | None = None
    patience: Patience | None = None
    attraction_min: Floats | None = field(default=None, kw_only=True)
    profile: Floats | None = field(default=None, kw_only=True)
    stay: Spread = field(default_factory=Spread, kw_only=True)
    energy: Energy | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        travel = self.travel_min if isinstance(self.travel_min, TravelTimes) else _matrix_times(self.travel_min)
        corners, stations = travel.shape
        limits.enforce("Stations", stations, limits.STATIONS, "Study a smaller area, or merge neighbouring stations.")
        demand = vector("demand_per_min", self.demand_per_min, corners, "corner (row of travel_min)")
        stranded = np.flatnonzero((demand > 0) & np.isinf(travel.nearest_min))
        if len(stranded):
            raise InputError(
                f"Corner {stranded[0]} has demand and no route to any station ({count(len(stranded), 'corner')} in "
                "all). Give it a finite travel_min, or set its demand_per_min to 0."
            )
        per = "station (column of travel_min)"
        plugs = vector("plugs", self.plugs, stations, per)
        require("plugs", plugs, (plugs >= 1) & (plugs < 2**53) & (plugs % 1 == 0), "give whole numbers of 1 or more")
        if self.energy is not None and not (isinstance(self.energy, Energy) and len(self.energy.power_kw) == stations):
            raise InputError(f"energy must be an Energy with one power_kw per station, {stations} in all.")
        checked: dict[str, Any] = {
            "_travel": travel,
            "travel_min": travel.matrix if isinstance(travel, MatrixTimes) else travel,
            "demand_per_min": demand,
            "plugs": plugs.astype(np.int64),
            "sojourn_min": number("sojourn_min", self.sojourn_min),
            "epsilon_min": number("epsilon_min", self.epsilon_min, zero=True),
            "patience": as_patience(self.patience),
            "profile": None if self.profile is None else as_profile(self.profile),
            "stay": as_spread(self.stay),
        }
        checked["plugs"].flags.writeable = False
        for name in ("toll_min", "attraction_min"):
            given = getattr(self, name)
            checked[name] = None if given is None else vector(name, given, stations, per, signed=True)
        self.__dict__.update(checked)

    @property
    def load(self) -> float:
        """Requests × stay ÷ plugs. Above 1, more cars want a plug than there are plugs."""
        return float(self.demand_per_min.sum() * self.sojourn_min / self.plugs.sum())

    def __repr__(self) -> str:
        return (
            f"<System: {count(len(self.demand_per_min), 'corner')}, {count(len(self.plugs), 'station')}, "
            f"{count(self.plugs.sum(), 'plug')}, load {self.load:.2f}>"
        )


def _matrix_times(values: Any) -> MatrixTimes:
    matrix = as_floats("travel_min", values)
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"travel_min has shape {matrix.shape}; give a matrix of corners × stations.")
    times = MatrixTimes(matrix)
    if not (times.nearest_min >= 0).all():
        require("travel_min", matrix, matrix >= 0, "give minutes of 0 or more, or inf for no route")
    return times


def travel_times(system: System) -> TravelTimes:
    """The system's κ in the form that solvers and engines query."""
    if not isinstance(system, System):
        raise InputError(f"Expected a System, not {type(system).__name__}. For a city, pass city.system.")
    return system.__dict__["_travel"]


def surcharge(system: System) -> Floats:
    """What each station costs a driver besides driving and waiting: its toll less its attraction."""
    toll = np.zeros(len(system.plugs)) if system.toll_min is None else system.toll_min
    return toll - (0.0 if system.attraction_min is None else system.attraction_min)


def vary(system: System, **changes: Any) -> System:
    """A changed copy that shares the travel times and the tables derived from them."""
    return dataclasses.replace(system, **{"travel_min": travel_times(system), **changes})


def keep_stations(system: System, stations: Ints, **changes: Any) -> System:
    """A copy with these stations only, and the same demand."""
    kept: dict[str, Any] = {"travel_min": travel_times(system).select(stations)}
    for name in ("plugs", "toll_min", "attraction_min"):
        values = getattr(system, name)
        kept[name] = None if values is None else values[stations]
    if (energy := system.energy) is not None and energy.site_limit_kw is not None:
        power, limit = energy.power_kw[stations], energy.site_limit_kw[stations]
        kept["energy"] = dataclasses.replace(energy, power_kw=power, site_limit_kw=limit)
    return vary(system, **{**kept, **changes})
