"""From a request to the design that answers it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from evagents.base import limits
from evagents.base.errors import InputError, count
from evagents.base.progress import task
from evagents.city.city import City
from evagents.city.edits import edited
from evagents.city.tariffs import value_of_time
from evagents.finance.cash_flow import DAYS, discount_factors
from evagents.finance.terms import terms_of
from evagents.planning.appraisal.impacts import WORST_DISTRICTS, several_districts
from evagents.planning.objective import Objective
from evagents.planning.options.constraints import Constraints, Design
from evagents.planning.options.first_dc import with_dc, without_stand_in
from evagents.planning.options.table import options_table
from evagents.planning.request import Product, Request, allowance, completed, products_of, return_cost, years_of
from evagents.planning.search import targets
from evagents.planning.search.optimise import Search, Watcher
from evagents.planning.search.reduced_city import ReducedCity, reduce_city


@dataclass(frozen=True)
class Problem:
    """A request as it stands in a city."""

    request: Request
    products: list[Product]
    years: list[int]
    reduced: ReducedCity
    constraints: Constraints
    """They count plugs if the request does."""
    notes: list[str]

    @property
    def objective_figure(self) -> str:
        """The name of the figure that the objective is."""
        if self.request.objective == "mean":
            return "cost_min"
        return WORST_DISTRICTS if self.reduced.by_district else "worst_tenth_min"

    @property
    def target(self) -> tuple[str, float | None]:
        """The figure that the request bounds, and the bound; the objective's and None if it bounds none."""
        request = self.request
        if request.target_wait_min is not None:
            return "wait_min", request.target_wait_min
        if request.target_served is not None:
            return "failed_share", 1 - request.target_served
        if request.target_coverage is not None:
            return "coverage", request.target_coverage
        return self.objective_figure, request.target_min

    @property
    def objective(self) -> Objective:
        """What the search lowers."""
        return Objective.of(self.target[0], equity=self.request.objective == "equity")

    @property
    def priced(self) -> bool:
        """Whether costs are known."""
        return self.products[0].plug_cost is not None

    def costs_assumed(self, additions: pd.DataFrame) -> bool:
        """Whether any of these additions has an assumed price."""
        used = set(additions["product"])
        return any(product.assumed_cost for product in self.products if product.name in used)


def formulate(
    city: City, request: Request, *, by_year: bool = True, density: float = 1.0, kind: str | None = None
) -> Problem:
    """Read the candidates, and build the small model. `density` scales its size, and `kind` narrows the products."""
    request = completed(request, city)
    notes: list[str] = []
    products = [product for product in products_of(with_dc(city), request) if kind in (None, "all", product.kind)]
    if not products:
        raise InputError(f"No product is {str(kind).upper()}. Choose the other kind, or another power.")
    years = years_of(city, request) if by_year else []
    own_year = city.scenario.demand.year
    cities = [city if year == own_year else edited(city, changes={"demand.year": year}) for year in years] or [city]
    if city.scenario.plan.equity_by == "districts" and not several_districts(city):
        raise InputError('equity_by = "districts" needs two or more districts of yours with demand, under [districts].')
    by_district = request.objective == "equity" and city.scenario.plan.equity_by != "areas" and several_districts(city)
    with task("Travel times to the candidate sites"):
        options = without_stand_in(options_table(with_dc(cities[-1]), request, products, notes, density))
        constraints = Constraints.of(options, allowance(city, request, years), return_cost(city, products))
        constraints = constraints if request.add_plugs is None else constraints.counting_plugs()
        _check(city, request, constraints, products)
        reduced = reduce_city(cities, options, by_district=by_district, density=density)
    if request.budget is not None or request.max_subsidy is not None:
        constraints = replace(constraints, least_saving=_least_saving(reduced))
    return Problem(request, products, years, reduced, constraints, notes)


