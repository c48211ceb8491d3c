"""A city's system of each kind of plug: its drivers, their rules, and their routes to the stations."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from evagents.base import limits
from evagents.base.arrays import Floats, Ints
from evagents.base.errors import InputError, count
from evagents.city import stations as design
from evagents.city.city import City, counted, station_corners, system_kind
from evagents.city.drivers import group_rates, grouped_drivers, paper_drivers, paper_rate, patience_of
from evagents.city.inputs import Inputs
from evagents.city.operation import operation_of, premium_min
from evagents.city.placing import placed
from evagents.city.routes import network_times, times_between
from evagents.city.tariffs import price_factors
from evagents.routing.travel import MatrixTimes, TravelTimes
from evagents.scenario import schema
from evagents.scenario.presets import PRESETS, Rule, choice_of, kinds_of
from evagents.system.groups import Group, as_guest, fast_stay_min
from evagents.system.joint import AnySystem, JointSystem, station_slices
from evagents.system.system import KINDS, System
from evagents.system.usage import Energy
from evagents.system.walks import share_walking

_SLOWEST_DRIVE_KMH = 10.0
_SYSTEM_FIELDS = {field.name for field in dataclasses.fields(System)}


def kinds_in_use(scenario: schema.Scenario, rows: pd.DataFrame | None = None) -> list[str]:
    """The kinds of plug that the drivers use."""
    used = {*kinds_of(scenario).values(), *("dc" for keys in scenario.groups.values() if keys.otherwise == "fast")}
    return [kind for kind in KINDS if kind in used] or ["all"]


def would_use(city: City, kind: str) -> bool:
    """Whether the city's drivers would use a plug of this kind, even if it has none."""
    return system_kind(city, kind) in kinds_in_use(city.scenario)


def build_system(
    scenario: schema.Scenario,
    inputs: Inputs,
    given: pd.DataFrame,
    stations: pd.DataFrame,
    like: City | None,
    notes: list[str],
) -> AnySystem:
    """The system of the open `stations`. It takes what travel times it can from `like`."""
    limits.enforce(
        "Stations", len(stations), limits.STATIONS, "Study a smaller area (bbox), or fewer stations (min_power_kw)."
    )
    groups = _drivers(scenario, inputs, given, stations, notes)
    going = [group for group in groups.get("ac", []) if group.otherwise == "fast"]
    beyond = [] if (stations["kind"] == "dc").any() else groups.pop("dc", [])
    if (stations["kind"] == "dc").any():
        groups["dc"] = [*groups.get("dc", []), *(as_guest(group, PRESETS["fast"].car_kw) for group in going)]
    elif going or beyond:
        names = " and ".join(f'"{group.name}"' for group in (*going, *beyond))
        notes.append(f"No station has DC plugs, so the drivers of {names} who need one charge beyond the map.")
    parts = {
        kind: _system(scenario, inputs, kind, own, groups[kind], like, beyond=tuple(beyond))
        for kind, own in stations.groupby("kind", sort=False)
    }
    return JointSystem(parts, pd.factorize(stations["site"])[0]) if len(parts) > 1 else next(iter(parts.values()))


def burden_min(
    scenario: schema.Scenario, sites: pd.DataFrame, attraction_min: Floats, toll_min: Floats, premium: Floats | float
) -> Floats | None:
    """If needs are costed: each station's price and tariff above the lowest, and the minutes by which drivers shun it.

    The lowest price is that of the `sites` as given, so that no edit changes what the other stations cost. Optimal
    tolls only move money about, and do not count.
    """
    if scenario.costs.per != "need":
        return None
    section, shunned = scenario.tolls, np.maximum(-np.nan_to_num(attraction_min), 0) + premium
    if section.optimal or section.value_of_time_per_hour is None:
        return shunned
    unlisted = sites[~sites["id"].isin(section.prices)]
    given = unlisted.filter(["price", "ac_price", "dc_price"]).min(axis=1).fillna(0.0)
    return shunned + toll_min - min([*given, *section.prices.values()]) * 60 / section.value_of_time_per_hour


