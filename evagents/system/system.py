"""The charging system as arrays, validated and immutable. It knows no geography."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evagents.base import limits
from evagents.base.arrays import Floats, Ints, as_floats, require, vector
from evagents.base.errors import InputError, count, finite, number, one_of, whole
from evagents.routing.listed import ListedTimes, listed_from_matrix
from evagents.routing.travel import MatrixTimes, TravelTimes
from evagents.system.groups import Group, checked_groups, fast_stay_min, pooled, request_shares
from evagents.system.operation import Operation, limit_factors, unrestricted
from evagents.system.patience import Patience, as_patience
from evagents.system.usage import Energy, Spread, as_profile, as_spread
from evagents.system.walks import Walks, walks_of

KINDS = ("ac", "dc")
MOST_MOVES = 100
_PER_STATION = "station (column of travel_min)"


@dataclass(frozen=True, eq=False, repr=False)
class System:
    """Corners that request charging, and stations that serve them. All times are minutes.

    As built directly, it has the paper's drivers. `System.from_groups` gives it groups of drivers instead.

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
    move_on, between_min
        How often a driver may leave a full station for another, and the drives between them, stations × stations.
        By default such a drive is taken to pass through the corner that makes it shortest.
    informed_share
        The drivers who see every station's sign. The others see only the station in front of the car.
    size_pull, power_pull
        A station's attraction gains ε·size_pull·log(plugs) + ε·power_pull·log(kW a plug).
    groups, queue_min, failure_min, kind, walk_min, usual_walk_min, stay_factor
        See `from_groups`.
    """

    travel_min: Any
    demand_per_min: Floats
    plugs: Ints
    sojourn_min: float
    epsilon_min: float = 0.5
    toll_min: Floats | None = None
    patience: Patience | None = None
    _: KW_ONLY
    attraction_min: Floats | None = None
    profile: Floats | None = None
    stay: Spread = field(default_factory=Spread)
    energy: Energy | None = None
    move_on: int = 0
    between_min: Floats | None = None
    informed_share: float = 1.0
    size_pull: float = 0.0
    power_pull: float = 0.0
    groups: tuple[Group, ...] = ()
    queue_min: float = 0.0
    failure_min: float = 0.0
    kind: str | None = None
    walk_min: Any = None
    stay_factor: Floats | None = None
    usual_walk_min: float | None = None
    burden_min: Floats | None = None
    """If given, runs cost each need. Per station, what is paid there or shunned, in minutes. Not public."""
    operation: Operation | None = None
    """Time limits, faults, the cap on AC and tariffs. Not public."""
    beyond: tuple[Group, ...] = ()
    """The DC groups of a city without DC plugs, whose needs all end beyond the map. Not public."""
    drive_times: TravelTimes = field(init=False)
    """`travel_min` in the form that solvers and engines query; not public."""

    @classmethod
    def from_groups(
        cls,
        travel_min: Any,
        plugs: ArrayLike,
        groups: Sequence[Group],
        epsilon_min: float = 0.5,
        *,
        queue_min: float = 10.0,
        failure_min: float = 30.0,
        **more: Any,
    ) -> System:
        """A system of one kind of plug, whose groups of drivers share the rule of choice.

        A stay starts at the plug. `demand_per_min`, `sojourn_min` and `profile` describe all the groups together.

        Parameters
        ----------
        queue_min
            P, the mean of a driver's exponential patience in a queue. With 0, nobody queues.
        failure_min
            L, what leaving without a plug costs a driver.
        **more
            The other arguments of `System`, and these:

            kind
                "dc" makes a stay end when the car has its energy, and needs `energy`. "ac" is a label.
            walk_min
                The walk back from each station, corners × stations; inf where it is too far. It adds to the cost.
            usual_walk_min
                The median of the drivers' own longest walks. By default each accepts any walk in `walk_min`.
            stay_factor
                s, by which each station stretches the stays. On DC it follows from the power.
        """
        groups = checked_groups(groups, _fastest_kw(more.get("kind"), more.get("energy")))
        rules = {"epsilon_min": epsilon_min, "queue_min": queue_min, "failure_min": failure_min}
        arguments: dict[str, Any] = {**pooled(groups), **rules, **more}
        return cls(travel_min, plugs=np.asarray(plugs), groups=groups, **arguments)

    def __post_init__(self) -> None:
        self._check_places()
        self._check_drivers()
        if self.groups:
            self._check_groups()
            return
        for name in ("queue_min", "failure_min", "kind", "walk_min", "usual_walk_min", "stay_factor"):
            value = getattr(self, name)
            if value is not None and not (np.isscalar(value) and value == 0):
                raise InputError(f"{name} needs groups of drivers; build the system with System.from_groups.")
        stranded = np.flatnonzero((self.demand_per_min > 0) & np.isinf(self.drive_times.nearest_min))
        if len(stranded):
            raise InputError(
                f"Corner {stranded[0]} has demand and no route to any station ({count(len(stranded), 'corner')} in "
                "all). Give it a finite travel_min, or set its demand_per_min to 0."
            )

    def _check_places(self) -> None:
        given = self.travel_min
        travel = given if isinstance(given, TravelTimes) else _matrix_times("travel_min", given)
        corners, stations = travel.shape
        limits.enforce("Stations", stations, limits.STATIONS, "Study a smaller area, or merge neighbouring stations.")
        demand = vector("demand_per_min", self.demand_per_min, corners, "corner (row of travel_min)")
        plugs = vector("plugs", self.plugs, stations, _PER_STATION)
        require("plugs", plugs, (plugs >= 1) & (plugs < 2**53) & (plugs % 1 == 0), "give whole numbers of 1 or more")
        plugs = plugs.astype(np.int64)
        plugs.flags.writeable = False
        if self.energy is not None and not (isinstance(self.energy, Energy) and len(self.energy.power_kw) == stations):
            raise InputError(f"energy must be an Energy with one power_kw per station, {stations} in all.")
        self.__dict__.update(
            drive_times=travel,
            travel_min=travel.matrix if isinstance(travel, MatrixTimes) else travel,
            demand_per_min=demand,
            plugs=plugs,
        )
        for name in ("toll_min", "attraction_min", "burden_min"):
            if (values := getattr(self, name)) is not None:
                self.__dict__[name] = vector(name, values, stations, _PER_STATION, signed=True)
        if self.between_min is not None:
            self.__dict__["between_min"] = _matrix_times("between_min", self.between_min, (stations, stations)).matrix

    def _check_drivers(self) -> None:
        self.__dict__.update(
            sojourn_min=number("sojourn_min", self.sojourn_min),
            epsilon_min=number("epsilon_min", self.epsilon_min, zero=True),
            patience=as_patience(self.patience),
            profile=None if self.profile is None else as_profile(self.profile),
            stay=as_spread(self.stay),
            move_on=whole("move_on", self.move_on, 0),
            informed_share=number("informed_share", self.informed_share, zero=True),
            size_pull=finite("size_pull", self.size_pull),
            power_pull=finite("power_pull", self.power_pull),
        )
        limits.enforce("move_on", self.move_on, MOST_MOVES, "More than a few moves only add driving.")
        if self.informed_share > 1:
            raise InputError(f"informed_share is {self.informed_share:g}; give a share from 0 to 1.")
        if self.power_pull and self.energy is None:
            raise InputError("power_pull needs the stations' power; give energy=Energy(power_kw).")

    def _check_groups(self) -> None:
        groups, shape = checked_groups(self.groups, _fastest_kw(self.kind, self.energy)), self.drive_times.shape
        together = pooled(groups)
        # On DC the stays follow the plugs, so they may differ from those of the system that this one was made from.
        derived = ["demand_per_min", "profile"] + ["sojourn_min"] * (self.kind != "dc")
        for name in derived:
            if not _same(getattr(self, name), together[name]):
                raise InputError(f"{name} is not that of the groups. Change the groups, and use System.from_groups.")
        self.__dict__.update(
            groups=groups,
            sojourn_min=together["sojourn_min"],
            queue_min=number("queue_min", self.queue_min, zero=True),
            failure_min=number("failure_min", self.failure_min, zero=True),
        )
        if self.queue_min + self.failure_min == 0:
            raise InputError("queue_min and failure_min are both 0, so a full station would cost nothing. Raise one.")
        if self.stay_factor is not None:
            if self.kind == "dc":
                raise InputError('With kind="dc" the stays follow from the power; leave stay_factor out.')
            factor = vector("stay_factor", self.stay_factor, shape[1], _PER_STATION)
            require("stay_factor", factor, factor > 0, "give numbers above 0")
            self.__dict__["stay_factor"] = factor
        if self.usual_walk_min is not None:
            number("usual_walk_min", self.usual_walk_min)
        if self.walk_min is not None and not (isinstance(self.walk_min, ListedTimes) and self.walk_min.shape == shape):
            self.__dict__["walk_min"] = listed_from_matrix(_matrix_times("walk_min", self.walk_min, shape).matrix)

    @property
    def load(self) -> float:
        """Requests × stay ÷ plugs. Above 1, more cars want a plug than there are plugs."""
        return float(self.demand_per_min.sum() * self.sojourn_min / (self.plugs / self.stay_factors).sum())

    # What follows serves the package's other modules, and is no part of the public interface.

    @cached_property
    def drivers(self) -> tuple[Group, ...]:
        """The groups. The paper's drivers are one, called "all"."""
        if self.groups:
            return self.groups
        mean_kwh, spread = (1.0, Spread()) if self.energy is None else (self.energy.mean_kwh, self.energy.spread)
        habits = {"stay": self.stay, "profile": self.profile, "mean_kwh": mean_kwh, "spread": spread}
        return (Group("all", self.demand_per_min, self.sojourn_min, **habits),)  # type: ignore[arg-type]

    @cached_property
    def stay_starts_at_plug(self) -> bool:
        """If not, a car's stay runs while it queues, as in the paper, and it leaves when that ends."""
        return bool(self.groups)

    @property
    def queue_patience_min(self) -> float:
        """P. The paper's drivers queue for as long as they would stay."""
        return self.queue_min if self.stay_starts_at_plug else self.sojourn_min

    @cached_property
    def walks(self) -> Walks | None:
        """The stations within walking reach of each corner; None if drivers do not walk."""
        return None if self.walk_min is None else walks_of(self.drive_times, self.walk_min)

    @cached_property
    def stay_factors(self) -> Floats:
        """s per station: its mean stay over `sojourn_min`. On DC, for a car that has the site to itself."""
        if self.kind != "dc":
            return np.ones(len(self.plugs)) if self.stay_factor is None else self.stay_factor
        assert self.energy is not None and self.energy.site_limit_kw is not None
        power = np.minimum(self.energy.power_kw, self.energy.site_limit_kw)
        return request_shares(self.groups) @ [fast_stay_min(group, power) for group in self.groups] / self.sojourn_min

    @cached_property
    def operated(self) -> Operation:
        """`operation`, or that of stations without any."""
        return self.operation or unrestricted(len(self.plugs))

    @cached_property
    def working_plugs(self) -> Floats:
        """Per station, the mean number of plugs that are not broken."""
        return self.plugs * self.operated.terms["uptime"]

    @cached_property
    def held_factors(self) -> Floats:
        """`stay_factors`, less what time limits cut off. The theory uses these; the paper's has no limits."""
        if not self.stay_starts_at_plug:
            return self.stay_factors
        return self.stay_factors * limit_factors(
            self.operated.terms, self.drivers, self.stay_factors, fast=self.kind == "dc"
        )

    @cached_property
    def plug_cost_min(self) -> Floats:
        """Groups × stations: what a charge adds to the cost of a need, once the driver is there."""
        burden = np.zeros((len(self.drivers), len(self.plugs))) + (0.0 if self.burden_min is None else self.burden_min)
        if self.kind != "dc" or self.burden_min is None:
            return burden
        assert self.energy is not None and self.energy.site_limit_kw is not None
        power = np.minimum(self.energy.power_kw, self.energy.site_limit_kw)
        return burden + [fast_stay_min(group, power) for group in self.drivers]

    def __repr__(self) -> str:
        groups = f"{count(len(self.groups), 'group')}, " if self.groups else ""
        return (
            f"<System: {count(len(self.demand_per_min), 'corner')}, {count(len(self.plugs), 'station')}, "
            f"{count(self.plugs.sum(), 'plug')}, {groups}load {self.load:.2f}>"
        )


def _same(one: Any, other: Any) -> bool:
    if one is None or other is None:
        return one is other
    return np.shape(one) == np.shape(other) and np.allclose(one, other, rtol=1e-9, atol=0)


def _fastest_kw(kind: Any, energy: Any) -> float | None:
    """The power of a DC system's best plug; None for any other system."""
    if kind is None or one_of("kind", kind, KINDS) != "dc":
        return None
    if not isinstance(energy, Energy):
        raise InputError('kind="dc" needs the stations\' power; give energy=Energy(power_kw).')
    return float(energy.power_kw.max())


def _matrix_times(name: str, values: Any, shape: tuple[int, int] | None = None) -> MatrixTimes:
    matrix = as_floats(name, values)
    if matrix.ndim != 2 or not matrix.size or shape not in (None, matrix.shape):
        wanted = "corners × stations" if shape is None else f"shape {shape}"
        raise InputError(f"{name} has shape {matrix.shape}; give a matrix of {wanted}.")
    times = MatrixTimes(matrix)
    if not (times.nearest_min >= 0).all():
        require(name, matrix, matrix >= 0, "give minutes of 0 or more, or inf for no route")
    return times
