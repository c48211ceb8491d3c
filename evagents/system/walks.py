"""The walk back from a station, and the drive that goes with it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from evagents.base.arrays import Floats
from evagents.routing.listed import ListedTimes
from evagents.routing.travel import TravelTimes

WALK_SIGMA = 0.6
"""The standard deviation of the logarithm of the drivers' longest walks."""


def longest_walks(usual_min: float, normal: Floats) -> Floats:
    """The longest walks of drivers who lie so many standard deviations from the median."""
    return usual_min * np.exp(WALK_SIGMA * normal)


def share_walking(usual_min: float, minutes: Floats) -> Floats:
    """The share of drivers who would walk so far."""
    from scipy.special import ndtr

    return ndtr(-np.log(np.maximum(minutes, 1e-9) / usual_min) / WALK_SIGMA)


class Walks(NamedTuple):
    """The pairs of corner and station that can be both driven and walked."""

    cost: ListedTimes
    """Drive plus walk, which is what such drivers weigh."""
    drive_min: Floats
    walk_min: Floats
    """Its two parts, in the order of the pairs."""


def walks_of(drives: TravelTimes, walks: ListedTimes) -> Walks:
    """Join the walks with their drives, once for all the systems that share both."""
    with walks.lock:
        known = walks.memo.get("walks")
        if known is None or known[0] is not drives:
            drive = drives.at(walks.corner, walks.station)
            routed = np.isfinite(drive)
            drive, walk = drive[routed], walks.minutes[routed]
            cost = ListedTimes(walks.shape, walks.corner[routed], walks.station[routed], drive + walk)
            known = walks.memo["walks"] = drives, Walks(cost, drive, walk)
    return known[1]
