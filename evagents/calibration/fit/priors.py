"""What is believed before any measurement. All are assumptions, and docs/fitting.md gives their reasons."""

from __future__ import annotations

from typing import NamedTuple


class Belief(NamedTuple):
    """A normal distribution; for ε and for the scales, of the logarithm around this median."""

    centre: float
    deviation: float


# Models of destination choice weigh a minute of travel at about 0.1 to 0.5, so ε lies between 2 and 10 minutes.
EPSILON_MIN = Belief(4.5, 0.8)
# If drivers choose among plugs, a station of c plugs is c alternatives, and its pull is c times that of one.
SIZE_PULL = Belief(1.0, 0.3)
# Faster plugs are quicker and dearer, so not even the sign is known.
POWER_PULL = Belief(0.0, 0.3)
# Added to the power, at first 1, of the scenario's own weights of demand.
WEIGHT_POWER = Belief(0.0, 0.5)

# The scales, which the data then choose. Each is in units of log pull or log demand.
OWN = Belief(0.5, 0.7)
OWN_FREEDOM = 4.0
"""A station's own attraction follows Student's t, so that one odd station does not sway the rest."""
POWER_CLASS = Belief(0.5, 0.7)
NEIGHBOURHOOD = Belief(0.3, 0.7)
NEIGHBOURHOOD_SPACINGS = 2.5
"""The attraction that stations share with those around them, and its reach."""
SUPPLY = Belief(0.3, 0.7)
"""Demand may be higher where many plugs were built."""
FIELD = {0.0: Belief(0.15, 0.7), 2.5: Belief(0.3, 0.7), 8.0: Belief(0.3, 0.7)}
"""Demand's departures from the scenario's weights, by their reach in station spacings."""
SCATTER = Belief(0.1, 0.7)
"""How a station's use varies from week to week, beyond the chance of counting."""
DRIFT = Belief(0.1, 0.7)
"""How far a station's use wanders for good in four weeks."""

# The plain rule for new stations. The centres are rounded from Scotland's old stations, without any opening.
USE_BY_SIZE = {"ac": Belief(-0.25, 0.15), "dc": Belief(0.0, 0.15)}
"""The slope of the log use per plug in the log of the plugs."""
USE_SCALES = Belief(0.55, 0.5), Belief(0.15, 1.0), Belief(0.35, 0.5), Belief(0.2, 0.5), Belief(0.5, 0.5)
"""The deviations of a station's own log use, of its power class's, and of what it shares over each reach."""

TESTED_WEIGHT = 0.5
"""The model's weight in a forecast if a log's openings or outages have shown how drivers choose."""

MOST_ATTEMPTS = 3.0
"""Requests within reach for each measured charge. At a busy rapid charger in Dundee, 31 to 47 % went on to charge."""
MOST_LOAD = 2.0
"""Of the requests that choose one station. With one plug it then serves a third of them."""
MOST_GUESTS = 0.6
"""Of the DC charges, those of AC drivers who found no plug, where no log shows the mix of groups."""
