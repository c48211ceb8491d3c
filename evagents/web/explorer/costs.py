"""What the plugs that a user has added would cost to build."""

from __future__ import annotations

from typing import Any

import numpy as np

from evagents.base.arrays import Ints
from evagents.city.city import City, plug_kw
from evagents.city.systems import would_use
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


def building_cost(city: City, plugs_before: Ints) -> dict[str, Any]:
    """The plugs added and removed, and the cost of the former, each priced as the product nearest in power.

    `plugs_before` is per station of the city, 0 for a new one. Plugs of a kind without a product stay `unpriced`.
    """
    added, on_offer = city.system.plugs - plugs_before, products(city)
    power = plug_kw(city)
    kinds = [kind for kind, part in city.systems.items() for _ in part.plugs]
    total, unpriced, assumed = 0.0, 0, False
    for station in np.flatnonzero(added > 0):
        kind = kind_of_power(power[station]) if kinds[station] == "all" else kinds[station]
        gaps = {product: abs(product.power_kw - power[station]) for product in on_offer if product.kind == kind}
        if not gaps:
            unpriced += added[station]
            continue
        product = min(gaps, key=gaps.__getitem__)
        total += (product.plug_cost or 0) * added[station] + product.site_cost * (plugs_before[station] == 0)
        assumed |= product.assumed_cost
    given = any(not product.assumed_cost or product.site_cost for product in on_offer)
    label = cost_currency(city.scenario.plan.currency, assumed=assumed or not given, given=given)
    return {
        "total": total,
        "currency": "mixed currencies" if label is None else label.replace(DOLLARS, "USD"),
        "assumed": assumed,
        "plugs_added": added[added > 0].sum(),
        "unpriced": unpriced,
    }