def _least_saving(reduced: ReducedCity) -> float:
    """The minutes per request that a unit of money must save, for drivers' time to repay `min_benefit_ratio` of it."""
    scenario = reduced.city.scenario
    if not scenario.plan.min_benefit_ratio:
        return 0.0
    terms, requests_per_year = terms_of(scenario), reduced.area_demand.sum(axis=1).mean() * 1440 * DAYS
    life = discount_factors(terms.discount_rate, terms.life_years).sum()
    return float(scenario.plan.min_benefit_ratio / (life * requests_per_year * value_of_time(scenario) / 60))


def _sizes(products: list[Product]) -> str:
    fewest, most = min(product.min_size for product in products), [product.max_size for product in products]
    return f"new stations of {fewest} or more plugs" + (
        f" and none above {max(filter(None, most))}" if all(most) else ""
    )


def _check(city: City, request: Request, constraints: Constraints, products: list[Product]) -> None:
    spare, sizes = constraints.spare(constraints.floor), _sizes(products)
    if not spare.any():
        where = " in your districts" * (city.districts is not None)
        advice = (
            "Raise max_size or the sites' limits" if request.enlarge else "Allow enlarging, raise the sites' limits"
        )
        raise InputError(f"No site{where} can take a plug with {sizes}. {advice}, or give candidates.")
    if request.add_plugs is not None:
        limits.enforce("Plugs to add", request.add_plugs, limits.PLANNED_PLUGS, "Plan a district at a time.")
        if not constraints.can_place(constraints.floor, request.add_plugs):
            raise _unplaceable(request.add_plugs, constraints, sizes)
    if (budget := request.total_budget) is not None:
        cheapest = constraints.cost_up(constraints.floor, constraints.least(constraints.floor))[spare > 0].min()
        if cheapest > budget:
            raise InputError(f"A budget of {budget:,.10g} buys nothing: the cheapest addition costs {cheapest:,.10g}.")
        affordable = min(budget / constraints.plug_cost[spare > 0].min(), spare.sum())
        limits.enforce("Plugs that the budget buys", affordable, limits.PLANNED_PLUGS, "Check the costs.")
    elif request.max_subsidy is not None:
        affordable = min(request.max_subsidy / constraints.plug_cost[spare > 0].min(), spare.sum())
        limits.enforce("Plugs that the subsidy buys", affordable, limits.PLANNED_PLUGS, "Check the costs.")


def _unplaceable(plugs: int, constraints: Constraints, sizes: str) -> InputError:
    room = pd.Series(constraints.spare(constraints.floor)).groupby(constraints.rivals).max()
    limited = f" (there is room for {room.sum():,})" * bool(room.sum() < limits.PLANNED_PLUGS)
    sites = count(len(np.unique(constraints.site[constraints.spare(constraints.floor) > 0])), "site")
    return InputError(
        f"{count(plugs, 'plug')} cannot be placed at {sites} with {sizes}{limited}. Change the number or the sizes."
    )


def solve(problem: Problem, watcher: Watcher = lambda *_: None, start: Design | None = None) -> Design:
    """Search for the design. Unless there is a target, a design to `start` from is only mended, which is quick."""
    reduced, constraints, request = problem.reduced, problem.constraints, problem.request
    figure, target = problem.target
    # The matrices are small, and the cores are busy with agents.
    with threadpool_limits(1, "blas"):
        if target is not None and figure == "coverage":
            return targets.covering(
                reduced, constraints, {product.kind for product in problem.products}, target, request.effort
            )
        if target is not None:
            return targets.reaching(reduced, constraints, figure, target, problem.objective, request.effort, watcher)
        if request.target_kw_per_ev is not None:
            return targets.powering(reduced, constraints, request.target_kw_per_ev, problem.objective)
        search = Search(reduced, problem.objective, request.effort, watcher)
        design = search.best(constraints) if start is None else search.mended(constraints, start)
    if not constraints.complete(design):
        raise _unplaceable(request.add_plugs or 0, constraints, _sizes(problem.products))
    return design
