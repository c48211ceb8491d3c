"""What the live map says of a station that the user has added."""

from __future__ import annotations

import numpy as np

from evagents.analysis.ranges import use_range
from evagents.base.arrays import Bools, Floats
from evagents.city.city import City


def new_station_use(city: City, added: Bools, measured: dict[str, Floats]) -> dict[str, Floats]:
    """Further columns for the `added` stations, given the agents' figures for all: a calibration's range, if any."""
    charges = measured["charges_per_day"]
    factors = use_range(city, np.arange(len(added)), charges, measured["utilisation"])
    ends = zip(("low", "high"), factors or (), strict=False)
    return {f"range_{end}": np.where(added, factor * charges, np.nan) for end, factor in ends}
