import numpy as np
import pandas as pd
import pytest
from histories import invented_town, measured, monthly_totals, true_city
from numpy.testing import assert_allclose
from towns import load, place, write_town

import evagents as ev
from evagents.analysis.forecasts import log_spread, range_of_sum, use_by_age
from evagents.calibration.fit.fitting import QUICK, fit_city
from evagents.calibration.fit.new_use import old_stations, rules_of
from evagents.city.edits import edited
from evagents.planning.use import plan_use, with_use
from evagents.scenario.forecast_keys import SCOTLAND
from evagents.web.explorer.new_stations import new_station_use

LONG = {"simulation__hours": 24 * 100, "simulation__replications": 2}


def totals_of(town, text, **changes):
    (town.parent / "totals.csv").write_text(text, encoding="utf-8")
    return measured(load(town, **changes), town.parent / "totals.csv")


def rows(header, *cells):
    """The same cells for each of three stations."""
    return "\n".join([header, *(f"{station},{cell}" for cell in cells for station in (1, 2, 3))])


@pytest.mark.parametrize(
    ("text", "per_day"),
    [
        (rows("station,month,charges", "2024-02,58"), 2),
        (rows("station,month,charges", "2023-02,999", "2024-02,58"), 2),
        (rows("station,Month,Sessions", "Feb 2024,58"), 2),
        (rows("station,month,charges,uptime", "2024-02,29,50%"), 2),
        (rows("station,month,charges", "2024-02,29", "2024-02,29"), 2),
        (rows("station,period,charges", "2024-Q1,182.62"), 2),
        (rows("station,week,charges", "1,14", "2,14"), 2),
        (rows("station,date,charges", "2024-03-04,14", "2024-03-11,14", "2024-04-01,14"), 2),
        (rows("station,from,to,charges", "2024-03-01,2024-03-10,20"), 2),
        (rows("station,days,charges", "10,20"), 2),
        (rows("station,month,kwh", "2024-02,580"), 2),
    ],
)
def test_totals_become_charges_a_day(town, text, per_day):
    assert_allclose(totals_of(town, text, energy__mean_kwh=10).per_day, [per_day] * 3 + [np.nan], rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rows("station,charges", "20"), "how long its periods are"),
        (rows("station,month,charges", "2024-02,-3"), 'row 2: charges is "-3"'),
        (rows("station,month,charges", "2024-02,0"), "no charge at a working station"),
        (rows("station,month,charges,uptime", "2024-02,5,120"), "row 2: uptime"),
    ],
)
def test_unusable_totals_are_explained(town, text, message):
    with pytest.raises(ev.InputError, match=message):
        totals_of(town, text)


def test_a_periods_plugs_and_a_stations_opening_count_as_exposure(town):
    table = pd.read_csv(town.parent / "town.csv")
    table.assign(opened=["", "2019", "2024-04-21", "2031-01"]).to_csv(town.parent / "town.csv", index=False)
    plugs = table["plugs"]
    text = f"station,month,charges,plugs\n1,2024-04,60,{2 * plugs[0]}\n2,2024-04,60,\n3,2024-04,60,{plugs[2]}"
    totals = totals_of(town, text)
    assert_allclose(totals.per_day, [1, 2, 6, np.nan])
    assert totals.working.tolist() == [True, True, True, False]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """An invented town whose last station opens in the fourth of six months, and its calibration on the first three."""
    folder = tmp_path_factory.mktemp("totals")
    town = invented_town(folder, seed=0, more="[drivers]\nsojourn_min = 90")
    truth = true_city(town, 0, epsilon_min=3.0, size_pull=1.0)
    totals = monthly_totals(truth, 6, {"12": 3}).assign(uptime=1.0)
    totals.to_csv(folder / "all.csv", index=False)
    totals[totals["month"] < "2025-04"].to_csv(folder / "before.csv", index=False)
    fit = ev.calibrate(load(town, stations__closed=["12"]), folder / "before.csv", out=folder / "fit.toml", holdout=0)
    new = truth.stations.iloc[11][["name", "lon", "lat", "plugs", "power_kw"]].to_dict()
    return folder, fit, totals, new


