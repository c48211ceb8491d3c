"""Changed copies of a city, built from what is in memory."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evagents.base.arrays import Floats, vector
from evagents.base.errors import InputError, one_of
from evagents.city.build import assemble
from evagents.city.city import City, inputs_of, station_keys
from evagents.city.drivers import DAY_MIN, public_kwh_per_day
from evagents.city.inputs import Inputs, needs_reading, weight_sources
from evagents.city.load import with_tolls
from evagents.city.stations import as_given
from evagents.city.tariffs import price_factors
from evagents.scenario import schema
from evagents.scenario.messages import checked
from evagents.scenario.presets import kinds_of
from evagents.scenario.read import changed
from evagents.system.groups import Group
from evagents.system.joint import beyond_of

__all__ = ["demand_by_group", "edited", "needs_reading", "refitted", "totals_for"]


def edited(
    city: City,
    add: Iterable[Mapping[str, Any]] = (),
    resize: Mapping[str, int] | None = None,
    closed: Iterable[str] = (),
    changes: Mapping[str, Any] | None = None,
    ages: Mapping[str, float] | None = None,
) -> City:
    """The city with more edits of its stations, as under [stations], and other values for some dotted keys.

    No file is read. Unless `changes` say otherwise, it has the same drivers and is measured for as long.
    """
    edits = {"add": _listed(add), "resize": {} if resize is None else resize, "closed": _listed(closed)}
    new: schema.Stations = checked(schema.Scenario, {"stations": edits, "demand": {"load": 1}}, "The edits").stations
    scenario = _changed(city, changes or {})
    old = scenario.stations
    # A later size for a station must come after an earlier one for its site.
    resized = {key: plugs for key, plugs in old.resize.items() if key not in new.resize} | new.resize
    closing = list(dict.fromkeys(old.closed + new.closed))
    piled: dict[str, object] = {"add": old.add + new.add, "resize": resized, "closed": closing}
    piled["ages"] = old.ages | dict(ages or {})
    return _rebuilt(city, scenario.model_copy(update={"stations": old.model_copy(update=piled)}), inputs_of(city))


def refitted(
    city: City,
    demand: Mapping[str, ArrayLike] | None = None,
    attraction_min: ArrayLike | None = None,
    changes: Mapping[str, Any] | None = None,
) -> City:
    """The city with other demand or attractions, which later edits keep.

    Parameters
    ----------
    demand
        Requests a minute at each corner, by group; "all" without groups. The scenario's totals follow.
    attraction_min
        One per station; NaN leaves a station's as it would be without a fit.
    changes
        Other values for some dotted keys, which are set first.
    """
    if changes:
        city = edited(city, changes=changes)
    inputs, totals = inputs_of(city), {}
    if attraction_min is not None:
        is_open = np.isnan(np.asarray(attraction_min, dtype=float))
        values = vector(
            "attraction_min", np.where(is_open, 0, attraction_min), len(city.stations), "station", signed=True
        )
        fitted = inputs.fitted_attraction | dict(
            zip(station_keys(city), np.where(is_open, np.nan, values), strict=True)
        )
        inputs = dataclasses.replace(inputs, fitted_attraction=fitted)
    if demand is not None:
        rates = demand_by_group(city)
        for name, given in demand.items():
            corners = len(rates[one_of("group", name, rates)])
            rates[name] = vector(f"The demand of {name}", given, corners, "corner")
        weights = {name: rates[name] for name in demand if rates[name].any()}
        inputs = dataclasses.replace(inputs, fitted=inputs.fitted | weights)
        totals = totals_for(city, {name: float(values.sum()) for name, values in rates.items()})
    return _rebuilt(city, _changed(city, totals), inputs)


def demand_by_group(city: City) -> dict[str, Floats]:
    """Requests a minute at each corner, by group; "all" without groups."""
    return {group.name: group.demand_per_min for group in _every_group(city)}


def at_usual_prices(city: City, rates: Mapping[str, float] | None = None) -> dict[str, float]:
    """The groups' requests a minute, or these `rates`, as a scenario states them: before its tariffs act on them."""
    scenario = city.scenario
    factors = price_factors(scenario, as_given(inputs_of(city).sites, by_kind=bool(scenario.groups)), [])
    rates = rates or {name: float(demand.sum()) for name, demand in demand_by_group(city).items()}
    return {name: rate / factors.get(kinds_of(scenario).get(name, "all"), 1.0) for name, rate in rates.items()}


def _every_group(city: City) -> tuple[Group, ...]:
    return *city.system.drivers, *beyond_of(city.system)


def totals_for(city: City, rates: Mapping[str, float]) -> dict[str, float]:
    """The changes that give the city's groups these requests a minute. A number of EVs stays, so it can still grow."""
    scenario, demand = city.scenario, city.scenario.demand
    if not any(rates.values()):
        raise InputError("The demand is 0 everywhere, so nobody would come.")
    rates, kwh = at_usual_prices(city, rates), {group.name: group.mean_kwh for group in _every_group(city)}
    own = [name for name, keys in scenario.groups.items() if keys.per_hour is not None]
    energy = {name: rate * kwh[name] * DAY_MIN for name, rate in rates.items() if name not in own}
    total_kwh = sum(energy.values())
    changes = {f"groups.{name}.per_hour": rates[name] * 60 for name in (own if total_kwh else rates)}
    if not total_kwh:
        return changes
    changes |= {f"groups.{name}.share": energy[name] / total_kwh for name in energy if name in scenario.groups}
    if (present_kwh := public_kwh_per_day(demand)) is None:
        return changes | {"demand.per_hour": sum(rates.values()) * 60}
    # Where cars from elsewhere take more than all the city's own could, the excess shows as distance.
    public = demand.public_share * total_kwh / present_kwh
    return changes | {"demand.public_share": min(public, 1.0), "demand.km_per_day": demand.km_per_day * max(public, 1)}


def _listed(values: Any) -> Any:
    """Any collection as a list; anything else is left for the schema to refuse."""
    if values is None:
        return []
    return list(values) if isinstance(values, list | tuple | set | np.ndarray) or hasattr(values, "tolist") else values


def _changed(city: City, changes: Mapping[str, Any]) -> schema.Scenario:
    """The city's scenario with the changes. Defaults that depend on other keys are worked out again."""
    unset = []
    for dotted, value in inputs_of(city).filled.items():
        section, key = dotted.split(".")
        if getattr(getattr(city.scenario, section), key) == value and dotted != "simulation.hours":
            unset.append(dotted)
    scenario = changed(city.scenario, {**{key: None for key in unset if key not in changes}, **changes})
    if section_read := needs_reading(city.scenario, scenario):
        raise InputError(f"That change under [{section_read}] needs its file read again; load the scenario with it.")
    return scenario


def _rebuilt(city: City, scenario: schema.Scenario, inputs: Inputs) -> City:
    weights = {name: inputs.weights[name] for name in weight_sources(scenario)}
    return with_tolls(assemble(scenario, dataclasses.replace(inputs, weights=weights), like=city))
