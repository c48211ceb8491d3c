"""Planning the first DC plugs of a city: a stand-in station gives its DC drivers a system to be planned in."""

from __future__ import annotations

import pandas as pd

from evagents.city.city import City, system_kind
from evagents.city.edits import edited
from evagents.city.systems import would_use

_STAND_IN = "stand-in for DC"


def with_dc(city: City) -> City:
    """The city, with a stand-in DC station if it has none that its drivers would use."""
    if system_kind(city, "dc") in city.systems or not would_use(city, "dc") or city.scenario.roads.travel_times:
        return city
    lon, lat = city.stations[["lon", "lat"]].iloc[0]
    return edited(city, add=[{"id": _STAND_IN, "lon": lon, "lat": lat, "plugs": 1, "kind": "dc", "power_kw": 150}])


def without_stand_in(options: pd.DataFrame) -> pd.DataFrame:
    """A table of options without that station, and without those beside it."""
    return options[~options["id"].str.endswith(_STAND_IN)].reset_index(drop=True)
