"""Keeping a design within a subsidy.

The search prices each plug at roughly what it loses over its life, and has the subsidy for its allowance. The business
case of the design that it finds then says by how much that allowance was too large or too small.
"""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd

from evagents.analysis.measures import measure
from evagents.analysis.replications import run_options, runs_of
from evagents.analysis.station_table import station_table
from evagents.analysis.study import study
from evagents.base.arrays import Floats, ratio
from evagents.base.errors import InputError
from evagents.city.city import City, counted
from evagents.city.tariffs import tariff_of
from evagents.finance.case import NoCase, business_case
from evagents.finance.cash_flow import DAYS, discount_factors
from evagents.finance.terms import terms_of
from evagents.planning.additions import listed
from evagents.planning.appraisal.evaluation import Evaluator
from evagents.planning.options.constraints import Constraints, Design
from evagents.planning.request import growth_shares, kind_of_power
from evagents.planning.search.problem import Problem
from evagents.planning.search.screening import Screen
from evagents.planning.use import with_use

_LEAST_LOSS = 0.1
"""A plug that pays for itself is priced at this share of its cost. What it earns enlarges the allowance instead."""
_PEAK_RUNS = 5


class Subsidy:
    """What the designs of a problem lose, roughly for the search and exactly for the verdict."""

    def __init__(self, problem: Problem, most: float) -> None:
        self._problem, self.most = problem, most
        reduced = problem.reduced
        self._screen, self._evaluator = Screen(reduced.in_year(-1), problem.objective), Evaluator(reduced.city)
        self._margin, self._standing = _unit_values(reduced.city, reduced.options)

    def loss(self, design: Design, *, exact: bool = False) -> float:
        """Minus the design's net present value. If `exact`, it is that of finance.csv to the last digit."""
        if not design.any():
            return 0.0
        problem, planned = self._problem, self._problem.reduced.built(design[-1])
        stations = self._stations(planned, exact=exact)
        additions = with_use(planned, listed(problem, design), stations)
        try:
            case = business_case(planned, additions, stations, costs_assumed=problem.costs_assumed(additions))
        except NoCase as error:
            raise InputError(f"max_subsidy needs a business case. {error}") from None
        return -float(case.sites.npv(case.terms.discount_rate).sum())

    def _stations(self, planned: City, *, exact: bool) -> pd.DataFrame:
        """The planned city's table of stations. Its peaks are those of the scenario's own, shorter runs."""
        measures = measure(planned, self._evaluator.final_runs(planned.system, metered=True))
        if exact:
            return station_table(study(planned, None, measures))
        options = run_options(planned.scenario) | {"engine": "compiled", "counted": counted(planned)}
        short = measure(planned, runs_of(planned.system, [self._evaluator.seed], range(_PEAK_RUNS), 0, options))
        columns = {name: measures.stations[name].mean for name in measures.stations.values}
        return pd.DataFrame(columns | {"peak_kw": short.stations["peak_kw"].mean})

    def priced(self, constraints: Constraints, design: Design, loss: float) -> Constraints:
        """The constraints in terms of the subsidy, at the use that plugs get beside a design with this `loss`."""
        budget, added = constraints.budget or constraints, design[-1]
        state = self._screen.estimate(added[None])
        kwh_per_plug = self._screen.kwh_per_plug(state, np.where(added > 0, added, budget.least(added)))
        losing = budget.plug_cost + self._standing - self._margin * kwh_per_plug
        net = dataclasses.replace(
            budget,
            plug_cost=np.maximum(losing, _LEAST_LOSS * budget.plug_cost),
            feeders=constraints.feeders,
            budget=dataclasses.replace(budget, feeders=None),
        )
        total = max(net.spent(design)[-1] + self.most - loss, 0.0)
        if not design.any():
            # The first step is always tried, since it may pay for itself.
            first = net.cost_up(added, net.least(added))[net.spare(added) > 0]
            total = max(total, first.min()) if len(first) else total
        return dataclasses.replace(net, allowance=total * self._released(budget))

    def _released(self, budget: Constraints) -> Floats:
        """The share of the subsidy that each year may have used: that of the budget, or else of the EVs."""
        if np.isfinite(budget.allowance[-1]):
            return ratio(budget.allowance, budget.allowance[-1])
        return growth_shares(self._problem.reduced.city, self._problem.years)


def _unit_values(city: City, options: pd.DataFrame) -> tuple[Floats, Floats]:
    """Per option, over a plug's life: what a kWh a day earns, and what the plug costs to keep."""
    terms = terms_of(city.scenario)
    life = discount_factors(terms.discount_rate, terms.life_years).sum()
    currents = options["kind"].where(options["kind"] != "all", options["power_kw"].map(kind_of_power))
    tariffs = {current: tariff_of(city.scenario, current) for current in currents.unique()}
    paid = currents.map({current: np.mean(one.per_kwh) if one else 0.0 for current, one in tariffs.items()})
    margin = paid.to_numpy(dtype=float) / (1 + terms.vat) - terms.energy_cost_per_kwh.mean()
    upkeep = [terms.upkeep_of(current, product) for current, product in zip(currents, options["product"], strict=True)]
    return life * DAYS * margin, life * (upkeep + terms.cost_per_kw_year * options["power_kw"].to_numpy(dtype=float))
