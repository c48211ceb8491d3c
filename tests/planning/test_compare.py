import numpy as np
import pytest
from group_towns import write_group_town
from towns import STATIONS, load, node, place, write_town

import evagents as ev
from evagents.city.edits import edited
from evagents.planning.appraisal.compare import compare_cities, on_same_drivers
from evagents.planning.appraisal.evaluation import Evaluator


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


def compared(first, second):
    return compare_cities(first, on_same_drivers(first, second), ("first", "second"))


def test_the_cost_counts_driving_walking_queueing_and_going_without_for_our_own_corners(tmp_path):
    changes = {"drivers.ac.failure_min": 50, "drivers.dc.failure_min": 20, "districts.ours": ["West"]}
    city = ev.load(write_group_town(tmp_path), changes=changes)
    evaluator = Evaluator(city)
    run = evaluator.run(city.system, [0], 20_000, metered=True)
    window = {"warmup_min": 60 * city.scenario.simulation.warmup_hours, "seed": (1, 1_000_001, 0, 1)}
    minutes = evaluator._duration(20_000)
    trips = ev.simulate(city.system, minutes, engine="compiled", **window).trips
    trips = trips[city.corners["lon"].to_numpy()[trips["corner"]] < place(2.5, 0)[0]]
    failed, fast = trips["outcome"] != "charged", trips["group"] == "fast"
    lost = trips[["travel_min", "wait_min"]].sum().sum() + trips["walk_min"][~failed].sum()
    lost += 50 * (failed & ~fast).sum() + 20 * (failed & fast).sum()
    expected = {
        "cost_min": lost / len(trips),
        "failed_share": failed.mean(),
        "found_full_share": trips["found_full"].mean(),
        "walk_min": trips["walk_min"][~failed & ~fast].mean(),
        "kwh_per_day": trips["kwh"].sum() * 1440 / minutes,
    }
    assert 0.05 < failed.mean() < 0.9
    assert {name: evaluator.score(run)[name] for name in expected} == pytest.approx(expected, rel=1e-6)


def test_a_verdict_is_as_long_as_its_precision_needs(town):
    quiet, busy = (Evaluator(load(town, demand__load=level)) for level in (0.05, 0.9))
    assert quiet.final_requests < busy.final_requests
    costs = [quiet.score(run)["cost_min"] for run in quiet.final_runs(load(town, demand__load=0.05).system)]
    assert 2.26 * np.std(costs, ddof=1) / np.sqrt(10) < 0.005 * np.mean(costs)


def test_more_fast_plugs_change_nothing_for_the_other_groups(tmp_path, short_verdicts):
    city = ev.load(write_group_town(tmp_path))
    comparison = compared(city, edited(city, resize={"hub-dc": 6}))
    before, after = (side[0].groups for side in comparison.runs)
    assert before.loc["resident", "failed_share"] == after.loc["resident", "failed_share"]
    assert after.loc["fast", "found_full_share"] < before.loc["fast", "found_full_share"]
    assert comparison.summary["change"]["cost_min_high"] < 0
    assert comparison.station_changes[["plug_kind", "kind", "added_plugs"]].values.tolist() == [["dc", "enlarged", 5]]


def test_a_sure_but_trivial_change_is_no_loss(town, short_verdicts):
    comparison = compared(load(town, demand__load=0.01), load(town, demand__load=0.01, roads__speed_factor=0.999))
    assert (comparison.corners["change_min_low"] > 0).any()
    assert comparison.summary["losing_share"] == 0


def test_groups_keep_the_demand_of_the_first_load_but_not_of_another_share_or_number_of_evs(tmp_path):
    town = write_group_town(tmp_path, demand="load = 0.6")
    first = ev.load(town)
    same = on_same_drivers(first, load(town, groups__resident__stay_min=200))
    for ours, theirs in zip(first.system.groups, same.system.groups, strict=True):
        assert np.array_equal(ours.demand_per_min, theirs.demand_per_min)
    assert ev.load(same.scenario.model_dump(exclude_defaults=True)).system.load == pytest.approx(same.system.load)
    for one, other in (({}, {"groups.fast.share": 0.1}), ({"demand.evs": 100}, {"demand.evs": 200})):
        second = ev.load(town, changes=other)
        kept = on_same_drivers(ev.load(town, changes=one), second)
        assert np.array_equal(kept.system.demand_per_min, second.system.demand_per_min)
        assert "not all the same" in kept.warnings[-1]


def test_groups_on_other_roads_are_still_the_same_drivers(tmp_path, short_verdicts):
    town = write_group_town(tmp_path)
    before, after = compared(ev.load(town), load(town, roads__bbox=[*place(-0.01, -0.01), *place(5.01, 5.01)])).runs
    assert before[0].groups["requests"].equals(after[0].groups["requests"])
    assert after[0].summary["failed_share"] == pytest.approx(before[0].summary["failed_share"], abs=0.02)


def test_the_papers_drivers_can_be_compared_with_groups(tmp_path, short_verdicts):
    town = write_group_town(tmp_path)
    summary = compared(ev.load(town, changes={"groups": None, "stations.add": None}), ev.load(town)).summary
    assert summary["before"]["walk_min"] == 0 < summary["after"]["walk_min"]


@pytest.fixture
def short_verdicts(monkeypatch):
    monkeypatch.setattr(Evaluator, "final_requests", 50_000)


def test_a_first_scenario_that_leaves_its_year_open_takes_the_seconds_and_both_years_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(Evaluator, "final_requests", 10_000)
    town = write_town(tmp_path, demand="evs = { 2026 = 500, 2030 = 1500 }")
    later = load(town, demand__year=2030, name="plan")
    same = ev.compare(town, later).summary["comparison"]
    assert (same["labels"], same["change"]["cost_min"]) == (["town in 2030", "plan in 2030"], 0)
    grown = ev.compare(load(town, demand__year=2026), later).summary["comparison"]
    assert grown["labels"] == ["town in 2026", "plan in 2030"] and grown["change"]["cost_min"] > 0
