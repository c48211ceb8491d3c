"""The question put to the planner, and the products and years that it implies in a city."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from evagents.base.arrays import Floats
from evagents.base.errors import InputError, number, one_of, whole
from evagents.city.city import City, plug_kw, system_kind, takes_any_plug
from evagents.files.source import PathLike
from evagents.inputs.stations.read import FASTEST_AC_KW
from evagents.scenario.plan_keys import checked_years

OBJECTIVES = ("mean", "equity")
TARGETS = ("target_min", "target_wait_min", "target_served", "target_coverage", "target_kw_per_ev")
USUAL_KW = {"ac": 11.0, "dc": 150.0}
ASSUMED_COST = {"ac": 8_500.0, "dc": 96_000.0}
"""US dollars a plug, built. docs/planning.md gives the source."""


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `plan`."""

    add_plugs: int | None = None
    budget: float | Mapping[int, float] | None = None
    site_cost: float | None = None
    plug_cost: float | None = None
    target_min: float | None = None
    target_wait_min: float | None = None
    target_served: float | None = None
    target_coverage: float | None = None
    objective: str = "mean"
    candidates: PathLike | None = None
    candidates_crs: str | None = None
    min_size: int = 2
    max_size: int | None = None
    power_kw: float | None = None
    enlarge: bool | None = None
    effort: float = 1.0
    max_subsidy: float | None = None
    target_kw_per_ev: float | None = None

    def __post_init__(self) -> None:
        one_of("objective", self.objective, OBJECTIVES)
        for name in ("plug_cost", "site_cost", *TARGETS, "power_kw", "effort", "max_subsidy"):
            if getattr(self, name) is not None:
                number(name, getattr(self, name), zero=name in ("site_cost", "max_subsidy"))
        for name in ("target_served", "target_coverage"):
            if (getattr(self, name) or 0) > 1:
                raise InputError(f"{name} is {getattr(self, name):g}; give a share of at most 1, such as 0.9.")
        for name, least in (("add_plugs", 1), ("min_size", 1), ("max_size", self.min_size)):
            if getattr(self, name) is not None:
                whole(name, getattr(self, name), least)
        if isinstance(self.budget, Mapping):
            try:
                years = checked_years(list(self.budget))
            except ValueError as error:
                raise InputError(f"budget: {error}.") from None
            sums = [number(f"The budget of {year}", money, zero=True) for year, money in self.budget.items()]
            number("The budget of all years", sum(sums))
            self.__dict__["budget"] = dict(zip(years, sums, strict=True))
        elif self.budget is not None:
            number("budget", self.budget)

    @property
    def questions(self) -> list[str]:
        """The arguments given that say how much to build."""
        return [name for name in ("add_plugs", "budget", *TARGETS) if getattr(self, name) is not None]

    @property
    def total_budget(self) -> float | None:
        """The money of all years."""
        return sum(self.budget.values()) if isinstance(self.budget, Mapping) else self.budget


def completed(request: Request, city: City) -> Request:
    """The request with what it leaves open taken from [plan]."""
    section = city.scenario.plan
    changes: dict[str, object] = {"enlarge": section.enlarge if request.enlarge is None else request.enlarge}
    if not request.questions:
        changes["budget"] = section.budget
    if request.max_subsidy is None and request.questions in ([], ["budget"]):
        changes["max_subsidy"] = section.max_subsidy
    if request.candidates is None:
        changes |= {
            "candidates": section.candidates,
            "candidates_crs": request.candidates_crs or section.candidates_crs,
        }
    request = dataclasses.replace(request, **changes)  # type: ignore[arg-type]
    if request.max_subsidy is not None:
        if request.questions not in ([], ["budget"]):
            raise InputError(f"max_subsidy stands alone or beside a budget, not beside {request.questions[0]}.")
    elif len(request.questions) != 1:
        raise InputError(f"Give exactly one of add_plugs, budget, {', '.join(TARGETS)} and max_subsidy.")
    if request.target_kw_per_ev is not None and city.evs is None:
        raise InputError("target_kw_per_ev needs the number of EVs: set evs under [demand].")
    return request


@dataclass(frozen=True)
class Product:
    """A plug that can be bought."""

    name: str
    kind: str
    power_kw: float
    plug_cost: float | None
    site_cost: float
    min_size: int
    max_size: int | None
    assumed_cost: bool = False
    any_power: bool = False
    """Whether it also stands for further plugs like those that a station has."""


def kind_of_power(power_kw: float) -> str:
    """ "ac" or "dc"."""
    return "dc" if power_kw > FASTEST_AC_KW else "ac"


