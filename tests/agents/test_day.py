"""Daily demand, stays, energy and logs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from systems import random_system

import evagents as ev

DAY = np.array([1, 1, 0, 0, 1, 2, 5, 9, 12, 9, 7, 6, 7, 6, 6, 7, 9, 12, 11, 8, 5, 3, 2, 1.0])


def test_large_agent_runs_follow_the_ode_through_the_day():
    system = random_system(1, load=0.8, scale=2000, profile=DAY)
    run = ev.simulate(system, 2880, engine="compiled", travel="instant", signal="paper", trips=False)
    path = ev.fluid(system, run.times_min)
    assert path.wait_min.max() > 10
    assert abs(run.occupancy - path.occupancy).sum() / path.occupancy.sum() < 0.02


def test_the_ode_follows_a_step_in_demand():
    system = ev.System([[1]], [1], [999], 60, profile=[1] + [0] * 23)
    full = 24 * 60 * (1 - np.exp(-1))
    assert_allclose(ev.fluid(system, [60, 180]).occupancy[:, 0], [full, full * np.exp(-2)], rtol=1e-6)


@pytest.mark.parametrize("profile", [DAY, np.outer([1, 1, 1, 1, 1, 0.3, 0], DAY).ravel()])
def test_requests_follow_the_profile(profile):
    trips = ev.simulate(ev.System([[1]], [5], [9], 60, profile=profile), 4 * 10_080, engine="compiled").trips
    counts = np.bincount((trips["request_min"] // 60 % len(profile)).astype(int), minlength=len(profile))
    expected = profile / profile.sum() * 5 * 4 * 10_080
    assert (abs(counts - expected) <= 4.5 * np.sqrt(expected)).all()


@pytest.mark.parametrize(
    ("stay", "cv"),
    [("exponential", 1), ("fixed", 0), (ev.Spread("lognormal", 0.5), 0.5), (ev.Spread("log", samples=[1, 3]), 0.5)],
)
def test_stays_have_their_mean_and_spread(stay, cv):
    trips = ev.simulate(ev.System([[1]], [5], [9], 60, stay=stay), 20_000, engine="compiled").trips
    stays = trips["leave_min"] - trips["arrive_min"]
    assert stays.mean() == pytest.approx(60, rel=0.015)
    assert stays.std() / 60 == pytest.approx(cv, abs=0.02)


@given(st.integers(0, 999), st.sampled_from([3, 11, 150]), st.sampled_from([5, 30, np.inf]), st.sampled_from([0.5, 2]))
def test_energy_balances_and_no_station_exceeds_its_limit(seed, power, limit, load):
    # Demand stops at noon and stays are short, so the load curve holds all the energy.
    energy = ev.Energy([power] * 4, 8, site_limit_kw=[limit] * 4)
    stay = ev.Spread("log", samples=[1, 2, 6])
    system = random_system(
        seed, load=load, energy=energy, stay=stay, profile=np.arange(24) < 12, patience=ev.UniformPatience(90)
    )
    run = ev.simulate(system, seed=seed, engine="compiled")
    trips, stations = run.trips, run.stations
    plugged = (trips["leave_min"] - trips["plug_min"]).fillna(0)
    assert_allclose(run.load_kw.sum(axis=0) * 5 / 60, stations["kwh"], rtol=1e-9, atol=1e-9)
    assert run.summary["kwh"] == pytest.approx(trips["kwh"].sum())
    assert run.summary["kwh"] + run.summary["kwh_unmet"] == pytest.approx(trips["kwh_wanted"].sum())
    assert (run.load_kw.max(axis=0) <= stations["peak_kw"] + 1e-9).all()
    assert (stations["peak_kw"] <= np.minimum(limit, power * system.plugs)).all()
    most = np.minimum(trips["kwh_wanted"], power * plugged / 60)
    assert (trips["kwh"] <= most + 1e-9).all()
    if np.isinf(limit):
        assert_allclose(trips["kwh"], most, atol=1e-9)
        assert_allclose(trips["full_min"], plugged - 60 * most / power, atol=1e-7)


def test_a_site_limit_is_shared_as_a_fine_time_stepping_shares_it():
    system = ev.System([[0]], [0.08], [4], 60, energy=ev.Energy([22], 10, site_limit_kw=[30]))
    trips = ev.simulate(system, 300).trips
    plug, leave, missing = (trips[name].to_numpy(copy=True) for name in ("plug_min", "leave_min", "kwh_wanted"))
    for now in np.arange(0, leave.max(), 0.02):
        active = (plug <= now) & (now < leave) & (missing > 0)
        missing[active] -= min(22, 30 / max(active.sum(), 1)) * 0.02 / 60
    assert_allclose(trips["kwh"], trips["kwh_wanted"] - missing, atol=0.03)
