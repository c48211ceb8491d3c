import numpy as np
import pandas as pd
import pytest
from histories import day, dundee, invented_log, invented_town, log_with_openings, measured, true_city
from numpy.testing import assert_allclose
from scipy.stats import norm
from towns import load, write_town

import evagents as ev
from evagents.analysis.ranges import range_factors, use_range
from evagents.calibration.fit.fitting import QUICK, fit_city, forecasting
from evagents.calibration.fit.kinds import KindFitter
from evagents.calibration.fit.uncertainty import choice_table
from evagents.calibration.scoring.scores import folds_of
from evagents.city.edits import edited
from evagents.scenario.calibration_keys import KindFit

TRUTH = {"epsilon_min": 2.0, "size_pull": 0.5}


def charges(city):
    run = ev.simulate(city.system, 1440 * 200, engine="compiled", trips=False, seed=7)
    return run.stations.set_index(city.stations["id"])["charges"] / 200


@pytest.fixture(scope="module")
def openings(tmp_path_factory):
    """An invented town, its true drivers, and their log, in which three stations open."""
    folder = tmp_path_factory.mktemp("openings")
    town = invented_town(folder, seed=0)
    truth = true_city(town, 0, **TRUTH)
    log_with_openings(truth).to_csv(folder / "log.csv", index=False)
    return town, truth, folder / "log.csv"


@pytest.fixture(scope="module")
def backtested(openings):
    town, _, log = openings
    return ev.backtest(town, log, out=town.parent / "backtest")


@pytest.mark.parametrize("large_above", [300, 0], ids=["in full", "with a large city's short cuts"])
def test_openings_reveal_the_width_of_catchments_and_the_pull_of_size(openings, monkeypatch, large_above):
    monkeypatch.setattr("evagents.calibration.fit.surrogate.LARGE_ABOVE", large_above)
    town, truth, log = openings
    fit = fit_city(measured(ev.load(town), log))
    choice = choice_table(fit.kinds["all"]).set_index("key")
    for key, value in TRUTH.items():
        row = choice.loc[key]
        # One town misses an 80 % range one time in five, so this allows the 99 % one. The benchmark counts the misses.
        stretch = norm.ppf(0.995) / norm.ppf(0.9)
        assert (
            row["value"] + stretch * (row["low"] - row["value"])
            < value
            < row["value"] + stretch * (row["high"] - row["value"])
        )
        assert row["basis"] == "data"
    assert choice.loc["power_pull", "basis"] == "prior"
    assert_allclose(charges(fit.city), charges(truth), rtol=0.1, atol=1)


def test_a_backtest_scores_each_opening_beside_the_share_of_plugs(openings, backtested):
    town, truth, log = openings
    assert backtested.scores["station"].tolist() == ["10", "11", "12"]
    records, plugs = pd.read_csv(log, parse_dates=["start"]), truth.system.plugs
    event = backtested.scores.iloc[-1]
    before, after = (
        np.bincount(records["station"][records["start"].between(*span)] - 1, minlength=12)
        for span in ((event["time"] - pd.Timedelta(days=28), day(84)), (event["scored_from"], event["scored_to"]))
    )
    rule = np.r_[before[:11] / before.sum() * plugs[:11].sum(), plugs[11]] / plugs.sum()
    assert event["proportional"] == pytest.approx(abs(rule - after / after.sum()).sum() / 2, abs=0.002)
    assert backtested.scores["model"].mean() < backtested.scores["proportional"].mean()
    assert (town.parent / "backtest" / "backtest.png").stat().st_size > 10_000


def test_a_backtest_scores_what_a_user_gets_by_adding_the_station_to_an_earlier_fit(openings, backtested, tmp_path):
    town, truth, log = openings
    records = pd.read_csv(log, parse_dates=["start"])
    records[records["start"] < day(84)].to_csv(tmp_path / "before.csv", index=False)
    before = measured(load(town, stations__closed=["12"]), tmp_path / "before.csv")
    fit = forecasting(fit_city(before), before).city
    new = (
        truth.stations.iloc[[11]][["name", "lon", "lat", "plugs", "power_kw"]].assign(age_months=0.8).to_dict("records")
    )
    own = charges(edited(fit, add=new))
    assert_allclose(backtested.shares.query("number == 3")["model"], own / own.sum(), atol=0.006)


