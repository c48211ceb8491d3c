"""`plan`: what to build, and the results of the city with it."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from pathlib import Path

from evagents.city.city import City
from evagents.city.load import as_city
from evagents.files.source import PathLike
from evagents.finance.terms import terms_of
from evagents.inputs.geography import as_layer
from evagents.jobs.compare import compared
from evagents.output.store.results import jsonable
from evagents.output.store.scenarios import scenario_files
from evagents.scenario.read import Source
from evagents.web.results import Results


def plan(
    city: City | Source,
    *,
    add_plugs: int | None = None,
    budget: float | Mapping[int, float] | None = None,
    site_cost: float | None = None,
    plug_cost: float | None = None,
    target_min: float | None = None,
    target_wait_min: float | None = None,
    objective: str = "mean",
    candidates: PathLike | None = None,
    candidates_crs: str | None = None,
    min_size: int = 2,
    max_size: int | None = None,
    power_kw: float | None = None,
    effort: float = 1.0,
    target_served: float | None = None,
    target_coverage: float | None = None,
    enlarge: bool | None = None,
    max_subsidy: float | None = None,
    target_kw_per_ev: float | None = None,
) -> Results:
    """Choose where and when to add plugs, by enlarging stations and opening new ones in the user's districts.

    Returns the results of the planned city in the plan's last year, with the tables "additions", "benefit", "gains",
    "sensitivity" and "years", and the gain in `summary["comparison"]`, measured on seeds that the search never saw.
    With tariffs it also has a business case: the tables "finance" and "cash_flow", and `summary["finance"]`.
    Plugs bring no demand of their own. The scenario's seed fixes the plan, and its [plan] gives the products.

    Parameters
    ----------
    add_plugs
        The plugs to place. Give this, or a budget, or a target; or none of them, if [plan] has a budget.
    budget, site_cost, plug_cost
        Money to spend, in all or by year; and the cost of opening a station and of each plug.
    target_min, target_wait_min
        Find the cheapest plan that brings the objective, or the mean wait, down to this.
    target_served, target_coverage
        The same for the share of requests that get a plug, or the share of demand with a plug in reach.
    target_kw_per_ev
        The same for the public power per EV; the EU asks for 1.3.
    max_subsidy
        The most that the plan may lose over its life, in today's money. It may stand alone, or beside a budget.
    objective
        "mean": the minutes that a request loses to driving, walking, queueing and going without. "equity": the same
        for the worst-off tenth of demand.
    candidates, candidates_crs
        A table or layer of sites for new stations; by default, street corners spread like the demand.
    min_size, max_size
        The fewest plugs of a new station, and the most that any station may grow to.
    power_kw
        The power of the plugs to add. With groups of drivers it picks the kind too: DC above 43 kW.
    enlarge
        False forbids adding plugs to existing stations.
    effort
        Scales the work spent on the search.
    """
    arguments = {name: value for name, value in locals().items() if name != "city"}
    from evagents.planning.appraisal.best_buys import best_buys
    from evagents.planning.appraisal.business import business_of
    from evagents.planning.plan import describe, make_plan
    from evagents.planning.request import Request

    request = Request(**arguments)
    city = as_city(city)
    terms_of(city.scenario)  # A slip under [finance] is told before the search, not after it.
    made = make_plan(city, request)
    results, runs = compared(made.before, made.after, ("Without the plan", "With the plan"), "plan")
    summary = results.summary
    described = describe(made, summary["comparison"], runs, results.stations)
    summary["plan"] = jsonable(described.summary | {"best_buys": best_buys(made.problem)})
    summary["warnings"] += described.notes
    for side in ("before", "after", "change"):
        summary["comparison"][side] |= jsonable(described.comparison[side])
    results.tables.update(described.tables)
    additions, assumed = described.tables["additions"], summary["plan"]["costs_assumed"]
    results.layers["additions"] = as_layer(additions)

    business = business_of(made.after, runs, additions, results.stations, costs_assumed=assumed)
    summary["plan"] |= jsonable(business.plan)
    summary["warnings"] += business.notes
    results.tables.update(business.tables)
    if business.finance is not None:
        summary["finance"] = jsonable(business.finance)

    # The question has been answered, so a plan of the planned city must be given its own.
    section = made.after.scenario.plan.model_copy(update={"budget": None, "years": None, "max_subsidy": None})
    planned = dataclasses.replace(made.after, scenario=made.after.scenario.model_copy(update={"plan": section}))
    comment = "The city with the plan built. Written by evagents plan."
    files = scenario_files(planned, "scenario.toml", "scenario_", comment)
    read = {Path(candidates)} if candidates is not None else set()
    return dataclasses.replace(results, files=files, inputs=results.inputs | read)
