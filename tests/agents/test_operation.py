"""Time limits, faults, the cap on AC and tariffs. The towns are invented."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest
from group_towns import write_group_town
from hypothesis import given, settings
from hypothesis import strategies as st
from towns import place, said, station_table, write_town

import evagents as ev
from evagents.agents.faults import draw_faults
from evagents.city.edits import edited
from evagents.output.store.scenarios import scenario_files
from evagents.planning.appraisal.evaluation import Evaluator
from evagents.system.operation import limit_ends, unrestricted


def erlang_b(plugs, load):
    terms = [load**k / math.factorial(k) for k in range(plugs + 1)]
    return terms[-1] / sum(terms)


def one_station(plugs=2, load=1.5, **terms):
    """Nobody queues, and stays are exponential with a mean of an hour."""
    parked, operation = [ev.Group("parked", [load / 60], 60)], unrestricted(1).changed(**terms)
    return ev.System.from_groups([[1]], [plugs], parked, queue_min=0, operation=operation)


def failed_share(system, minutes=2e7, seed=0):
    return ev.simulate(system, minutes, seed=seed, engine="compiled", trips=False).summary["failed_share"]


@pytest.mark.parametrize("obey_share", [1, 0.8])
def test_agents_obey_erlang_with_stays_cut_at_the_limit(obey_share):
    kept = 1 - obey_share * math.exp(-45 / 60)
    system = one_station(max_stay_min=45, obey_share=obey_share)
    assert failed_share(system) == pytest.approx(erlang_b(2, 1.5 * kept), abs=0.003)
    assert ev.equilibrium(system).occupancy == pytest.approx([1.5 * kept], rel=0.01)


@pytest.mark.parametrize(
    ("plug", "hours", "ends"),
    [(9, (8, 10), 12), (6, (8, 10), 11), (16, (8, 10), 33), (19, (8, 10), 35), (5, (22, 8), 24), (3, (0, 24), 6)],
)
def test_a_three_hour_limit_runs_only_in_its_hours(plug, hours, ends):
    assert limit_ends(60.0 * plug, 180.0, 60.0 * hours[0], 60.0 * hours[1]) == 60 * ends


def test_agents_match_the_reference_for_uptime():
    system = one_station(uptime=0.8, repair_min=9000)
    assert np.mean([failed_share(system, 5e7, seed) for seed in range(8)]) == pytest.approx(0.4306, abs=0.01)


def test_most_faults_are_short_a_few_last_weeks_and_the_uptime_holds_from_the_start():
    system = one_station(plugs=20_000, uptime=0.9, repair_min=90 * 60)
    faults = draw_faults(system, 30 * 1440, 1)[:-1]
    broken = -np.cumsum(faults["plugs"])[np.searchsorted(faults["time"], [1, 5000, 40_000])] / 20_000
    assert broken == pytest.approx(0.1, abs=0.007)
    times = draw_faults(one_station(plugs=1, uptime=0.9, repair_min=90 * 60), 4e8, 1)["time"][:-1]
    hours = np.diff(times)[::2] / 60
    assert np.median(hours) == pytest.approx(20, rel=0.08)
    assert 0.03 < (hours > 14 * 24).mean() < 0.08


def test_a_large_station_with_faults_has_the_fluids_working_plugs():
    system = one_station(plugs=2000, load=2000, uptime=0.8, repair_min=300)
    assert ev.equilibrium(system).failed_share == pytest.approx([0.2])
    assert ev.simulate(system, 30_000, warmup_min=600, engine="compiled", trips=False).summary[
        "failed_share"
    ] == pytest.approx(0.2, abs=0.01)


def test_informed_drivers_see_a_broken_station_and_others_find_it():
    operation = unrestricted(2).changed(uptime=[1e-9, 1], repair_min=1e9)
    system = ev.System.from_groups([[1, 5]], [2, 50], [ev.Group("parked", [0.1], 60)], queue_min=0, operation=operation)
    assert failed_share(system, 1e4) == 0
    assert failed_share(dataclasses.replace(system, informed_share=0.0), 1e4) > 0.99


@settings(max_examples=25)
@given(
    st.lists(st.sampled_from([0, 2, 4, 30]), min_size=24, max_size=24), st.sampled_from([np.inf, 9]), st.integers(0, 99)
)
def test_no_plug_gives_more_than_the_cap_and_every_kwh_is_accounted_for(cap, site_kw, seed):
    groups = [ev.Group("parked", [0.01], 300, car_kw=[7.4, 11])]
    operation = dataclasses.replace(unrestricted(3).changed(capped=True), kw_by_hour=np.array(cap, dtype=float))
    energy = ev.Energy([11, 22, 11], site_limit_kw=[np.inf, np.inf, site_kw])
    system = ev.System.from_groups([[1, 1, 1]], [1, 1, 3], groups, energy=energy, operation=operation)
    run = ev.simulate(system, 8 * 1440, seed=seed, engine="compiled")
    hourly = np.array(cap)[(run.times_min[:-1] // 60 % 24).astype(int)]
    assert (run.load_kw <= np.outer(hourly, system.plugs) + 1e-6).all()
    trips = run.trips
    assert run.summary["kwh"] + run.summary["kwh_unmet"] == pytest.approx(trips["kwh_wanted"].sum())
    # Where no site limit is shared, each car's energy follows from its stay alone.
    for trip in trips.query("outcome == 'charged' and station == 0").itertuples():
        minutes = np.arange(trip.plug_min, trip.leave_min, 0.02)
        offered = [
            np.minimum(np.array(cap)[(minutes // 60 % 24).astype(int)], kw).sum() * 0.02 / 60 for kw in (7.4, 11)
        ]
        assert min(abs(trip.kwh - min(trip.kwh_wanted, kwh)) for kwh in offered) < 0.05


def test_a_hub_with_a_queue_never_draws_more_than_its_plugs_give(tmp_path):
    city = ev.load(write_group_town(tmp_path, demand="evs = 3000"), changes={"edition": 2})
    stations = ev.simulate(city.system, 60 * 1440, engine="compiled", trips=False).stations
    assert stations["wait_min"].max() > 1
    assert (stations["peak_kw"] <= city.stations["plugs"] * city.stations["power_kw"] + 1e-6).all()


def test_drivers_pay_for_energy_by_the_hour_for_the_charge_the_time_and_an_overstay(tmp_path):
    tariff = {"per_kwh": [0.2] * 12 + [0.6] * 12, "per_charge": 1, "per_hour": 0.5, "overstay": 10}
    keys = {"groups": {"visitor": {}}, "tariffs.ac": tariff, "operation.ac": {"max_stay_min": 120, "obey_share": 0.5}}
    keys["groups"]["visitor"] = {"profile": [0] * 9 + [1] * 4 + [0] * 11, "stay": "fixed", "stay_min": 200}
    run = ev.simulate(
        ev.load(write_town(tmp_path, demand="evs = 50"), changes=keys).system, 8 * 1440, engine="compiled"
    )
    charged = run.trips.query("outcome == 'charged'")
    minutes = charged["leave_min"] - charged["plug_min"]
    energy = run.load_kw.sum(axis=1) @ np.where(run.times_min[:-1] % 1440 < 720, 0.2, 0.6) * 5 / 60
    assert set(minutes.round(6)) == {120, 200}
    assert run.summary["paid"] == pytest.approx(
        energy + len(charged) + minutes.sum() / 120 + 10 * (minutes > 121).sum()
    )


def test_going_from_free_to_35_cents_about_halves_the_charges_and_no_energy_is_lost(tmp_path):
    town = write_group_town(tmp_path, demand="evs = 60")

    def at(price):
        city = ev.load(town, changes={"edition": 2, "tariffs": {kind: {"per_kwh": price} for kind in ("ac", "dc")}})
        return ev.simulate(city.system, 3000 * 1440, engine="compiled", trips=False)

    free, priced, dear = at(0), at(0.35), at(0.8)
    assert priced.stations["charges"].sum() / free.stations["charges"].sum() == pytest.approx(0.5, abs=0.04)
    energy = sum(dear.summary[f"kwh{part}"] for part in ("", "_elsewhere", "_unmet")) / 3000
    assert energy == pytest.approx(60 * 40 * 0.21 * 0.3, rel=0.02)
    with pytest.raises(ev.InputError, match="in your currency"):
        at(300)


def test_one_command_tells_what_a_lever_is_worth_in_plugs_and_what_a_cap_saves(tmp_path, cli, monkeypatch):
    monkeypatch.setattr(Evaluator, "final_requests", 100_000)
    town = write_group_town(tmp_path)
    town.write_text(
        "edition = 2\n" + town.read_text(encoding="utf-8") + "[operation.ac]\nuptime = 0.7\n", encoding="utf-8"
    )
    cap = ",".join(["11"] * 17 + ["2"] * 6 + ["11"])
    code, out, err = cli("compare", town, "--set", "operation.ac.uptime=1", "--set", f"operation.ac.kw_by_hour={cap}")
    assert code == 0, err
    results = ev.open_results(tmp_path / "evagents-compare")
    lever, managed = results.summary["comparison"]["lever"], results.summary["managed"]
    assert "does as much for drivers as about" in out and "The cap of 2 kW" in out
    assert managed["capped_hours_kw"] < managed["capped_hours_kw_without"] and managed["kwh_lost_per_day"] > 0
    # That many plugs, planned afresh, save about as much.
    saved = ev.plan(town, add_plugs=max(round(lever["plugs"]), 2), power_kw=11, effort=0.05).summary["comparison"]
    assert saved["change"]["cost_min"] == pytest.approx(results.summary["comparison"]["change"]["cost_min"], rel=0.6)


def own_terms(tmp_path, **changes):
    town = write_town(tmp_path, demand="load = 0.5")
    columns = {
        "max_stay_min": [60, 0, "", "soon"],
        "max_stay_hours": ["22:30-8", "", "", "3"],
        "uptime": ["90%", "", 50, ""],
    }
    station_table().assign(**columns, tariff=["dear", "", "", ""]).to_csv(tmp_path / "town.csv", index=False)
    return ev.load(town, changes=changes)


def test_a_stations_own_terms_come_first_and_survive_being_written(tmp_path):
    new = {"lon": place(2, 2)[0], "lat": place(2, 2)[1], "plugs": 1, "max_stay_min": 30, "max_stay_hours": [9, 17.5]}
    keys = {"operation.ac.max_stay_min": 180, "stations.add": [new], "costs.halving_price": 0.35}
    city = own_terms(tmp_path, **keys, tariffs={"ac": {"per_kwh": 0.2}, "dear": {"per_kwh": 0.9}})
    terms = city.system.operation.terms
    assert list(terms["max_stay_min"]) == [60, np.inf, 180, 180, 30]
    assert list(terms["clock_for_min"]) == [570, 1440, 1440, 1440, 510]
    assert list(terms["uptime"]) == [0.9, 1, 0.5, 1, 1]
    assert terms["dearer_min"] == pytest.approx([0.7 * 17 * 60 / 12, 0, 0, 0, 0])
    assert said(city, '"soon"') and said(city, 'such as "8-18"')
    for name, text in scenario_files(city, "again.toml", "again_", "").items():
        (tmp_path / name).write_text(text(tmp_path), encoding="utf-8")
    again = ev.load(tmp_path / "again.toml").system
    assert np.array_equal(again.operation.terms, terms)
    assert again.demand_per_min == pytest.approx(city.system.demand_per_min)


def test_without_a_key_for_them_those_columns_change_nothing(tmp_path):
    city = own_terms(tmp_path)
    assert city.system.operation is None and said(city, "The uptime of 2 stations plays no part")


def test_a_calibrated_city_keeps_its_level_at_its_own_tariff_and_its_stations_uptimes(tmp_path):
    town = write_town(tmp_path, demand="load = 0.3")
    totals = [
        (station, f"2024-0{month}", 150, 0.8 if station == 2 else 1) for station in range(1, 5) for month in (4, 6)
    ]
    pd.DataFrame(totals, columns=["station", "month", "charges", "uptime"]).to_csv(tmp_path / "totals.csv", index=False)
    fit = ev.calibrate(ev.load(town, changes={"edition": 2, "tariffs.ac.per_kwh": 0}), tmp_path / "totals.csv").city
    assert list(fit.system.operation.terms["uptime"]) == [1, 0.8, 1, 1]
    run = ev.simulate(fit.system, 1000 * 1440, engine="compiled", trips=False)
    assert run.stations["charges"].sum() / 1000 == pytest.approx(20, rel=0.06)
    dearer = edited(fit, changes={"tariffs.ac.per_kwh": 0.35})
    assert dearer.system.demand_per_min.sum() == pytest.approx(fit.system.demand_per_min.sum() / 2)