def require_plugs(scenario: schema.Scenario, stations: pd.DataFrame, rows: pd.DataFrame) -> None:
    """Refuse a group without a station of its kind."""
    kinds = kinds_of(scenario)
    may_lack = "dc" if scenario.drivers.without_dc == "beyond" and "ac" in kinds.values() else None
    for name, kind in kinds.items():
        if kind != may_lack and not (stations["kind"] == kind).any():
            closed = (rows["kind"] == kind).any()
            found = f"every {kind.upper()} station is closed" if closed else f"no station has {kind.upper()} plugs"
            advice = "Leave one open" if closed else 'Give the stations a "kind" or their power, add one with add = […]'
            if not closed and (scenario.stations.min_power_kw or scenario.stations.max_power_kw):
                found, advice = f"{found} within min_power_kw and max_power_kw", "Widen that range"
            raise InputError(f'Group "{name}" charges on {kind.upper()}, and {found}. {advice}, or remove the group.')


def _drivers(
    scenario: schema.Scenario, inputs: Inputs, given: pd.DataFrame, stations: pd.DataFrame, notes: list[str]
) -> dict[str, list[Group]]:
    """The groups of each kind, with their demand.

    A load refers to the stations as given, so that closing, enlarging or adding some leaves the demand alone.
    """
    factors = price_factors(scenario, given, notes)
    if not scenario.groups:
        drivers = paper_drivers(scenario, inputs.log)
        rate = paper_rate(scenario.demand, drivers, given["plugs"].sum()) * factors.get("all", 1.0)
        return {"all": [placed(drivers, rate, inputs, walking=False)]}
    groups, shares = grouped_drivers(scenario, inputs.log, notes)
    loads = _load_per_request(scenario, groups, given, stations) if scenario.demand.load else {}
    rates, kinds = group_rates(scenario, groups, shares, loads), kinds_of(scenario)
    by_kind: dict[str, list[Group]] = {}
    for group in groups:
        walking = choice_of(scenario.drivers, kinds[group.name]).access == "walk"
        factor = factors.get(kinds[group.name], 1.0)
        own = placed(
            dataclasses.replace(group, price_factor=factor), rates[group.name] * factor, inputs, walking=walking
        )
        by_kind.setdefault(kinds[group.name], []).append(own)
    return by_kind


def _load_per_request(
    scenario: schema.Scenario, groups: list[Group], given: pd.DataFrame, stations: pd.DataFrame
) -> dict[str, float]:
    """The load that one request a minute of each group puts on the plugs of both kinds together."""
    kinds = kinds_of(scenario)
    # A kind that was not given at all is measured on the stations that were added.
    rows = pd.concat([given[given["kind"].isin(stations["kind"])], stations[~stations["kind"].isin(given["kind"])]])
    fast = rows[rows["kind"] == "dc"]
    power = np.minimum(design.powers(fast, scenario.energy, []), design.site_limits(fast, scenario.energy))
    loads = {}
    for group in groups:
        stay_min = group.stay_min
        if kinds[group.name] == "dc":
            stay_min = fast["plugs"].sum() / (fast["plugs"] / fast_stay_min(group, power)).sum() if len(fast) else 0.0
        loads[group.name] = stay_min / rows["plugs"].sum()
    return loads


def _system(
    scenario: schema.Scenario,
    inputs: Inputs,
    kind: str,
    stations: pd.DataFrame,
    groups: list[Group],
    like: City | None,
    **more: Any,
) -> System:
    """The system of one kind of plug, or of "all" without groups."""
    rule, corners = choice_of(scenario.drivers, kind), stations["corner"].to_numpy()
    drives = _drives(scenario, inputs, kind, stations, groups, like)
    routes = _routes_of(like, kind, rule, drives)
    if rule.move_on and routes.get("between_min") is None:
        routes["between_min"] = times_between(drives, corners, _longest_move_min(rule), _moves_of(like, kind, rule))
    if rule.access == "walk" and routes.get("walk_min") is None:
        routes["walk_min"] = inputs.footways.times(corners, rule.max_walk_min, rule.walk_kmh)
    power, limit = stations["plug_kw"].to_numpy(), design.site_limits(stations, scenario.energy)
    common: dict[str, Any] = {
        **{key: value for key, value in rule._asdict().items() if key in _SYSTEM_FIELDS},
        "travel_min": drives,
        "plugs": stations["plugs"].to_numpy(),
        "toll_min": None if stations["toll_min"].isna().all() else stations["toll_min"].to_numpy(),
        "attraction_min": stations["attraction_min"].fillna(0).to_numpy() if "attraction_min" in stations else None,
        "patience": patience_of(rule.patience),
        **routes,
        **more,
    }
    attraction = np.zeros(len(stations)) if common["attraction_min"] is None else common["attraction_min"]
    common["operation"] = operation_of(scenario, stations.assign(power_kw=power))
    premium = premium_min(scenario, kind, common["operation"])
    common["burden_min"] = burden_min(scenario, inputs.sites, attraction, stations["toll_min"].to_numpy(), premium)
    if kind == "all":
        (drivers,) = groups
        usage = {"sojourn_min": drivers.stay_min, "profile": drivers.profile, "stay": drivers.stay}
        energy = Energy(power, drivers.mean_kwh, drivers.spread, limit)
        return System(demand_per_min=drivers.demand_per_min, energy=energy, **usage, **common)
    energy = Energy(power, site_limit_kw=limit)
    return System.from_groups(groups=groups, kind=kind, energy=energy, **common)


