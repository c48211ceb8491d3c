"""Daily demand, stays, energy and logs."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from systems import random_system
from towns import load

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


def log(tmp_path, text, **options):
    (tmp_path / "log.csv").write_text(text, encoding="utf-8")
    return ev.read_log(tmp_path / "log.csv", **options)


@pytest.mark.parametrize(
    "text",
    [
        "start,end,kwh\n2024-03-04 18:30,2024-03-04 20:00,5\n2024-03-25T08:00:00,2024-03-25T08:30:00,7.5",
        "Start;End;kWh\n04.03.2024 18:30;04.03.2024 20:00;5\n25.03.2024 08:00;25.03.2024 08:30;7,5",
        "start,duration,Energy (kWh)\n3/4/24 6:30 PM,1:30:00,5\n3/25/24 8:00 AM,0:30,7.5",
        "Start Date,Start Time,Duration (min),kWh\n04/03/2024,18:30,90,5\n25/03/2024,08:00,30,7.5",
        "start,end,kwh\n4 Mar 2024 18:30,4 Mar 2024 20:00,5\n25 March 2024 08:00,25 March 2024 08:30,7.5",
        "start,end,kwh\n2024-03-04T18:30+01:00,2024-03-04T19:00Z,5\n2024-03-25T08:00+01:00,2024-03-25T08:30+0100,7.5",
    ],
)
def test_logs_in_many_forms_read_alike(tmp_path, text):
    found = log(tmp_path, text)
    assert found.records["start"].tolist() == [pd.Timestamp("2024-03-04 18:30"), pd.Timestamp("2024-03-25 08:00")]
    assert (found.mean_stay_min, found.mean_kwh) == (60, 6.25)
    assert np.flatnonzero(found.hourly_shares(week=True)).tolist() == [8, 18]


def test_dates_that_could_be_either_way_are_refused_until_the_user_says(tmp_path):
    text = "start,duration\n03/04/2024 10:00,1:00\n05/06/2024 10:00,1:00"
    with pytest.raises(ev.InputError, match=r"row 2.*day-first or month-first"):
        log(tmp_path, text)
    assert log(tmp_path, text, dates="month-first").records["start"].dt.month.tolist() == [3, 5]
    with pytest.raises(ev.InputError, match="mixes"):
        log(tmp_path, "start,duration\n13/04/2024 10:00,1:00\n04/13/2024 10:00,1:00")


def test_open_negative_and_absurd_records_are_counted_and_skipped(tmp_path):
    ends = [
        "2024-01-01 11:00,5",
        ",5",
        "2024-01-01 09:00,5",
        "2024-06-01 11:00,5",
        "2024-01-01 11:00,-2",
        "2024-01-01 11:00,9000",
    ]
    found = log(tmp_path, "start,end,kwh\n" + "\n".join(f"2024-01-01 10:00,{end}" for end in ends))
    assert len(found.records) == 1
    assert [note.split("skipped 1 record ")[1][:13] for note in found.warnings] == [
        "still open, o", "with a stay o", "with a stay o", "with negative", "with over 500",
    ]  # fmt: skip


def test_a_duration_that_wraps_at_a_day_yields_to_the_two_times(tmp_path):
    found = log(tmp_path, "start,end,duration\n2024-01-01 10:00,2024-01-02 11:00,01:00:00")
    assert found.mean_stay_min == 25 * 60
    assert "differ from end − start" in found.warnings[0]


def test_utc_times_are_flagged_and_can_be_moved(tmp_path):
    text = "start,duration\n2024/01/12 15:00:00+00,1:00\n2024/07/12 15:00:00+00,1:00"
    assert "UTC" in log(tmp_path, text).warnings[0]
    assert log(tmp_path, text, timezone="America/Denver").records["start"].dt.hour.tolist() == [8, 9]


def test_a_scenario_takes_its_day_from_a_log_and_says_what_the_theory_refers_to(town):
    (town.parent / "log.csv").write_text(
        "start,duration_min,kwh\n2024-01-01 08:10,40,4\n2024-01-02 08:50,40,4\n2024-01-01 17:00,160,16",
        encoding="utf-8",
    )
    city = load(
        town,
        log__file="log.csv",
        demand__profile="log-day",
        demand__load=0.1,
        drivers__stay="log",
        energy__distribution="log",
    )
    results = ev.run(city)
    summary, trips = results.summary, results.trips
    assert (city.system.sojourn_min, city.system.energy.mean_kwh) == (80, 8)
    assert_allclose(trips["kwh_wanted"] * 10, trips["leave_min"] - trips["arrive_min"])
    assert summary["peak"]["demand_hour"] == "08:00"
    assert summary["peak"]["equilibrium"]["demand_per_hour"] == pytest.approx(
        16 * summary["equilibrium"]["demand_per_hour"]
    )
    assert summary["equilibrium"]["demand_level"] == "mean"
    assert not summary["agreement"]["exact_wait_formula"]
    assert results.tables["hourly"]["ode_occupancy"].idxmax() in (8, 9)
