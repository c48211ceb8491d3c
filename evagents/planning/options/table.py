"""The table of every station that a plan could enlarge or open."""

from __future__ import annotations

from itertools import count as numbers

import numpy as np
import pandas as pd

from evagents.city.city import City, kinded_stations, plug_kw, roads_of, station_corners, system_kind, takes_any_plug
from evagents.inputs.stations.snapping import beyond_the_map
from evagents.planning.options.candidates import BLANK, UNLIMITED, from_file, is_ours
from evagents.planning.options.corners import street_corners
from evagents.planning.request import Product, Request, kind_of_power

_ALIKE = 1.25
"""A product can enlarge a station whose power is within this factor of its own."""


def options_table(
    city: City, request: Request, products: list[Product], notes: list[str], density: float = 1.0
) -> pd.DataFrame:
    """A row per station, in the city's order, and then one per site and product at which a station could open.

    `existing` is its plugs, `room` the most that it can gain, and `power_kw` their power (`station_kw` in the
    simulation). Rows with the same `site` share its `max_plugs`, `grid_kw` and `cost`.
    """
    stations = _stations(city, request, products)
    if request.candidates is not None:
        sites = from_file(city, request, notes).assign(site_type="candidate")
    else:
        sites = street_corners(city, {system_kind(city, product.kind) for product in products}, density)
        if sites.empty and "corners" not in city.scenario.plan.sites and not city.scenario.roads.travel_times:
            notes.append(
                'The map has no free site of the sorts in plan.sites. Give candidates, or sites = ["corners"].'
            )
    sites = sites.assign(id=_fresh_ids(city, sites["id"]), site=len(stations) + np.arange(len(sites)))
    rows = [stations]
    for product in products:
        kind = system_kind(city, product.kind)
        offered = sites[[kind in only or not only or takes_any_plug(city) for only in sites["only"]]]
        power = pd.Series(product.power_kw, offered.index)
        if product.any_power and "power_kw" in offered:
            power = offered["power_kw"].fillna(product.power_kw)
            offered = offered[[system_kind(city, kind_of_power(kw)) == kind for kw in power]]
        if request.candidates is None and request.enlarge and not product.any_power:
            offered = pd.concat([offered, _beside(city, stations, product, first_site=len(stations) + len(sites))])
        power = power.reindex(offered.index, fill_value=product.power_kw)
        room = product.max_size or UNLIMITED
        rows.append(
            offered.assign(kind=kind, existing=0, room=room, power_kw=power, station_kw=power, **_terms(product))
        )
    table = pd.concat([row for row in rows if len(row)], ignore_index=True).drop(columns="only")
    size = table.reindex(columns=["spaces", "spaces_estimated"])
    return table.assign(spaces=size["spaces"].astype("Int64"), spaces_estimated=size["spaces_estimated"].eq(True))


def _terms(product: Product) -> dict[str, object]:
    costs = {"plug_cost": product.plug_cost or 1.0, "site_cost": product.site_cost}
    return {"product": product.name, "min_size": product.min_size, **costs}


def _stations(city: City, request: Request, products: list[Product]) -> pd.DataFrame:
    """The city's stations, each with the product that would enlarge it."""
    given, power = kinded_stations(city), plug_kw(city)
    table = pd.DataFrame(given[["id", "name", "lon", "lat"]]).assign(**BLANK, corner=station_corners(city))
    table = table.assign(
        town=given["town"],
        site_type="station",
        kind=given["kind"],
        site=pd.factorize(given["site"])[0],
        existing=given["plugs"],
        station_kw=power,
    )
    mismatch = np.array([np.abs(np.log(power / product.power_kw)) for product in products])
    for row, product in zip(mismatch, products, strict=True):
        row[(row > np.log(_ALIKE) + 1e-9) & (not product.any_power)] = np.inf
        row[(table["kind"] != system_kind(city, product.kind)).to_numpy()] = np.inf
    nearest = [products[k] for k in mismatch.argmin(axis=0)]
    allowed = np.isfinite(mismatch.min(axis=0)) & _may_grow(city, table) & bool(request.enlarge)
    most = np.array([product.max_size or UNLIMITED for product in nearest])
    table = table.join(pd.DataFrame([_terms(product) for product in nearest], index=table.index)).assign(
        room=np.maximum(most - table["existing"], 0) * allowed,
        power_kw=[own if product.any_power else product.power_kw for own, product in zip(power, nearest, strict=True)],
    )
    if not takes_any_plug(city) and "site_limit_kw" in given:
        installed = (table["existing"] * power).groupby(table["site"]).transform("sum")
        table["grid_kw"] = (given["site_limit_kw"].fillna(np.inf) - installed).clip(lower=0)
    return table


def _may_grow(city: City, stations: pd.DataFrame) -> np.ndarray:
    """Which stations are in the user's districts, and not among those that were kept from beyond the map."""
    return np.asarray(is_ours(city, stations) & ~beyond_the_map(stations, roads_of(city), city.scenario.roads.margin_m))


def _beside(city: City, stations: pd.DataFrame, product: Product, first_site: int) -> pd.DataFrame:
    """The places of stations that the product cannot enlarge, for its power; there it opens one of its own."""
    if city.scenario.roads.travel_times:
        return stations.iloc[:0]
    unlike = np.abs(np.log(stations["station_kw"] / product.power_kw)) > np.log(_ALIKE) + 1e-9
    chosen = stations[unlike & (stations["kind"] == product.kind) & np.isinf(stations["grid_kw"])]
    chosen = chosen[_may_grow(city, chosen)]
    places = chosen[["lon", "lat", "corner", "site_type", *BLANK]].assign(name="Beside " + chosen["name"])
    places = places.assign(id=_fresh_ids(city, "new-at-" + chosen["id"]), site=first_site + chosen.index)
    return places.set_axis(-1 - chosen.index)


def _fresh_ids(city: City, ids: pd.Series) -> list[str]:
    taken = {*city.stations["id"], *city.stations.get("site", ()), *city.scenario.stations.closed}
    return [next(name + "+" * k for k in numbers() if name + "+" * k not in taken) for name in ids]