def test_a_power_class_has_its_own_level_which_the_written_scenario_gives_new_stations(tmp_path):
    stations = [(f"S{c}{r}", c, r, 4) for c in (0, 2, 4, 6) for r in (0, 2, 4, 6)]
    town, table = write_town(tmp_path, stations, side=7, demand="load = 0.2"), pd.read_csv(tmp_path / "town.csv")
    table["power_kw"] = np.resize([7, 22, 11], 16)
    table.to_csv(tmp_path / "town.csv", index=False)
    seen = table[["name"]].assign(utilisation=table["power_kw"].map({7: 0.3, 11: 0.05, 22: 0.3}))
    seen.to_csv(tmp_path / "seen.csv", index=False)
    fit = ev.calibrate(town, tmp_path / "seen.csv", out=tmp_path / "fit.toml")
    # By construction the rule is exact, and so it must be said to win, also in later runs.
    assert fit.scores.loc["Stations left out", "power_class"] == pytest.approx(0, abs=1e-9)
    assert fit.scores.loc["Stations left out", "agents"] < 0.04
    assert "A plain rule beats the model" in fit.findings[0]
    lon, lat = table.loc[[5, 10], ["lon", "lat"]].mean()
    add = [{"name": f"{kw} kW", "lon": lon, "lat": lat, "plugs": 4, "power_kw": kw} for kw in (7, 11)]
    city = load(tmp_path / "fit.toml", stations__add=add, stations__resize={"2": 6}, stations__closed=["1"])
    assert city.stations["name"].tolist() == [*table["name"][1:], "7 kW", "11 kW"]
    assert "A plain rule beats the model" in city.scenario.demand.calibrated
    use = charges(city).to_numpy()
    assert 4 < use[-2] / use[-1] < 9
    low, high = use_range(city, [15, 16], use, use * 90 / 1440 / city.system.plugs)
    assert (low < 1).all()
    assert (high > 1).all()
    assert use_range(ev.load(town), [0], use[:16], use[:16]) is None


def test_an_unmeasured_station_is_aimed_halfway_between_the_model_and_the_rule(tmp_path, monkeypatch):
    # The last station stands alone, so the model gives it far more than the others' 0.2.
    stations = [(f"S{c}{r}", c, r, 4) for c in (0, 1, 2) for r in (0, 2, 4, 6)] + [("Alone", 7, 3, 4)]
    city = load(
        write_town(tmp_path, stations, side=8, demand="load = 0.2"),
        calibration__keep=["epsilon_min"],
        drivers__epsilon_min=3,
    )
    pd.DataFrame({"station": range(1, 13), "utilisation": 0.2}).to_csv(tmp_path / "seen.csv", index=False)

    def forecast():
        fit = fit_city(measured(city, tmp_path / "seen.csv")).city
        return ev.simulate(fit.system, 5e5, engine="compiled", trips=False).stations["utilisation"].iloc[-1]

    combined = forecast()
    monkeypatch.setattr("evagents.calibration.fit.kinds._FEWEST_IN_CLASS", 99)
    alone = forecast()
    assert abs(alone - 0.2) > 0.06
    assert combined == pytest.approx((alone + 0.2) / 2, abs=0.02)


def test_the_range_of_a_station_has_a_closed_form_for_one_plug():
    system = ev.System(np.ones((1, 2)), [0.01], [1, 1], 60, energy=ev.Energy([22, 22]))
    factors = range_factors(KindFit(spread=0.5), system, np.array([1.0, 3.0]), np.array([0.2, 0.6]))
    pull = np.exp(0.5 * norm.ppf([0.1, 0.9]))
    offered = 0.25 * pull / (0.75 + 0.25 * pull)
    assert_allclose(factors[:, 0], offered / (1 + offered) / 0.2, rtol=1e-5)