def products_of(city: City, request: Request) -> list[Product]:
    """The products of [plan], or the usual ones, as the request narrows and prices them."""
    products = _listed(city, request) or _usual(city, request)
    if request.plug_cost is not None and len(products) > 1:
        raise InputError(
            f"plug_cost would price {len(products)} products alike. Pick one with power_kw, or leave it out."
        )
    usable = [product for product in products if system_kind(city, product.kind) in city.systems]
    if not usable:
        raise InputError(
            f"A plug of {products[0].power_kw:g} kW is {products[0].kind.upper()}, and no group of drivers uses "
            "that kind. Choose another power, or add such a group."
        )
    return [_priced(product, request) for product in usable]


def _listed(city: City, request: Request) -> list[Product]:
    products = []
    for name, keys in city.scenario.plan.products.items():
        if request.power_kw in (None, keys.power_kw):
            most = min(filter(None, (keys.max_size, request.max_size)), default=None)
            fewest = keys.min_size or min(request.min_size, keys.max_size or request.min_size)
            kind = keys.kind or kind_of_power(keys.power_kw)
            cost, assumed = keys.plug_cost or ASSUMED_COST[kind], keys.plug_cost is None
            products.append(Product(name, kind, keys.power_kw, cost, keys.site_cost, fewest, most, assumed))
    return products


def _usual(city: City, request: Request) -> list[Product]:
    """Without products under [plan]: a plug of the power asked for, or the usual plug of each kind."""
    every, sizes = np.repeat(plug_kw(city), city.system.plugs), (request.min_size, request.max_size)
    if takes_any_plug(city):
        power = request.power_kw or float(np.median(every))
        return [Product(f"{power:g} kW", kind_of_power(power), power, None, 0.0, *sizes, any_power=True)]
    if request.power_kw is not None:
        plugs = {kind_of_power(request.power_kw): request.power_kw}
    elif request.plug_cost is None:
        plugs = {kind: USUAL_KW[kind] for kind in city.systems}
    else:
        power = float(np.quantile(every, 0.5, method="lower"))
        plugs = {kind_of_power(power) if len(city.systems) > 1 else next(iter(city.systems)): power}
    any_power = request.power_kw is None
    return [
        Product(f"{kind.upper()} {power:g} kW", kind, power, ASSUMED_COST[kind], 0.0, *sizes, True, any_power)
        for kind, power in plugs.items()
    ]


def _priced(product: Product, request: Request) -> Product:
    if request.plug_cost is not None:
        product = dataclasses.replace(product, plug_cost=request.plug_cost, assumed_cost=False)
    if request.site_cost is not None:
        product = dataclasses.replace(product, site_cost=request.site_cost)
    if product.plug_cost is None and any(
        value is not None for value in (request.budget, request.site_cost, request.max_subsidy)
    ):
        raise InputError("A max_subsidy, a budget or a site_cost needs plug_cost, or products under [plan].")
    return product


def years_of(city: City, request: Request) -> list[int]:
    """The years in which the plan may build; none if the demand does not change with the year."""
    demand, years = city.scenario.demand, city.scenario.plan.years
    if isinstance(request.budget, Mapping):
        years = sorted({*request.budget, *(years or [])})
    if years is None:
        first = demand.year
        return [first, *(year for year in demand.years if year > first)] if demand.years and first is not None else []
    if not demand.years:
        raise InputError("A plan by year needs the EVs by year: set evs = { 2026 = …, 2030 = … } under [demand].")
    if outside := [year for year in years if not demand.years[0] <= year <= demand.years[-1]]:
        raise InputError(
            f"The plan has the year {outside[0]}, but demand.evs runs from {demand.years[0]} to {demand.years[-1]}. "
            "Give the EVs of that year, or leave it out."
        )
    return list(years)


def allowance(city: City, request: Request, years: list[int]) -> Floats:
    """The most money, or plugs, that may have been used by each year. A total is released as the EVs grow."""
    if isinstance(request.budget, Mapping):
        return np.cumsum([request.budget.get(year, 0.0) for year in years])
    if request.add_plugs is not None:
        evs = _fleet(city, years)
        return np.round(request.add_plugs * evs / evs[-1])
    return (request.budget or np.inf) * growth_shares(city, years)


def growth_shares(city: City, years: list[int]) -> Floats:
    """Each year's EVs as a share of the last one's."""
    evs = _fleet(city, years)
    return evs / evs[-1]


def _fleet(city: City, years: list[int]) -> Floats:
    return np.maximum.accumulate(np.array([city.scenario.demand.evs_in(year) for year in years] or [1.0]))


def return_cost(city: City, products: list[Product]) -> float:
    """What it costs to build at a site again in a later year."""
    stated = city.scenario.plan.return_cost
    return min(product.plug_cost or 1.0 for product in products) if stated == "plug" else stated
