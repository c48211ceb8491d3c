"""The keys under [calibration.new]: what a calibration expects of a station that is built after it."""

from __future__ import annotations

from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from evagents.base.arrays import Floats
from evagents.scenario.fields import Id, NonNegative, Positive, Section

Current = Literal["ac", "dc"]
PowerClass = Literal["3.7 kW", "7 kW", "11 kW", "22 kW", "50 kW", "150 kW", "300 kW"]
CURRENTS: tuple[Current, Current] = ("ac", "dc")
ESTABLISHED_MONTHS = 18.0
"""Use grows up to this age. The openings that the growth was measured on are no older."""
REACHES_M = (400.0, 3000.0, 100_000.0)
"""Stations are alike in use within a car park, a town and a region; the likeness falls to 1/e at these distances."""


class Openings(Section):
    """How new stations' use compares with that of old ones in their place."""

    first: Annotated[float, Field(ge=-10, le=10)]
    """The log of the median ratio, at the opening."""
    growth_per_month: Annotated[float, Field(ge=-1, le=1)]
    simulated_weight: Annotated[float, Field(ge=0, le=1)]
    """The model's weight beside the plain rule's, in the logarithm."""
    low: Annotated[float, Field(gt=0, lt=1)]
    high: Annotated[float, Field(gt=1)]
    mean: Positive
    """The ends of the 80 % range, and the expected use, as multiples of the median."""
    shared_spread: NonNegative
    """The deviation of the part of the log error that a city's new stations share."""

    def log_ratio(self, age_months: ArrayLike) -> Floats:
        """The log of the median ratio at these ages; NaN stands for an established station."""
        return self.first + self.growth_per_month * np.fmin(np.asarray(age_months, dtype=float), ESTABLISHED_MONTHS)


_RANGE = {"low": 0.184, "high": 2.783, "mean": 1.038, "shared_spread": 0.235}
_BOTH = {"growth_per_month": 0.016, "simulated_weight": 0.157, **_RANGE}
SCOTLAND: dict[Current, Openings] = {"ac": Openings(first=-0.865, **_BOTH), "dc": Openings(first=0.006, **_BOTH)}
"""From 102 openings in ChargePlace Scotland's monthly reports, 2023 to 2024. benchmarks/forecasts.py prints them."""


class OldStation(Section):
    """A station that existed when the city was measured. `id` is its site's."""

    id: Id
    lon: float
    lat: float
    charges_per_day: NonNegative | None = None
    """While it worked."""
    uptime: Annotated[float, Field(ge=0, le=1)] | None = None
    age_months: NonNegative | None = None
    """When it was measured, if its opening is known."""
    weight: float = 0.0
    """What it adds to the rule's log use around it, for each unit of likeness."""


class NewUse(Section):
    """The plain rule for the log of an old station's charges a day, and how a new one differs."""

    openings: Openings
    level: float
    size_power: float
    classes: dict[PowerClass, float] = {}
    spreads: Annotated[list[NonNegative], Field(min_length=len(REACHES_M), max_length=len(REACHES_M))]
    """The deviation of the log use that stations share over each of REACHES_M."""
    stations: list[OldStation]
    candidate_min: float = 0.0
    """What aiming at its forecast typically adds to a new station's attraction."""


def likeness(metres: Floats, spreads: ArrayLike) -> Floats:
    """The covariance of the log use of stations so far apart."""
    parts = zip(np.asarray(spreads, dtype=float), REACHES_M, strict=True)
    return np.sum([spread**2 * np.exp(-metres / reach_m) for spread, reach_m in parts], axis=0)
