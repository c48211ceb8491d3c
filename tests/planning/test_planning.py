import dataclasses
import itertools

import numpy as np
import osmnx as ox
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from towns import STATIONS, load, node, place, station_table, write_town

import evagents as ev
from evagents.analysis.areas import split_areas, worst_tenth
from evagents.planning import search
from evagents.planning.plan import Request, find_design
from evagents.planning.screening import Screen

SITES = [("Edge", 0, 5, 1), ("Middle", 2, 2, 1)]
QUICK = {"effort": 0.1}


@pytest.fixture
def sites(town):
    station_table(SITES)[["name", "lon", "lat"]].to_csv(town.parent / "sites.csv", index=False)
    return town.parent / "sites.csv"


def minutes_lost(system, plugs):
    used = np.flatnonzero(plugs)
    design = ev.System(system.travel_min[:, used], system.demand_per_min, plugs[used], 90)
    return ev.simulate(design, 5e6, warmup_min=900, seed=77, engine="compiled", trips=False).summary["time_to_plug_min"]


@pytest.mark.parametrize("enumerable", [search.ENUMERABLE, 0])
def test_the_plan_is_within_a_percent_of_the_best_of_all_designs(town, sites, monkeypatch, enumerable):
    monkeypatch.setattr(search, "ENUMERABLE", enumerable)
    every = ev.load(write_town(town.parent, STATIONS + SITES, demand="per_hour = 9", name="all")).system
    existing = np.array([2, 4, 3, 6, 0, 0])
    designs = [np.bincount(picks, minlength=6) for picks in itertools.combinations_with_replacement(range(6), 3)]
    costs = {tuple(design): minutes_lost(every, existing + design) for design in designs if 1 not in design[4:]}
    found = find_design(ev.load(town), Request(add_plugs=3, candidates=sites))[1]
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
    assert ev.run(planned).summary["agents"] == pytest.approx(results.summary["agents"])
    assert additions["plugs_after"].max() <= 5
    assert (additions["added_plugs"][additions["kind"] == "new"] >= 3).all()
    assert (additions["saved_min"] / additions["added_plugs"]).idxmax() == 0
    assert additions["saved_min"].sum() == pytest.approx(benefit["saved_min"].iloc[-1], rel=0.15)
    assert len(results.layers["additions"]) == len(additions)
    assert benefit["saved_min"].is_monotonic_increasing
    assert benefit["saved_min"].iloc[-1] == pytest.approx(-change["cost_min"])
    assert change["time_to_plug_min_high"] < 0
    assert all((town.parent / "plan" / "figures" / f"{name}.png").is_file() for name in ("benefit", "before_after"))


def test_the_same_seed_gives_the_same_plan(town):
    first, second = (find_design(ev.load(town), Request(add_plugs=9, **QUICK))[1] for _ in range(2))
    assert (first == second).all()


def test_the_verdict_uses_seeds_that_the_search_never_saw(town, monkeypatch):
    from evagents.agents import simulate

    seeds, draw = [], simulate.draw_requests
    monkeypatch.setattr(
        simulate, "draw_requests", lambda system, end, seed: seeds.append(tuple(seed)) or draw(system, end, seed)
    )
    found, _ = find_design(ev.load(town), Request(target_min=6, **QUICK))
    searched = {np.random.SeedSequence(seed).generate_state(2).tobytes() for seed in seeds}
    seeds.clear()
    found.judge.verdict(ev.load(town).system, 1000)
    assert len(seeds) == 10
    assert not searched & {np.random.SeedSequence(seed).generate_state(2).tobytes() for seed in seeds}


def test_a_budget_is_kept_and_dear_sites_are_not_opened(town):
    def spend(site_cost):
        found, design = find_design(ev.load(town), Request(budget=65, plug_cost=10, site_cost=site_cost, **QUICK))
        assert 55 < found.rules.cost(design) <= 65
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
    requests = [Request(**money, candidates=tmp_path / "sites.csv", objective=goal) for goal in ("mean", "equity")]
    assert [find_design(city, request)[1].tolist() for request in requests] == [[6, 0], [0, 2]]