def test_a_fit_to_totals_gives_their_charges_and_energy(fitted):
    folder, fit, totals, _ = fitted
    recent = totals[totals["month"].isin(["2025-02", "2025-03"])].groupby("station")[["charges", "kwh"]].sum() / 59
    stations = ev.run(load(folder / "fit.toml", **LONG)).stations.set_index("id")
    assert_allclose(stations["charges_per_day"], recent["charges"][stations.index], rtol=0.1, atol=0.3)
    assert stations["kwh_per_day"].sum() == pytest.approx(recent["kwh"].sum(), rel=0.05)
    assert f"had {recent['charges'].sum():.1f} charges a day" in " ".join(fit.findings)
    assert ev.load(folder / "fit.toml").scenario.calibration.uptime_of("1", "all") == 1


def test_the_agents_the_live_map_and_a_backtest_agree_with_a_new_stations_forecast(fitted):
    folder, _, totals, new = fitted
    city = load(folder / "fit.toml", stations__add=[{**new, "age_months": 1.5}], **LONG)
    stations = ev.run(city).stations
    own, belief = stations.iloc[-1], city.scenario.calibration.new["dc"].openings
    assert stations["forecast_median"].isna().tolist() == [True] * 11 + [False]
    assert own["simulated_charges_per_day"] == pytest.approx(own["charges_per_day"], rel=0.1)
    assert own["charges_per_day"] / own["forecast_median"] == pytest.approx(belief.mean)
    assert own["forecast_low"] < own["forecast_median"] < own["charges_per_day"] < own["forecast_high"]

    agents = {name: stations[name].to_numpy() for name in ("kwh_per_day", "utilisation")}
    agents["charges_per_day"] = stations["simulated_charges_per_day"].to_numpy()
    shown = new_station_use(city, np.arange(12) == 11, agents)
    assert (shown["charges_per_day"][-1], shown["range_low"][-1]) == (own["charges_per_day"], own["forecast_low"])

    backtest = ev.backtest(folder / "town.toml", folder / "all.csv", out=folder / "backtest")
    (row,) = backtest.scores.itertuples()
    later = totals[totals["month"] > "2025-04"].groupby("station")["charges"].sum() / 61
    scale = later.drop("12").sum() / stations["charges_per_day"][:11].sum()
    assert (row.station, row.observed_per_day) == ("12", pytest.approx(later["12"]))
    assert row.forecast_median == pytest.approx(own["forecast_median"] * scale, rel=0.05)


def test_a_forecast_grows_with_age_and_falls_with_a_rival_or_a_stated_attraction(fitted):
    folder, _, _, new = fitted
    city = ev.load(folder / "fit.toml")

    def share(*add):
        return edited(city, add=add).stations["forecast_share"].iloc[11]

    growth = use_by_age(city.scenario.calibration.new["dc"].openings, 3)
    assert growth < 1
    assert share({**new, "age_months": 3}) / share(new) == pytest.approx(growth, rel=0.02)
    assert share({**new, "age_months": 40}) == share(new)
    assert share({**new, "attraction_min": -20.0}) < share(new) / 2
    rivals = edited(city, add=[new, {**new, "name": "Rival"}]).stations["forecast_share"]
    assert rivals.iloc[11] / (1 + rivals.sum()) < share(new) / (1 + share(new))


def test_a_scenario_without_the_new_keys_gives_a_new_station_its_classs_attraction(fitted):
    folder, _, _, new = fitted
    city = load(folder / "fit.toml", stations__add=[new], calibration__new=None)
    usual = city.scenario.calibration.expected_attraction_min("all", [50.0], [[new["lon"], new["lat"]]])
    assert city.system.attraction_min[-1] == usual[0]


def test_a_users_own_openings_move_the_belief_as_far_as_their_number_warrants(fitted):
    folder, fit, *_ = fitted
    old = old_stations(fit.city, measured(fit.city, folder / "before.csv"), ["all"]).assign(plugs=2, per_day=10.0)

    def first(young):
        is_young = np.arange(len(old)) < young
        stations = old.assign(age_months=np.where(is_young, 0.0, np.nan), per_day=np.where(is_young, 3.0, 10.0))
        return rules_of(stations, SCOTLAND)["dc"]["openings"]["first"]

    assert np.log(0.3) < first(5) < first(1) < first(0) == SCOTLAND["dc"].first


