"""What a user has changed on the map, as the page sends it."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from evagents.base.errors import InputError, number, one_of, whole
from evagents.city.city import City
from evagents.city.edits import edited
from evagents.city.systems import would_use
from evagents.planning.request import kind_of_power
from evagents.scenario import schema
from evagents.scenario.messages import checked

STATION_KEYS = ("add", "resize", "closed")
_OPERATION = "operation"
DEMAND_KEYS = ("year", "evs", "demand_factor")
MOST_ADDED, MOST_GROWTH = 500, 20
"""More stations, or more times the scenario's demand, would no longer get a quick answer."""


@dataclass(frozen=True)
class Edits:
    """Checked edits: `stations` has keys of [stations] and the keys of [operation], and `demand` at most one key."""

    stations: dict[str, Any]
    demand: dict[str, float]

    @property
    def key(self) -> str:
        """The same for equal edits."""
        return json.dumps(self.as_json(), sort_keys=True)

    def as_json(self) -> dict[str, Any]:
        return self.stations | self.demand

    def demand_only(self) -> Edits:
        """The edits of the baseline: the same drivers, at the scenario's own stations."""
        return Edits({}, self.demand)


def read_edits(data: object) -> Edits:
    """Check the form of edits. Whether they fit the city shows when they are made."""
    if not isinstance(data, Mapping):
        raise InputError('Give the edits as a JSON object, such as {"closed": ["12"]}.')
    for key in data:
        one_of("A key of the edits", key, (*STATION_KEYS, _OPERATION, *DEMAND_KEYS))
    given = {key: value for key, value in data.items() if value is not None}
    stations = {key: given[key] for key in STATION_KEYS if key in given}
    keys = {"stations": stations, _OPERATION: given.get(_OPERATION, {}), "demand": {"load": 1}}
    scenario = checked(schema.Scenario, keys, "The edits")
    section = scenario.stations
    operation = {kind: own for kind, own in scenario.operation.model_dump(exclude_unset=True).items() if own}
    if len(section.add) > MOST_ADDED:
        raise InputError(f"The map takes at most {MOST_ADDED} added stations. Put more in the stations' file.")
    demand = {key: (whole if key == "year" else number)(key, given[key]) for key in DEMAND_KEYS if key in given}
    if len(demand) > 1:
        raise InputError("Give only one of year, evs and demand_factor.")
    stations = section.model_dump(include=set(STATION_KEYS), exclude_defaults=True)
    return Edits(stations | ({_OPERATION: operation} if operation else {}), demand)


def demand_changes(city: City, edits: Edits) -> dict[str, Any]:
    """The dotted keys that give the scenario the demand of these edits."""
    demand = city.scenario.demand
    if "year" in edits.demand:
        if not demand.years:
            raise InputError("The scenario has no EVs by year. Set evs = { 2026 = …, 2030 = … } under [demand].")
        return {"demand.year": edits.demand["year"]}
    if "evs" in edits.demand:
        if city.evs is None:
            raise InputError("The scenario gives no number of EVs. Set evs under [demand], or give a demand_factor.")
        most = MOST_GROWTH * max([city.evs, *(demand.evs_in(year) or 0 for year in demand.years)])
        if not 1 <= edits.demand["evs"] <= most:
            raise InputError(f"Give from 1 to {most:,.0f} EVs. For more, change evs in the scenario.")
        return {"demand.evs": edits.demand["evs"], "demand.year": None}
    if "demand_factor" not in edits.demand:
        return {}
    factor = edits.demand["demand_factor"]
    if not 0.01 <= factor <= MOST_GROWTH:
        raise InputError(f"Give a demand from 1 % to {MOST_GROWTH * 100:,} % of the scenario's.")
    totals = {"demand.load": demand.load, "demand.per_hour": demand.per_hour, "demand.evs": city.evs}
    totals |= {f"groups.{name}.per_hour": keys.per_hour for name, keys in city.scenario.groups.items()}
    return {key: total * factor for key, total in totals.items() if total} | {"demand.year": None}


def operation_changes(edits: Edits) -> dict[str, Any]:
    """The dotted keys of the edits of how the stations are run."""
    kinds = edits.stations.get(_OPERATION, {})
    return {f"{_OPERATION}.{kind}.{key}": value for kind, keys in kinds.items() for key, value in keys.items()}


def with_stations(city: City, edits: Edits) -> City:
    """The city with the edits of its stations."""
    for new in edits.stations.get("add", []):
        kind = new.get("kind") or kind_of_power(new.get("power_kw", 0))
        if not would_use(city, kind):
            raise InputError(f"No group of drivers charges on {kind.upper()}, so nobody would use such a station.")
    stations = {key: value for key, value in edits.stations.items() if key in STATION_KEYS}
    return edited(city, **stations, changes=operation_changes(edits)) if edits.stations else city
