"""Groups, moves, walks and DC in both engines."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from systems import random_system

import evagents as ev
from evagents.agents.simulate import run_agents
from evagents.system.groups import as_guest
from evagents.system.joint import JointSystem, parts_of, station_slices
from evagents.system.operation import unrestricted

EVENING = [1] * 17 + [9, 9, 5, 0, 0, 1, 1]


@st.composite
def cases(draw):
    """The paper's drivers with moves, groups on AC or DC, or both kinds at shared sites; and a run's options."""

    def one(*values):
        return draw(st.sampled_from(values))

    stations, seed = one(1, 3, 20), draw(st.integers(0, 999))
    rules = {"move_on": one(0, 1, 3), "informed_share": one(0, 0.5, 1), "size_pull": one(0, 1)}
    rules |= {"patience": one(None, None, ev.UniformPatience(60)), "toll_min": one(None, np.arange(stations) % 3 * 4.0)}
    limit = one(None, np.full(stations, 60))
    slow, fast = (ev.Energy(np.resize(kw, stations), site_limit_kw=limit) for kw in ([11, 22], [50, 150]))
    paper = random_system(seed, 15, stations, one(0.5, 2), one(0, 0.05, 2), awkward=draw(st.booleans()), **rules)
    demand, drives = paper.demand_per_min, paper.travel_min
    rules |= {"epsilon_min": paper.epsilon_min, "queue_min": one(0, 10), "failure_min": one(5, 60)}
    rules["burden_min"] = one(None, np.arange(stations) % 2 * 3.0)
    terms = {"max_stay_min": one(np.inf, 25), "clock_for_min": one(1440, 150), "obey_share": 0.7, "uptime": one(1, 0.7)}
    rules["operation"] = one(None, unrestricted(stations).changed(**terms, repair_min=60, key=np.arange(stations)))
    again = {"retries": one(0, 2), "retry_min": one(20, 150)}
    night = {"profile": one(None, EVENING), "stay": one("lognormal", "fixed"), "otherwise": one("nothing", "fast")}
    parked = [
        ev.Group("night", demand / 6, 200, car_kw=[7, 11], **night, **again),
        ev.Group("day", demand[::-1] / 2, 40, mean_kwh=8, otherwise=one("nothing", "elsewhere")),
    ]
    walks = one(None, np.where(drives < 14, 1.5 * drives, np.inf))
    ac = ev.System.from_groups(
        drives, paper.plugs, parked, kind="ac", energy=slow, walk_min=walks, usual_walk_min=one(None, 10), **rules
    )
    quick = [ev.Group("fast", demand, mean_kwh=one(30, 70), car_kw=[60, 140], **again)]
    quick += [as_guest(group, [50, 90]) for group in parked if group.otherwise == "fast"]
    dc = ev.System.from_groups(drives, paper.plugs, quick, kind="dc", energy=fast, **rules)
    both = JointSystem({"ac": ac, "dc": dc}, np.tile(np.arange(stations), 2))
    system = one(
        dataclasses.replace(paper, energy=slow, burden_min=rules["burden_min"], operation=rules["operation"]),
        ac,
        dc,
        both,
        both,
    )
    options = {"travel": one("driven", "booked", "instant"), "signal": one("arrival", "paper")}
    return system, {**options, "seed": seed, "duration_min": 400}


@settings(max_examples=100)
@given(cases(), st.sampled_from([0, 90]))
def test_both_engines_give_the_same_trips_and_moves(case, warmup):
    system, options = case
    slow, fast = (ev.simulate(system, engine=engine, warmup_min=warmup, **options) for engine in ("mesa", "compiled"))
    pd.testing.assert_frame_equal(slow.trips, fast.trips, check_exact=True)
    pd.testing.assert_frame_equal(slow.moves, fast.moves, check_exact=True)
    pd.testing.assert_frame_equal(slow.stations, fast.stations)
    assert (slow.occupancy == fast.occupancy).all()
    assert slow.summary == pytest.approx(fast.summary, nan_ok=True)


@settings(max_examples=100)
@given(cases())
def test_every_request_and_kwh_is_accounted_for_and_no_car_uses_the_wrong_kind(case):
    system, options = case
    run = ev.simulate(system, engine="compiled", **options)
    trips, summary = run.trips, run.summary
    charged = trips[trips["outcome"] == "charged"]
    assert len(trips) == summary["requests"] == run.groups["requests"].sum() == run.corners["requests"].sum()
    assert len(charged) == run.stations["charges"].sum()
    assert trips["moves"].sum() == len(run.moves) == run.stations["moved_on"].sum()
    if trips.empty:
        return
    for reason in ("too_far", "impatient", "turned_away", "left_queue"):
        assert summary[f"{reason}_share"] == pytest.approx((trips["reason"] == reason).mean())
    assert summary["failed_share"] == pytest.approx(1 - len(charged) / len(trips))
    assert summary["found_full_share"] == pytest.approx(trips["found_full"].mean())
    wanted = trips.drop_duplicates("need")["kwh_wanted"].sum()
    assert summary["kwh"] + summary["kwh_unmet"] + summary["kwh_elsewhere"] == pytest.approx(wanted)
    assert summary["kwh"] == pytest.approx(trips["kwh"].sum()) == pytest.approx(run.groups["kwh"].sum())
    assert (trips["kwh"] <= trips["kwh_wanted"]).all()
    assert (run.charging <= system.plugs).all()
    for (kind, part), stations in zip(parts_of(system).items(), station_slices(system).values(), strict=True):
        own = trips[trips["station"].between(stations.start, stations.stop - 1)]
        assert own["group"].isin([group.name for group in part.drivers]).all()
        assert (own["moves"] <= part.move_on).all()
        if kind == "dc" and part.operation is None:
            served = own[own["outcome"] == "charged"]
            assert_allclose(served["kwh"], served["kwh_wanted"])
    limit = next(iter(parts_of(system).values())).energy.site_limit_kw
    assert (run.load_kw.reshape(len(run.load_kw), -1, len(limit)).sum(axis=1) <= limit + 1e-6).all()
    assert_allclose(run.load_kw.sum(axis=1), run.group_load_kw.sum(axis=1), atol=1e-6)


def shared_site(rate=0.02, profile=None):
    """One site with a 60 kW limit, two AC plugs and two DC plugs."""
    parked = [ev.Group("parked", [rate], 120, car_kw=[7.4, 22], profile=profile)]
    quick = [ev.Group("fast", [2 * rate], mean_kwh=30, car_kw=[70, 140], profile=profile)]
    ac = ev.System.from_groups([[1]], [2], parked, kind="ac", energy=ev.Energy([22], site_limit_kw=[60]))
    dc = ev.System.from_groups([[1]], [2], quick, kind="dc", energy=ev.Energy([50], site_limit_kw=[60]))
    return JointSystem({"ac": ac, "dc": dc}, np.array([0, 0]))


def test_the_load_adds_up_to_the_energy_across_many_batches():
    # No request comes after 04:00, so every charge ends within its day.
    system = shared_site(0.02, profile=[1] * 4 + [0] * 20)
    slow, fast = (ev.simulate(system, 1440 * 330, engine=engine) for engine in ("mesa", "compiled"))
    assert len(fast.trips) > 3 * 8192
    pd.testing.assert_frame_equal(slow.trips, fast.trips)
    step_hours = (fast.times_min[1] - fast.times_min[0]) / 60
    assert_allclose(fast.load_kw.sum(axis=0) * step_hours, fast.stations["kwh"], rtol=1e-3)
    assert fast.stations["peak_kw"].tolist() == pytest.approx([44, 60])


def test_each_kind_has_the_same_trips_alone_and_dc_comes_first_at_a_shared_site():
    system = shared_site()
    joint = ev.simulate(system, 20_000, engine="compiled").trips
    alone = {kind: ev.simulate(part, 20_000, engine="compiled").trips for kind, part in system.parts.items()}
    times = ["request_min", "plug_min", "leave_min"]
    assert_allclose(joint.query("group == 'fast'")[[*times, "kwh"]], alone["dc"][[*times, "kwh"]])
    assert_allclose(joint.query("group == 'parked'")[times], alone["ac"][times])
    assert joint.query("group == 'parked'")["kwh"].sum() < 0.9 * alone["ac"]["kwh"].sum()


def test_a_parked_car_draws_no_more_than_its_own_power():
    group = ev.Group("small", [0.001], 60, stay="fixed", mean_kwh=50, spread="fixed", car_kw=7.4)
    trips = ev.simulate(ev.System.from_groups([[1]], [9], [group], energy=ev.Energy([22])), 20_000).trips
    assert_allclose(trips["kwh"], 7.4)


def test_one_station_without_a_queue_loses_erlangs_share_whatever_the_stays():
    groups = [ev.Group("long", [0.004], 600, stay="lognormal"), ev.Group("short", [0.02], 90, stay="fixed")]
    system = ev.System.from_groups([[2]], [5], groups, queue_min=0)
    terms = [(0.004 * 600 + 0.02 * 90) ** k / math.factorial(k) for k in range(6)]
    run = ev.simulate(system, 4e7, engine="compiled", trips=False)
    assert_allclose(run.groups["failed_share"], terms[-1] / sum(terms), rtol=0.02)
    assert run.summary["turned_away_share"] == run.summary["found_full_share"] == run.summary["failed_share"]
    assert run.summary["wait_min"] == 0


def test_one_station_with_a_queue_matches_ciws_reneging():
    import ciw

    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.1)],
        service_distributions=[ciw.dists.Deterministic(30)],
        number_of_servers=[3],
        reneging_time_distributions=[ciw.dists.Exponential(1 / 10)],
    )
    peer = ciw.Simulation(network)
    peer.simulate_until_max_time(5e5)
    records = pd.DataFrame(peer.get_all_records())
    system = ev.System.from_groups([[2]], [3], [ev.Group("all", [0.1], 30, stay="fixed")], queue_min=10)
    ours = ev.simulate(system, 5e6, engine="compiled", trips=False).summary
    assert ours["wait_min"] == pytest.approx(records["waiting_time"].mean(), rel=0.04)
    assert ours["left_queue_share"] == pytest.approx((records["record_type"] == "renege").mean(), rel=0.04)


def test_large_systems_fail_the_shares_of_the_reference_table():
    drives = [[1, 6, 12], [9, 2, 7], [14, 8, 3], [5, 5, 9]]
    night = ev.Group("night", 1000 * np.array([0.015, 0.01, 0.002, 0.003]), 600)
    day = ev.Group("day", 1000 * np.array([0.02, 0.03, 0.03, 0.06]), 120)
    system = ev.System.from_groups(drives, [10_000, 6000, 14_000], [night, day], 1, queue_min=10, failure_min=30)
    run = ev.simulate(system, 6000, warmup_min=5000, engine="compiled", travel="instant", trips=False)
    assert_allclose(run.stations["unserved_share"], [0.19959, 0.18560, 0.06285], atol=0.01)
    assert_allclose(run.stations["wait_min"], [1.99595, 1.85597, 0.62854], atol=0.1)


def test_each_group_comes_at_its_own_hours_and_corners():
    groups = [ev.Group("night", [1, 0], 10, profile=EVENING), ev.Group("day", [1, 3], 10)]
    trips = ev.simulate(ev.System.from_groups([[1], [1]], [999], groups), 1440 * 50, engine="compiled").trips
    by_hour = pd.crosstab(trips["request_min"] // 60 % 24, trips["group"]) / 50 / 60
    assert_allclose(by_hour["night"], np.array(EVENING) / np.mean(EVENING), rtol=0.1)
    assert_allclose(by_hour["day"], 4, rtol=0.04)
    assert_allclose(pd.crosstab(trips["group"], trips["corner"]) / 50 / 1440, [[1, 0], [1, 3]], rtol=0.02)


def test_walkers_weigh_the_walk_and_give_up_if_it_is_too_far():
    walks = [[6, 2], [np.inf, np.inf]]
    group = ev.Group("walkers", [0.01, 0.01], 10)
    system = ev.System.from_groups([[1, 3], [1, 1]], [9, 9], [group], 0, walk_min=walks)
    trips = ev.simulate(system, 5000).trips
    near, far = trips.query("corner == 0"), trips.query("corner == 1")
    assert near[["station", "travel_min", "walk_min"]].drop_duplicates().to_numpy().tolist() == [[1, 3, 2]]
    assert (set(far["outcome"]), set(far["reason"])) == ({"gave_up"}, {"too_far"})


def test_size_draws_in_proportion_to_the_plugs_and_drivers_prefer_the_quicker_plug():
    equal = ev.System([[2, 2]], [0.5], [100, 300], 10, 3, size_pull=1)
    requests = ev.simulate(equal, 1e5, engine="compiled").stations["requests"]
    assert requests[1] / requests[0] == pytest.approx(3, rel=0.03)
    # Cars that never taper take 36 minutes for 30 kWh at 50 kW, and 12 at 150 kW.
    group = ev.Group("fast", [0.5], mean_kwh=30, spread="fixed")
    dc = ev.System.from_groups([[2, 2]], [99, 99], [group], 12, kind="dc", energy=ev.Energy([50, 150]))
    trips = ev.simulate(dc, 1e5, engine="compiled").trips
    assert_allclose(trips["leave_min"] - trips["plug_min"], np.where(trips["station"] == 0, 36, 12))
    assert (trips["station"] == 0).mean() == pytest.approx(1 / (1 + math.exp(24 / 12)), rel=0.04)


def test_uninformed_drivers_who_try_stations_in_turn_lose_erlangs_share_of_all_their_plugs():
    between = [[0, 1, 2], [1, 0, 1], [2, 1, 0]]
    rules = {"queue_min": 0, "move_on": 5, "informed_share": 0, "between_min": between}
    system = ev.System.from_groups([[1, 2, 3]], [1, 2, 1], [ev.Group("all", [0.05], 60)], 0, **rules)
    run = ev.simulate(system, 4e6, engine="compiled", travel="instant")
    terms = np.array([3.0**k / math.factorial(k) for k in range(5)])
    full = terms / terms.cumsum()
    assert_allclose(run.stations["visits"] / len(run.trips), [1, full[1], full[3]], rtol=0.02)
    assert run.summary["failed_share"] == pytest.approx(full[4], rel=0.02)
    assert_allclose(run.trips["travel_min"], 1 + run.trips["moves"])


class Circling(ev.Driver):
    def move_on(self):
        return None if self.tried else (self.station.index + 1) % len(self.model.stations)


def test_a_subclass_can_change_how_drivers_move_on():
    run = ev.simulate(random_system(1), driver=Circling)
    assert len(run.moves) == run.trips["found_full"].sum() > 50
    assert (run.moves["to_station"] == (run.moves["from_station"] + 1) % 4).all()


@pytest.mark.parametrize(
    ("choice", "message"),
    [(lambda driver: "far", "move_on returned 'far'"), (lambda driver: 1 - driver.station.index, "more than 100")],
)
def test_a_wrong_move_is_named(choice, message):
    with pytest.raises(ev.InputError, match=message):
        ev.simulate(
            random_system(1, stations=2, load=5),
            travel="instant",
            driver=type("Lost", (ev.Driver,), {"move_on": choice}),
        )


def test_only_the_counted_corners_enter_the_summary():
    system = random_system(1, energy=ev.Energy([11] * 4), move_on=1)
    run = run_agents(system, counted=np.arange(12) < 5)
    ours = run.trips.query("corner < 5")
    expected = len(ours), ours["wait_min"].mean(), ours["kwh"].sum(), (ours["outcome"] != "charged").mean()
    assert [run.summary[name] for name in ("requests", "wait_min", "kwh", "failed_share")] == pytest.approx(expected)
    assert run.stations["requests"].sum() == run.corners["requests"].sum() == len(run.trips)
