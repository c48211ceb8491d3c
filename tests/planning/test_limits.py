"""What bounds a plan besides its budget: money that does not pay, returns to a site, power per EV and the subsidy."""

import numpy as np
import pytest
from group_towns import write_group_town
from towns import load

import evagents as ev
from evagents.analysis.coverage import coverage
from evagents.output.text import words
from evagents.planning.additions import listed
from evagents.planning.appraisal.evaluation import Evaluator
from evagents.planning.request import Request
from evagents.planning.search.problem import formulate, solve

KERB = {"kerb": {"power_kw": 11, "plug_cost": 5000}}


@pytest.fixture(scope="module", autouse=True)
def brief_verdicts():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Evaluator, "final_requests", 5e4)
        yield


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return write_group_town(tmp_path_factory.mktemp("limits"))


def test_a_budget_is_a_ceiling(town):
    city = load(town, demand__evs=300, plan__products=KERB, plan__min_benefit_ratio=0.25)
    results = ev.plan(city, budget=3e6, effort=0.02)
    cost, comparison = results.summary["plan"]["cost"], results.summary["comparison"]
    life = sum(1.035**-year for year in range(10))
    minute_worth = (
        comparison["after"]["requests_per_day"] * 365 * life * city.scenario.costs.value_of_time_per_hour / 60
    )
    last = results.tables["additions"].tail(8)
    assert 0.2 < last["saved_min"].sum() * minute_worth / last["cost"].sum() < 0.45
    assert dict(words.decision(results))["Why no more"].startswith(f"{3e6 - cost:,.0f} of the budget is left.")


def test_a_cost_for_going_back_gathers_the_work_at_each_site(town):
    def steps(cost):
        evs = {"2026": 400, "2028": 700, "2030": 1000}
        city = load(
            town, demand__evs=evs, plan__products={"kerb": KERB["kerb"] | {"site_cost": 20_000}}, plan__return_cost=cost
        )
        problem = formulate(city, Request(budget=300_000, effort=0.02))
        return listed(problem, solve(problem, start=problem.constraints.nothing))

    free, priced = steps(0), steps(3000)
    returns = priced.duplicated("option")
    assert returns.sum() < free.duplicated("option").sum()
    np.testing.assert_allclose(
        priced["cost"], 5000 * priced["added_plugs"] + 3000 * returns + 20_000 * (priced["action"] == "new")
    )
    assert (priced.groupby("year")["cost"].sum().cumsum() <= [120_000, 210_000, 300_000]).all()


def test_a_target_of_power_per_ev_is_just_met(town):
    city = load(town, plan__products=KERB)
    problem = formulate(city, Request(target_kw_per_ev=1.5))
    planned = problem.reduced.built(solve(problem)[-1])
    assert coverage(city)["kw"] < 750 <= coverage(planned)["kw"] < 750 + 2 * 11


def test_a_plan_that_ends_below_the_eu_s_power_says_so(town):
    results = ev.plan(load(town, demand__evs=1000, plan__products=KERB), add_plugs=2, effort=0.02)
    assert "below the 1.3 kW per battery car" in dict(words.decision(results))["Power per EV"]


@pytest.mark.parametrize("budget", [None, 150_000])
def test_a_plan_uses_its_subsidy_and_no_more(town, budget):
    tariffs = {"tariffs__ac__per_kwh": 0.42, "tariffs__dc__per_kwh": 0.7}
    city = load(town, plan__products=KERB, plan__max_subsidy=40_000, **tariffs)
    results = ev.plan(city, budget=budget, effort=0.02)
    assert 30_000 < -results.tables["finance"]["npv"].sum() <= 40_000
    assert results.summary["plan"]["cost"] <= (budget or np.inf)
    assert "More plugs would need a subsidy above 40,000" in dict(words.decision(results))["Why no more"]


def test_a_subsidy_needs_a_tariff_and_no_other_question(town):
    with pytest.raises(ev.InputError, match="needs a business case"):
        ev.plan(town, max_subsidy=50_000, effort=0.02)
    with pytest.raises(ev.InputError, match="not beside add_plugs"):
        ev.plan(town, max_subsidy=50_000, add_plugs=4)
