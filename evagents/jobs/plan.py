"""Planning additions."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

from evagents.city.city import City
from evagents.city.load import as_city
from evagents.files.source import PathLike
from evagents.inputs.geography import as_layer
from evagents.jobs.run import compared
from evagents.output.scenarios import scenario_files
from evagents.output.summary import jsonable
from evagents.scenario.read import Source
from evagents.web.results import Results

if TYPE_CHECKING:
    pass


def plan(
    city: City | Source,
    *,
    add_plugs: int | None = None,
    budget: float | None = None,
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
) -> Results:
    """Choose where to add plugs, by enlarging stations and opening new ones. The demand stays as it is.

    Returns the results of the planned city, with the tables "additions" and "benefit", and the gain in
    `summary["comparison"]`, measured on seeds that the search never saw. The scenario's seed fixes the plan.

    Parameters
    ----------
    add_plugs
        The plugs to place. Give this, or a budget, or a target.
    budget, site_cost, plug_cost
        Money to spend, and the cost of opening a station and of each plug.
    target_min, target_wait_min
        Find the fewest plugs that bring the objective, or the mean wait, down to this.
    objective
        "mean": drive plus wait per request. "equity": the same for the worst-off tenth of demand.
    candidates, candidates_crs
        A table or layer of sites for new stations; by default, street corners spread like the demand.
    min_size, max_size
        The fewest plugs of a new station, and the most that any station may grow to.
    power_kw
        Power of a new station's plugs; by default the city's median.
    effort
        Scales the simulation spent on the search.
    """
    from evagents.planning.plan import Request, make_plan

    request = Request(
        add_plugs, budget, site_cost, plug_cost, target_min, target_wait_min, objective, candidates, candidates_crs,
        min_size, max_size, power_kw, effort,
    )  # fmt: skip
    before = as_city(city)
    made = make_plan(before, request)
    results = compared(before, made.city, ("Before", "After"), "plan")
    results.summary["plan"] = jsonable(made.summary)
    results.tables.update(additions=made.additions, benefit=made.benefit)
    results.layers["additions"] = as_layer(made.additions)
    files = scenario_files(
        made.city, "scenario.toml", "scenario_", "The city with the plan built. Written by evagents plan."
    )
    return dataclasses.replace(results, files=files)
