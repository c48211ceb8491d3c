import itertools

import numpy as np
import osmnx as ox
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from towns import STATIONS, load, place, station_table, write_town

import evagents as ev
from evagents.analysis.areas import split_areas, worst_tenth
from evagents.planning.appraisal.evaluation import Evaluator
from evagents.planning.request import Request
from evagents.planning.search import optimise
from evagents.planning.search.problem import formulate, solve

SITES = [("Edge", 0, 5, 1), ("Middle", 2, 2, 1)]
QUICK = {"effort": 0.1}


@pytest.fixture(scope="module", autouse=True)
def brief_verdicts():
    """The length of the final runs is tested with `compare`."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Evaluator, "final_requests", 2e5)
        yield


@pytest.fixture
def sites(town):
    station_table(SITES)[["name", "lon", "lat"]].to_csv(town.parent / "sites.csv", index=False)
    return town.parent / "sites.csv"


def design_for(city, **request):
    return solve(formulate(city, Request(**request)))[-1]


def minutes_lost(system, plugs):
    used = np.flatnonzero(plugs)
    design = ev.System(system.travel_min[:, used], system.demand_per_min, plugs[used], 90)
    return ev.simulate(design, 5e6, warmup_min=900, seed=77, engine="compiled", trips=False).summary["time_to_plug_min"]


@pytest.mark.parametrize("enumerable", [optimise.ENUMERABLE, 0])
def test_the_plan_is_within_a_percent_of_the_best_of_all_designs(town, sites, monkeypatch, enumerable):
    monkeypatch.setattr(optimise, "ENUMERABLE", enumerable)
    every = ev.load(write_town(town.parent, STATIONS + SITES, demand="per_hour = 9", name="all")).system
    existing = np.array([2, 4, 3, 6, 0, 0])
    designs = [np.bincount(picks, minlength=6) for picks in itertools.combinations_with_replacement(range(6), 3)]
    costs = {tuple(design): minutes_lost(every, existing + design) for design in designs if 1 not in design[4:]}
    found = design_for(ev.load(town), add_plugs=3, candidates=sites)
    assert max(costs.values()) > 1.1 * min(costs.values())
    assert costs[tuple(found)] <= 1.01 * min(costs.values())


def test_the_command_writes_a_scenario_that_is_the_planned_city(cli, town):
    code, out, _ = cli(
        "plan", town, "--add-plugs", 7, "--min-size", 3, "--max-size", 5, "--effort", 0.1, "--out", "plan"
    )
    results, planned = ev.open_results(town.parent / "plan"), ev.load(town.parent / "plan" / "scenario.toml")
    additions, benefit, change = (
        results.tables["additions"],
        results.tables["benefit"],
        results.summary["comparison"]["change"],
    )
    assert (code, "The plan adds 7 plugs" in out) == (0, True)
    assert planned.system.plugs.sum() == 22
    assert_allclose(planned.system.demand_per_min, ev.load(town).system.demand_per_min)
    assert_allclose(planned.system.travel_min.min(axis=1), results.corners["nearest_min"])
    assert additions["plugs_after"].max() <= 5
    assert (additions["added_plugs"][additions["kind"] == "new"] >= 3).all()
    assert (additions["saved_min"] / additions["added_plugs"]).idxmax() == 0
    assert additions["saved_min"].sum() == pytest.approx(benefit["saved_min"].iloc[-1], rel=1e-6)
    assert len(results.layers["additions"]) == len(additions)
    assert benefit["saved_min"].is_monotonic_increasing
    assert benefit["saved_min"].iloc[-1] == pytest.approx(-change["cost_min"])
    assert change["time_to_plug_min_high"] < 0
    assert all((town.parent / "plan" / "figures" / f"{name}.png").is_file() for name in ("benefit", "before_after"))


def test_the_same_seed_gives_the_same_plan(town):
    first, second = (design_for(ev.load(town), add_plugs=9, **QUICK) for _ in range(2))
    assert (first == second).all()


def test_the_final_runs_use_seeds_that_the_search_never_saw(town, monkeypatch):
    from evagents.agents import simulate

    seeds, checked = [], simulate.checked_seed
    monkeypatch.setattr(simulate, "checked_seed", lambda seed: seeds.append(tuple(seed)) or checked(seed))
    design_for(ev.load(town), target_min=6, **QUICK)
    searched = {np.random.SeedSequence(seed).generate_state(2).tobytes() for seed in seeds}
    assert searched
    seeds.clear()
    Evaluator(ev.load(town)).final_runs(ev.load(town).system, 1000)
    assert len(seeds) == 10
    assert not searched & {np.random.SeedSequence(seed).generate_state(2).tobytes() for seed in seeds}


def test_a_budget_is_kept_and_dear_sites_are_not_opened(town):
    def spend(site_cost):
        design = design_for(ev.load(town), budget=65, plug_cost=10, site_cost=site_cost, **QUICK)
        assert 55 < 10 * design.sum() + site_cost * np.count_nonzero(design[4:]) <= 65
        return design

    assert spend(0).sum() == spend(40)[:4].sum() == 6


def test_the_fewest_plugs_meet_the_target_and_one_fewer_would_not(town, sites):
    options = {"candidates": sites, "effort": 0.3}
    summary = ev.plan(town, target_wait_min=1.5, **options).summary
    fewer = ev.plan(town, add_plugs=summary["plan"]["plugs_added"] - 1, **options).summary
    assert summary["comparison"]["after"]["wait_min"] <= 1.5 < fewer["comparison"]["after"]["wait_min"]


def test_a_target_that_is_met_already_needs_no_plugs(town):
    results = ev.plan(town, target_min=60, **QUICK)
    assert ev.open_results(results.save(town.parent / "out")).summary["plan"]["plugs_added"] == 0
    assert results.summary["comparison"]["change"]["cost_min"] == 0


def test_equity_serves_the_far_tenth_and_the_mean_the_crowd(tmp_path):
    # The budget buys six plugs that end everyone's 20-minute queue, or a station that ends a tenth's 44-minute drive.
    town = write_town(tmp_path, [("Centre", 1, 1, 12)], side=14, demand='load = 1.3\nfile = "d.csv"\ncell_m = 0')
    rows = [(*place(c, r), 22) for c in (1, 2) for r in (1, 2)] + [(*place(12, 12), 10)]
    pd.DataFrame(rows, columns=["lon", "lat", "weight"]).to_csv(tmp_path / "d.csv", index=False)
    station_table([("Far", 12, 12, 1)]).to_csv(tmp_path / "sites.csv", index=False)
    city, money = load(town, roads__speed_factor=0.5), {"budget": 6, "plug_cost": 1, "site_cost": 4}
    designs = [design_for(city, **money, candidates=tmp_path / "sites.csv", objective=o) for o in ("mean", "equity")]
    assert [design.tolist() for design in designs] == [[6, 0], [0, 2]]


def test_losing_drivers_does_not_look_like_a_gain(town):
    patience = {"max_min": 12}
    dear = load(
        town, drivers__patience=patience, tolls__value_of_time_per_hour=60, tolls__prices=dict.fromkeys("1234", 8.0)
    )
    change = ev.compare(load(town, drivers__patience=patience), dear).summary["comparison"]["change"]
    assert change["time_to_plug_min_high"] < 0 < change["lost_share_low"]
    assert change["cost_min_low"] > 0


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({}, "exactly one of"),
        ({"add_plugs": 0}, "add_plugs is 0"),
        ({"budget": 100}, "needs plug_cost"),
        ({"budget": 5, "plug_cost": 10}, "buys nothing: the cheapest addition costs 10"),
        ({"add_plugs": 500, "max_size": 3}, "cannot be placed"),
        ({"add_plugs": 1, "max_size": 2}, "cannot be placed"),
        ({"add_plugs": 1, "min_size": 4, "max_size": 2}, "max_size is 2"),
        ({"target_min": 0.01}, "out of reach"),
        ({"target_served": 95}, "a share of at most 1"),
        ({"budget": {2030: 5, 2026: 5}, "plug_cost": 1}, "2026 comes after 2030"),
        ({"budget": {2026: 5}, "plug_cost": 1}, "needs the EVs by year"),
        ({"add_plugs": 1, "enlarge": False}, "cannot be placed"),
        ({"add_plugs": 1, "objective": "fair"}, "mean, equity"),
    ],
)
def test_an_impossible_request_is_explained(town, request_, message):
    with pytest.raises(ev.InputError, match=message):
        ev.plan(town, **request_, **QUICK)


def test_candidates_off_the_map_are_an_error(town, sites):
    station_table([("Moon", 90, 1, 1)]).to_csv(sites, index=False)
    with pytest.raises(ev.InputError, match=r'sites.csv, row 2: "Moon" lies'):
        ev.plan(town, add_plugs=2, candidates=sites)


def test_a_plan_for_a_graph_from_python_with_prices_still_writes_a_scenario_that_runs(town):
    changes = {
        "roads.speed_factor": 0.5,
        "tolls.value_of_time_per_hour": 30,
        "tolls.prices": {"1": 2.0},
        "stations.closed": ["2"],
    }
    city = ev.load(town, graph=ox.graph_from_xml(town.parent / "roads.osm"), changes=changes)
    results = ev.plan(city, add_plugs=4, max_size=3, **QUICK)
    again = ev.load(results.save(town.parent / "out") / "scenario.toml").system
    for name in ("travel_min", "plugs", "toll_min", "demand_per_min"):
        assert_allclose(getattr(again, name), getattr(results.city.system, name))


def test_areas_hold_equal_demand_and_the_worst_tenth_is_a_weighted_tail():
    rng = np.random.default_rng(0)
    demand = rng.random(5000)
    assert_allclose(np.bincount(split_areas(rng.random((5000, 2)), demand), demand), demand.sum() / 50, rtol=0.03)
    assert worst_tenth(np.array([1.0, 9, 5]), np.array([90.0, 4, 6])) == pytest.approx(0.4 * 9 + 0.6 * 5)