def test_losing_drivers_does_not_look_like_a_gain(town):
    patience = {"max_min": 12}
    dear = load(
        town, drivers__patience=patience, tolls__value_of_time_per_hour=60, tolls__prices=dict.fromkeys("1234", 8.0)
    )
    change = ev.compare(load(town, drivers__patience=patience), dear).summary["comparison"]["change"]
    assert change["time_to_plug_min_high"] < 0 < change["lost_share_low"]
    assert change["cost_min_low"] > 0


def test_the_screens_sensitivities_match_finite_differences(town):
    found, _ = find_design(load(town, demand__load=1.3), Request(add_plugs=1, **QUICK))
    plugs = found.rules.existing

    def delay(sizes):
        system = found.bench.system(sizes, 1000)
        return system.demand_per_min @ ev.equilibrium(system).time_to_plug_min / 1000

    exact = [1000 * (delay(plugs * 1000) - delay(plugs * 1000 + (np.arange(len(plugs)) == j))) for j in range(4)]
    gains = Screen(found.bench, found.rules, False, 0.0, 0).gains(found.nothing, (plugs > 0) * 1)
    assert_allclose(gains[:4], exact, rtol=0.25)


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


def test_a_scenario_compared_with_itself_shows_no_change_at_all(town):
    results = ev.compare(town, town)
    assert not any(results.summary["comparison"]["change"].values())
    assert not results.corners["change_min"].any()


def test_compare_keeps_the_first_demand_and_shows_who_gains_and_loses(cli, town):
    moved = write_town(town.parent, [("Abbey", 1, 1, 9), *STATIONS[1:3]], name="moved")
    assert cli("compare", town, moved, "--out", "c")[0] == 0
    results = ev.open_results(town.parent / "c")
    corners = results.corners.set_index("node")
    assert results.summary["demand"]["per_hour"] == pytest.approx(9)
    assert corners["change_min_high"][node(1, 1)] < 0
    assert corners["change_min"][node(4, 4)] > corners["change_min"][node(1, 1)] + 5
    assert results.layers["station_changes"][["kind", "added_plugs"]].values.tolist() == [
        ["enlarged", 7],
        ["closed", -6],
    ]


def test_compare_on_other_roads_still_pairs_the_drivers(town):
    clipped = load(town, roads__bbox=[*place(-0.01, -0.01), *place(5.01, 5.01)])
    comparison = ev.compare(town, clipped).summary["comparison"]
    assert abs(comparison["change"]["utilisation"]) < 0.005
    assert (
        comparison["change"]["utilisation_high"] - comparison["change"]["utilisation"]
        < (comparison["before"]["utilisation_high"] - comparison["before"]["utilisation"]) / 3
    )


def test_outages_rank_stations_by_the_harm_of_really_closing_them(cli, town):
    assert cli("outages", town, "--out", "o")[0] == 0
    table, system = pd.read_csv(town.parent / "o" / "outages.csv"), ev.load(town).system
    assert table["name"].tolist() == ["Dock", "Brücke", "Castle", "Abbey"]
    harm = minutes_lost(system, system.plugs * [1, 1, 1, 0]) - minutes_lost(system, system.plugs)
    assert table["harm_min"][0] == pytest.approx(harm, rel=0.03)


def test_an_outage_that_strands_demand_comes_first(town):
    city = ev.load(town)
    minutes = city.system.travel_min.copy()
    minutes[0, 1:] = np.inf
    table = ev.outages(dataclasses.replace(city, system=dataclasses.replace(city.system, travel_min=minutes)))
    assert table[["name", "harm_min", "stranded_share"]].iloc[0].tolist() == ["Abbey", np.inf, pytest.approx(1 / 40)]


def test_areas_hold_equal_demand_and_the_worst_tenth_is_a_weighted_tail():
    rng = np.random.default_rng(0)
    demand = rng.random(5000)
    assert_allclose(np.bincount(split_areas(rng.random((5000, 2)), demand), demand), demand.sum() / 50, rtol=0.03)
    assert worst_tenth(np.array([1.0, 9, 5]), np.array([90.0, 4, 6])) == pytest.approx(0.4 * 9 + 0.6 * 5)