def test_a_sum_of_sites_has_the_range_of_a_sum_of_lognormals():
    belief, rng = SCOTLAND["ac"], np.random.default_rng(0)
    assert_allclose(range_of_sum(belief, [belief.mean]), [1, belief.low, belief.high])
    spread, shared, sizes = log_spread(belief), belief.shared_spread, np.linspace(1, 3, 30)
    ends = {"low": np.exp(-1.2816 * spread), "high": np.exp(1.2816 * spread), "mean": np.exp(spread**2 / 2)}
    logs = shared * rng.standard_normal((20_000, 1)) + np.sqrt(spread**2 - shared**2) * rng.standard_normal(
        (20_000, 30)
    )
    sums = np.exp(logs - spread**2 / 2) @ sizes
    # Matching two moments is an approximation, which puts the low end about 2 % too low here.
    assert_allclose(range_of_sum(belief.model_copy(update=ends), sizes), np.quantile(sums, [0.5, 0.1, 0.9]), rtol=0.03)


def test_a_plan_has_the_forecasts_of_add_and_a_narrower_range_than_its_sites(fitted):
    fit = fitted[1]
    sites = pd.DataFrame([place(c, r) for c, r in ((1, 1), (10, 10), (1, 10))], columns=["lon", "lat"])
    planned = edited(fit.city, add=[{**site, "plugs": 2, "power_kw": 50} for site in sites.to_dict("records")])
    stations = ev.run(planned).stations
    steps = pd.DataFrame({"id": stations["id"][11:], "kind": "all", "action": "open", "added_plugs": 2})
    additions = with_use(planned, steps, stations)
    assert_allclose(additions["charges_per_day_low"], stations["forecast_low"][11:])
    whole = plan_use(planned, additions)
    assert whole["charges_per_day"] == pytest.approx(stations["charges_per_day"][11:].sum())
    assert additions["charges_per_day_low"].sum() < whole["charges_per_day_low"] < whole["charges_per_day_median"]


def test_a_station_that_is_always_full_does_not_invent_demand(tmp_path):
    stations = [("Busy", 0, 0, 2), ("B", 9, 0, 2), ("C", 0, 9, 2), ("D", 9, 9, 2)]
    town = write_town(tmp_path, stations, side=10, demand="per_hour = 1", more="[groups.resident]\nstay_min = 360")
    (tmp_path / "seen.csv").write_text("station,utilisation\n1,0.99\n2,0.3\n3,0.2\n4,0.3", encoding="utf-8")
    fitter = fit_city(measured(ev.load(town), tmp_path / "seen.csv"), QUICK).kinds["ac"]
    charges_per_min = (0.99 + 0.3 + 0.2 + 0.3) * 2 / 360
    demand = fitter.system().demand_per_min
    assert demand @ fitter.places.in_reach <= 3 * charges_per_min
    assert demand.max() > 2 * demand.min()
    assert fitter.posterior.at_bound.tolist() == [True, False, False, False]


def test_east_renfrewshires_busy_stations_reach_the_bound_and_say_so(data):
    folder = data / "scotland" / "east_renfrewshire" / "busy_stations"
    fit = ev.calibrate(folder / "city.toml", folder / "observed.csv")
    assert "The bound on demand was reached at" in " ".join(fit.findings)
    demand, in_reach = fit.city.system.demand_per_min, np.isfinite(fit.city.system.walk_min.nearest_min)
    assert demand[in_reach].sum() * 1440 <= 3.001 * fit.stations["measured_charges_per_day"].sum()
    people = ev.load(folder / "city.toml").system.demand_per_min
    assert demand.sum() / people.sum() <= 1.001 * demand[in_reach].sum() / people[in_reach].sum()
    observed, fitted = fit.stations["observed"], fit.stations["fitted"]
    assert_allclose(fitted[observed < 0.6], observed[observed < 0.6], atol=0.03)
    assert (fitted[observed > 0.6] > 0.6).all()
