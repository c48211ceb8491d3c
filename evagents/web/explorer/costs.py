"""What the plugs that a user has added would cost to build, and what new stations would earn."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from evagents.base.arrays import Bools, Floats, Ints
from evagents.city.city import City, plug_kw
from evagents.city.systems import would_use
from evagents.finance.case import NoCase, business_case
from evagents.finance.cash_flow import payback_year
from evagents.finance.currency import DOLLARS, cost_currency
from evagents.planning.request import ASSUMED_COST, USUAL_KW, Product, Request, kind_of_power, products_of


def products(city: City) -> list[Product]:
    """The products of [plan]; or else the usual plug of each kind that drivers can use, at its assumed cost."""
    if city.scenario.plan.products:
        return products_of(city, Request())
    kinds = [kind for kind in USUAL_KW if would_use(city, kind)]
    return [
        Product(f"{kind.upper()} {USUAL_KW[kind]:g} kW", kind, USUAL_KW[kind], ASSUMED_COST[kind], 0.0, 2, None, True)
        for kind in kinds
    ]


def _priced(city: City, plugs_before: Ints) -> pd.DataFrame:
    """A row per station that gains plugs, priced as the product of its kind that is nearest in power, if any is."""
    added, on_offer, power = city.system.plugs - plugs_before, products(city), plug_kw(city)
    kinds = [kind for kind, part in city.systems.items() for _ in part.plugs]
    rows = {}
    for station in np.flatnonzero(added > 0):
        kind = kind_of_power(power[station]) if kinds[station] == "all" else kinds[station]
        gaps = {product: abs(product.power_kw - power[station]) for product in on_offer if product.kind == kind}
        if gaps:
            product = min(gaps, key=gaps.__getitem__)
            cost = (product.plug_cost or 0) * added[station] + product.site_cost * (plugs_before[station] == 0)
            rows[station] = (product.name, power[station], added[station], cost, product.assumed_cost)
    columns = ["product", "power_kw", "added_plugs", "cost", "assumed"]
    return pd.DataFrame(list(rows.values()), list(rows), columns)


def building_cost(city: City, plugs_before: Ints) -> dict[str, Any]:
    """The plugs added, and their cost. Those of a kind without a product stay `unpriced`.

    `plugs_before` is per station of the city, 0 for a new one.
    """
    priced, added = _priced(city, plugs_before), np.maximum(city.system.plugs - plugs_before, 0).sum()
    assumed = bool(priced["assumed"].any())
    given = any(not product.assumed_cost or product.site_cost for product in products(city))
    label = cost_currency(city.scenario.plan.currency, assumed=assumed or not given, given=given)
    return {
        "total": float(priced["cost"].sum()),
        "currency": "in mixed currencies" if label is None else label.replace(DOLLARS, "USD"),
        "assumed": assumed,
        "plugs_added": added,
        "unpriced": added - int(priced["added_plugs"].sum()),
    }


def earnings(city: City, added: Bools, use: Mapping[str, Floats]) -> dict[str, Floats]:
    """By station, for the `added` ones: the mean income and running cost a year, and the year in which each pays back.

    `use` has each station's `kwh_per_day` and `utilisation`. Without a `peak_kw`, all its plugs count at full power.
    """
    priced = _priced(city, np.where(added, 0, city.system.plugs))
    if priced.empty:
        return {}
    rows, costs_assumed = priced.index.to_numpy(), bool(priced["assumed"].any())
    steps = priced.assign(id=city.stations["id"].to_numpy()[rows], kwh_per_day=use["kwh_per_day"][rows])
    steps = steps.assign(plugs_before=0, year=np.nan, kwh_per_day_low=np.nan, kwh_per_day_high=np.nan)
    stations = pd.DataFrame({"peak_kw": city.system.plugs * plug_kw(city), **use})
    try:
        case = business_case(city, steps, stations, costs_assumed=costs_assumed)
    except NoCase as lack:
        return {"no_case": np.where(added, str(lack), "")}
    figures = {
        "income_per_year": case.flows.revenue.mean(axis=1),
        "running_cost_per_year": case.flows.running_cost.mean(axis=1),
        "payback_year": payback_year(case.flows.net),
        "life_years": case.terms.life_years,
        "money_assumed": float(costs_assumed or bool(case.assumed)),
    }
    table = pd.DataFrame(figures, rows, dtype=float).reindex(range(len(added)))
    return {name: table[name].to_numpy() for name in figures}