def _longest_move_min(rule: Rule) -> float:
    """A driver who walks only moves between stations that both lie within a walk of one corner."""
    return 2 * rule.max_walk_min * rule.walk_kmh / _SLOWEST_DRIVE_KMH if rule.access == "walk" else np.inf


def _routes_of(like: City | None, kind: str, rule: Rule, drives: TravelTimes) -> dict[str, Any]:
    """The walks and the drives between stations of a city with the same stations, where they hold under `rule`."""
    part = like.systems.get(kind) if like else None
    if like is None or part is None or part.drive_times is not drives:
        return {}
    old = choice_of(like.scenario.drivers, kind)
    if (old.access, old.walk_kmh, old.max_walk_min) != (rule.access, rule.walk_kmh, rule.max_walk_min):
        return {}
    return {"between_min": part.between_min, "walk_min": part.walk_min}


def _moves_of(like: City | None, kind: str, rule: Rule) -> tuple[Ints, Floats] | None:
    """The corners of another city's stations and the drives between them, if those reach as far as `rule` needs."""
    if like is None or kind not in like.systems or (between := like.systems[kind].between_min) is None:
        return None
    if _longest_move_min(choice_of(like.scenario.drivers, kind)) != _longest_move_min(rule):
        return None
    return station_corners(like)[station_slices(like.system)[kind]], between


def _drives(
    scenario: schema.Scenario, inputs: Inputs, kind: str, stations: pd.DataFrame, groups: list[Group], like: City | None
) -> TravelTimes:
    if inputs.own_times is None or scenario.roads.travel_times is None:
        known = None
        if like is not None and kind in like.systems:
            known = station_corners(like)[station_slices(like.system)[kind]], like.systems[kind].drive_times
        return network_times(inputs.roads, stations["corner"].to_numpy(), known)
    source = scenario.roads.travel_times.name
    if (missing := ~stations["site"].isin(inputs.own_times.columns)).any():
        raise InputError(
            f'{source} has no times to "{stations["name"][missing].iloc[0]}". Add the station to the scenario file '
            f"with an id, and its times to {source}; or remove travel_times."
        )
    matrix = np.ascontiguousarray(inputs.own_times[list(stations["site"])].to_numpy())
    wanting = np.sum([group.demand_per_min for group in groups], axis=0) > 0
    # With groups, a corner may well have no route to one kind; its requests then fail as too far.
    unrouted = np.isinf(matrix if kind == "all" else inputs.own_times.to_numpy()).all(axis=1)
    if (stranded := np.flatnonzero(wanting & unrouted)).size:
        raise InputError(
            f"{source} gives no time from node {inputs.roads.corners['node'].iloc[stranded[0]]}, which has demand "
            f"({count(len(stranded), 'corner')} in all). Give times for every node of city.corners."
        )
    return MatrixTimes(matrix)


def reach_notes(city: City) -> list[str]:
    """How much of the demand no plug can serve, however empty the stations are."""
    notes, ours = [], counted(city)
    for kind, part in city.systems.items():
        demand: Floats = part.demand_per_min * ours
        if part.walk_min is None or not demand.any():
            continue
        minutes, usual_min = choice_of(city.scenario.drivers, kind).max_walk_min, part.usual_walk_min
        nearest = part.walk_min.nearest_min
        near = np.isfinite(nearest) if usual_min is None else share_walking(usual_min, nearest)
        # Where such drivers have another way to charge, the results say how many take it.
        stranded = any(group.otherwise == "nothing" for group in part.drivers)
        if stranded and (share := 1 - demand @ near / demand.sum()) >= 0.005:
            where = "" if ours.all() else " in your districts"
            walk = f"a {minutes:g}-minute walk" if usual_min is None else "its longest walk"
            notes.append(
                f"{1 - share:.0%} of the {kind.upper()} demand{where} has a station within {walk}. "
                f"The other {share:.0%} goes without, and counts as too far."
            )
    return notes
