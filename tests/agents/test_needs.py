"""Drivers who come back, go to DC or charge elsewhere."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import evagents as ev
from evagents.analysis.check_needs import need_errors
from evagents.system.groups import as_guest
from evagents.system.joint import JointSystem

SHARES = [f"{name}_share" for name in ("first_try", "came_back", "fast_instead", "elsewhere", "unmet")]


def one_station(**habits):
    """Two plugs at an offered load of 1.5, where nobody queues."""
    return ev.System.from_groups([[1]], [2], [ev.Group("parked", [1.5 / 60], 60, **habits)], queue_min=0)


@pytest.mark.parametrize(("retries", "never"), [(0, 0.3103), (1, 0.1766), (2, 0.1106)])
def test_late_retries_obey_erlangs_fixed_point(retries, never):
    run = ev.simulate(
        one_station(retries=retries, retry_min=12_000), 2e7, warmup_min=1e5, engine="compiled", trips=False
    )
    assert run.summary["unmet_share"] == pytest.approx(never, abs=0.003)


@pytest.mark.parametrize(("retries", "never"), [(1, 0.196), (2, 0.133)])
def test_retries_two_stays_later_fail_more_often(retries, never):
    """The figures are those of a separate simulation."""
    run = ev.simulate(one_station(retries=retries, retry_min=120), 2e7, engine="compiled", trips=False)
    assert run.summary["unmet_share"] == pytest.approx(never, abs=0.004)


def town(ac_plugs=(2, 1), dc_plugs=(1, 1), usual_walk_min=7.5):
    drives, walks = [[1, 4], [3, 1], [6, 5]], [[4, 12], [9, 3], [np.inf, np.inf]]
    resident = ev.Group("resident", [0.003, 0.003, 0.002], 600, retries=2, otherwise="fast", otherwise_min=20)
    visitor = ev.Group("visitor", [0.01, 0.004, 0.002], 100, mean_kwh=8, otherwise="elsewhere", otherwise_min=15)
    slow = {"kind": "ac", "energy": ev.Energy([11, 11]), "walk_min": walks, "usual_walk_min": usual_walk_min}
    ac = ev.System.from_groups(drives, ac_plugs, [resident, visitor], 2, queue_min=0, move_on=2, **slow)
    quick = [
        ev.Group("fast", [0.02, 0.02, 0.01], mean_kwh=32, car_kw=100, retries=1, retry_min=90),
        as_guest(resident, [90]),
    ]
    dc = ev.System.from_groups(drives, dc_plugs, quick, 3, kind="dc", energy=ev.Energy([50, 150]))
    return JointSystem({"ac": ac, "dc": dc}, np.arange(4))


def test_every_need_is_followed_to_one_end_and_its_energy_counted_once():
    run = ev.simulate(town(), 100 * 1440, warmup_min=5000, engine="compiled")
    trips, summary = run.trips, run.summary
    needs = trips.groupby("need")
    assert (needs.cumcount() + 1 == trips["attempt"]).all()
    assert (needs[["corner", "kwh_wanted", "group"]].nunique() == 1).all().all()
    last = needs.tail(1)
    assert not (trips.drop(last.index)["outcome"] == "charged").any()
    charged, resident = last["outcome"] == "charged", last["group"] == "resident"
    fast_instead, elsewhere = charged & resident & (last["station"] >= 2), ~charged & (last["group"] == "visitor")
    first_try = charged & (last["attempt"] == 1)
    ends = [first_try, charged & ~first_try & ~fast_instead, fast_instead, elsewhere, ~charged & ~elsewhere]
    assert [summary[name] for name in SHARES] == pytest.approx([end.mean() for end in ends])
    assert min(summary[name] for name in SHARES) > 0.005
    assert run.groups.loc["resident", "fast_instead_share"] == pytest.approx(fast_instead[resident].mean())
    assert summary["kwh_elsewhere"] == pytest.approx(last["kwh_wanted"][elsewhere].sum())
    energy = run.groups[["kwh", "kwh_elsewhere", "kwh_unmet"]].sum(axis=1)
    assert energy.to_dict() == pytest.approx(last.groupby("group", observed=True)["kwh_wanted"].sum().to_dict())


def test_a_driver_with_no_station_in_reach_goes_to_dc_at_once():
    trips = ev.simulate(town(), 30 * 1440, engine="compiled").trips.query("corner == 2 and group == 'resident'")
    first, second = (trips[trips["attempt"] == attempt] for attempt in (1, 2))
    assert len(first) == len(second) == len(trips) / 2 > 50
    assert (first["reason"] == "too_far").all() and (second["station"] >= 2).all()
    assert list(first["request_min"]) == list(second["request_min"])


def test_designs_face_the_same_needs():
    one, other = (ev.simulate(town(plugs), 50 * 1440, engine="compiled").trips for plugs in ((2, 1), (9, 9)))
    columns = ["corner", "request_min", "kwh_wanted", "group"]
    assert len(one) > len(other)
    assert one.query("attempt == 1")[columns].values.tolist() == other.query("attempt == 1")[columns].values.tolist()


def test_the_longest_walks_are_lognormal_in_agents_and_theory():
    walks = np.array([[3.0], [10.0], [19.0]])
    groups = [ev.Group("parked", np.full(3, 0.1), 5)]
    system = ev.System.from_groups(np.ones((3, 1)), [99], groups, walk_min=walks, usual_walk_min=7.5)
    unwilling = stats.lognorm(0.6, scale=7.5).cdf(walks[:, 0])
    assert 1 - unwilling[1] == pytest.approx(0.31, abs=0.01), "a British survey's share who walk over ten minutes"
    assert ev.simulate(system, 4e5, engine="compiled").corners["lost_share"].tolist() == pytest.approx(
        unwilling, abs=0.01
    )
    assert ev.equilibrium(system).lost_per_min / 0.1 == pytest.approx(unwilling)


def test_the_fluid_has_the_fixed_point_of_one_overloaded_station():
    """With two plugs for a load of three, F = 1 − 2/(3(1 + F)) gives F² = 1/3."""
    system = one_station(retries=1)
    system = ev.System.from_groups([[1]], [2], [dataclasses.replace(system.groups[0], demand_per_min=[3 / 60])])
    assert ev.equilibrium(system).failed_share == pytest.approx([3**-0.5], abs=1e-4)


def test_a_thousand_times_larger_agents_are_within_a_percent_of_the_theory_on_both_kinds():
    errors = need_errors(town(), 1000, seed=1)
    assert max(*errors.occupancy.values(), errors.share) < 0.01, errors