@pytest.fixture(scope="module")
def grouped(tmp_path_factory):
    """A town with AC and DC, and the log of drivers who are unlike its presets."""
    folder = tmp_path_factory.mktemp("groups")
    town = invented_town(folder, seed=1, more="[groups.resident]\n[groups.visitor]\n[groups.fast]")
    pd.read_csv(folder / "town.csv").assign(power_kw=[11, 11, 50] * 4).to_csv(folder / "town.csv", index=False)
    keys = {"resident": {"per_hour": 0.5}, "visitor": {"per_hour": 2, "stay_min": 60, "stay_cv": 0.5}}
    truth = load(town, groups=keys | {"fast": {"per_hour": 4, "mean_kwh": 12, "car_kw": 30}})
    invented_log(truth, 42, [("3", 21, 28)]).to_csv(folder / "log.csv", index=False)
    return ev.load(town), truth, measured(ev.load(town), folder / "log.csv")


def test_groups_take_their_levels_stays_and_energy_from_the_log(grouped):
    _, truth, log = grouped
    fit = fit_city(log, QUICK).city
    fitted, true = (
        ev.simulate(city.system, 1440 * 100, engine="compiled", trips=False).groups for city in (fit, truth)
    )
    served = [(table["requests"] * (1 - table["failed_share"])) for table in (fitted, true)]
    assert_allclose(*served, rtol=0.2)
    assert_allclose(fitted.loc["fast", "stay_min"], true.loc["fast", "stay_min"], rtol=0.05)
    assert fit.scenario.groups["fast"].mean_kwh == pytest.approx(12, rel=0.05)
    assert set(fit.scenario.calibration.fit) == {"ac", "dc"}


@pytest.mark.parametrize("kind", ["ac", "dc"])
def test_the_smooth_models_jacobian_matches_finite_differences(grouped, kind):
    city, _, log = grouped
    fitter = KindFitter(city, kind, log.target(kind))
    model, up, rng = fitter.model, fitter.target.up, np.random.default_rng(0)
    at, step = (
        fitter.posterior.unknowns + 0.1 * rng.standard_normal(model.unknowns),
        0.01 * rng.standard_normal(model.unknowns),
    )
    low, middle, high = (model.solve(x, up, x[model.layout.levels]) for x in (at - step, at, at + step))
    slopes = model.offered_jacobian(at, middle) @ step * model.carried_elasticity(middle)
    assert_allclose(slopes[up > 0], np.log(high.use[up > 0] / low.use[up > 0]) / 2, atol=3e-4)


def test_a_backtest_needs_a_log_with_an_event(town, tmp_path):
    (tmp_path / "seen.csv").write_text("station,utilisation\n1,0.4\n2,0.5\n3,0.6", encoding="utf-8")
    invented_log(ev.load(town), 10).to_csv(tmp_path / "log.csv", index=False)
    for name, message in (("seen.csv", "is no charging log"), ("log.csv", "nothing to forecast")):
        with pytest.raises(ev.InputError, match=message):
            ev.backtest(town, tmp_path / name)


def test_dundees_hub_is_forecast_better_than_by_its_share_of_the_plugs(data, tmp_path):
    result = ev.backtest(dundee(data / "dundee", tmp_path, groups=False), data / "dundee" / "charges.csv.gz", events=1)
    event = result.scores.iloc[0]
    assert (event["name"], event["proportional"]) == ("Lochee Charging Hub", pytest.approx(0.145, abs=0.003))
    assert event["model"] < 0.145
    gaps = result.events[result.events["event"] == "gap"]
    assert gaps["end"].dt.strftime("%d %b").tolist() == ["22 Feb", "05 Mar"]


@pytest.mark.parametrize(("stations", "sizes"), [(50, [10] * 5), (400, [80] * 3), (1000, [200])])
def test_folds_end_once_they_hold_200_stations(stations, sizes):
    folds = folds_of(np.ones(stations, dtype=bool), seed=1)
    assert [fold.sum() for fold in folds] == sizes
    assert np.sum(folds, axis=0).max() == 1
