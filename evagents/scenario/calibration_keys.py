"""The keys under [calibration]: what the user knows of a log's history, and what `calibrate` found."""

from __future__ import annotations

import datetime as dt
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, model_validator

from evagents.base.arrays import Floats, Ints
from evagents.scenario.fields import Id, NonNegative, Positive, Section, TableSection
from evagents.scenario.forecast_keys import CURRENTS, Current, NewUse, PowerClass

POWER_CLASSES = ("3.7 kW", "7 kW", "11 kW", "22 kW", "50 kW", "150 kW", "300 kW")
_CLASS_LIMITS_KW = (5, 9, 15, 30, 75, 200)
_EARTH_M, _FASTEST_AC_KW = 6_371_000.0, 43.0


def power_class(power_kw: ArrayLike) -> Ints:
    """The position in `POWER_CLASSES` of plugs of these powers."""
    return np.searchsorted(_CLASS_LIMITS_KW, np.asarray(power_kw, dtype=float))


def metres_between(places: ArrayLike, centres: ArrayLike) -> Floats:
    """Places × centres, both as rows of lon and lat."""
    here, there = (np.radians(np.asarray(points, dtype=float).reshape(-1, 2)) for points in (places, centres))
    east = (here[:, None, 0] - there[:, 0] + np.pi) % (2 * np.pi) - np.pi
    return _EARTH_M * np.hypot(east * np.cos(there[:, 1]), here[:, None, 1] - there[:, 1])


def bumps(places: ArrayLike, centres: ArrayLike, reach_m: float) -> Floats:
    """Places × centres: 1 at a centre, and 1/e at `reach_m` from it."""
    return np.exp(-((metres_between(places, centres) / reach_m) ** 2))


def _local_time(value: Any) -> str:
    try:
        moment = dt.datetime.fromisoformat(str(value).strip() if isinstance(value, str | dt.date) else "")
    except ValueError:
        raise ValueError("give a date such as 2024-04-06, or a time such as 2024-04-06T09:30:00") from None
    if moment.tzinfo is not None:
        raise ValueError("give the local time, without Z or an offset")
    if not 1900 <= moment.year <= 2200:
        raise ValueError("give a year between 1900 and 2200")
    return moment.isoformat(timespec="seconds")


Moment = Annotated[str, BeforeValidator(_local_time)]
Interval = Annotated[list[float], Field(min_length=2, max_length=2)]


class Gap(Section):
    start: Moment
    end: Moment

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must come after start; a date alone means the midnight at which that day begins")
        return self


class Outage(Gap):
    station: Id


class Neighbourhood(Section):
    lon: float
    lat: float
    attraction_min: float


class KindFit(Section):
    """What the fit of one kind of plug says about a station that it has not seen."""

    spread: NonNegative
    """The standard deviation of the log of its pull, at the typical size and power."""
    size_spread: NonNegative = 0.0
    power_spread: NonNegative = 0.0
    """What each unit of log size or log power beyond the typical adds to that."""
    class_spread: NonNegative = 0.0
    """What a power class without any measured station adds."""
    typical_plugs: Positive = 1.0
    typical_kw: Positive = 11.0
    attraction_min: dict[PowerClass, float] = {}
    """The level of each power class that was measured."""
    neighbourhoods: list[Neighbourhood] = []
    neighbourhood_m: Positive = 1000.0
    """The attraction that stations share with those around them, as a sum of `bumps`."""
    epsilon_min: Interval | None = None
    size_pull: Interval | None = None
    power_pull: Interval | None = None
    """80 % ranges, for the reader."""


class EventColumns(Section):
    station: str | None = None
    start: str | None = None
    end: str | None = None
    event: str | None = None


class Calibration(TableSection):
    columns: EventColumns = EventColumns()
    opened: dict[str, Moment] = {}
    closed: dict[str, Moment] = {}
    outages: list[Outage] = []
    gaps: list[Gap] = []
    detect: bool = True
    match: Literal["charges", "utilisation"] | None = None
    keep: list[Literal["epsilon_min", "size_pull", "power_pull"]] = []
    fit: dict[Literal["all", "ac", "dc"], KindFit] = {}
    new: dict[Current, NewUse] = {}

    def fit_of(self, kind: str) -> KindFit | None:
        """The fit of "ac", "dc" or "all" plugs, if they were calibrated."""
        return next((fit for name, fit in self.fit.items() if name == kind), None)

    def uptime_of(self, site: str, kind: str) -> float | None:
        """The measured share of the time in which a site's "ac", "dc" or "all" plugs worked, if totals gave it."""
        stations = (old for current, use in self.new.items() if kind in (current, "all") for old in use.stations)
        return next((old.uptime for old in stations if old.id == site), None)

    def expected_attraction_min(self, kind: str, power_kw: ArrayLike, lonlat: ArrayLike | None = None) -> Floats:
        """About the attraction that established new stations get, without aiming each at its own forecast."""
        ac, dc = (use.candidate_min if (use := self.new.get(current)) else 0.0 for current in CURRENTS)
        is_dc = np.asarray(power_kw, dtype=float) > _FASTEST_AC_KW if kind == "all" else kind == "dc"
        return self.usual_attraction_min(kind, power_kw, lonlat) + np.where(is_dc, dc, ac)

    def usual_attraction_min(self, kind: str, power_kw: ArrayLike, lonlat: ArrayLike | None = None) -> Floats:
        """The attraction of these stations' power class and neighbourhood."""
        fit = self.fit_of(kind) or KindFit(spread=0.0)
        levels: dict[str, float] = dict(fit.attraction_min.items())
        attraction = np.array([levels.get(name, 0.0) for name in POWER_CLASSES])[power_class(power_kw)]
        if lonlat is None or not fit.neighbourhoods:
            return attraction
        centres = np.array([(centre.lon, centre.lat, centre.attraction_min) for centre in fit.neighbourhoods])
        return attraction + bumps(lonlat, centres[:, :2], fit.neighbourhood_m) @ centres[:, 2]
