import dataclasses
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from cities import real_scenario
from histories import invented_log
from numpy.testing import assert_allclose
from towns import load, place, write_town

import evagents as ev
from evagents.city.city import roads_of
from evagents.inputs.observations import Known, read_observations

TWELVE = [(f"S{c}{r}", c, r, 2 + (c + 2 * r) % 5) for c in (1, 3, 6, 8) for r in (1, 4, 8)]


def known(town):
    city = ev.load(town)
    return Known(city.stations, roads_of(city).plane, city.scenario.log)


def utilisation(system):
    return ev.simulate(system, 2e6, warmup_min=1000, seed=99, engine="compiled", trips=False).stations["utilisation"]


@pytest.fixture
def twelve(tmp_path):
    """A scenario with flat demand, and the system of the same town with its true demand."""
    town = write_town(tmp_path, TWELVE, side=10)
    city = ev.load(town)
    hill = 0.25 + np.exp(
        -(((city.corners["lon"] - place(2, 7)[0]) / 0.02) ** 2) - ((city.corners["lat"] - place(2, 7)[1]) / 0.015) ** 2
    )
    demand = (hill / hill.sum() * 0.5 * city.system.plugs.sum() / 90).to_numpy()
    return town, dataclasses.replace(city.system, demand_per_min=demand)


def test_a_known_demand_is_recovered_in_a_scenario_that_runs_from_anywhere(twelve, cli, tmp_path, monkeypatch):
    town, truth = twelve
    observed = utilisation(truth)
    assert np.ptp(observed) > 0.4
    pd.DataFrame({"station": [s[0] for s in TWELVE], "utilisation": observed}).to_csv(
        tmp_path / "seen.csv", index=False
    )
    arguments = "calibrate", town, "--observed", "seen.csv", "--out", "deep/er/fit.toml"
    code, out, _ = cli(*arguments)
    assert (code, "Stations left out" in out, "cannot say" in out) == (0, True, True)
    assert cli(*arguments)[0] == 2
    monkeypatch.chdir(tmp_path.parent)
    fitted = ev.load(tmp_path / "deep" / "er" / "fit.toml")
    assert_allclose(utilisation(fitted.system), observed, atol=0.02)
    assert fitted.system.load == pytest.approx(0.5, rel=0.03)
    assert ev.run(fitted).summary["demand"]["basis"] == "calibrated"


def test_snapshots_are_scored_on_later_ones_at_their_own_hour(twelve, tmp_path):
    town, truth = twelve
    profile = [1.0] * 12 + [3.0] * 12
    run = ev.simulate(
        dataclasses.replace(truth, profile=profile), 1440 * 150, engine="compiled", trips=False, sample_min=30
    )
    (tmp_path / "status").mkdir()
    for day, busy in zip(pd.date_range("2025-01-01", periods=150), run.charging[41::48], strict=True):
        rows = [
            {"lon": place(c, r)[0], "lat": place(c, r)[1], "status": "Charging" if k < used else "Available"}
            for (_, c, r, plugs), used in zip(TWELVE, busy, strict=True)
            for k in range(plugs)
        ]
        (tmp_path / "status" / f"{day:%Y-%m-%d}T2030.json").write_text(json.dumps(rows), encoding="utf-8")
    fit = ev.calibrate(load(town, demand__profile=profile), tmp_path / "status", holdout=50)
    past, later = (run.charging[41::48][part].mean(axis=0) / truth.plugs for part in (slice(100), slice(100, None)))
    scores = fit.scores.iloc[0]
    assert scores["own_past"] == pytest.approx(abs(past - later).mean())
    assert scores["flat"] == pytest.approx(abs(past.mean() - later).mean())
    assert scores["agents"] < scores["own_past"] + 0.012
    assert fit.city.system.load == pytest.approx(0.5, rel=0.06)


def test_a_log_gives_each_stations_share_of_plug_time(twelve, tmp_path):
    town, truth = twelve
    run = ev.simulate(truth, 1440 * 30, engine="compiled")
    trips, origin = run.trips.dropna(subset="plug_min"), pd.Timestamp("2025-01-01")
    times = {
        name: (origin + pd.to_timedelta(trips[f"{event}_min"], unit="min")).dt.round("s")
        for name, event in (("start", "plug"), ("end", "leave"))
    }
    pd.DataFrame({**times, "station": trips["station"] + 1}).to_csv(tmp_path / "log.csv", index=False)
    assert_allclose(
        read_observations(tmp_path / "log.csv", known(town)).utilisation(), run.stations["utilisation"], atol=0.003
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("station,utilisation\n1,45\n2,50\n3,60", 'row 2: utilisation is "45"'),
        ("station,utilisation\nX,0.4\nY,0.5\nZ,0.6", "matches 0 stations"),
        ("station,colour\n1,red", "holds no observations"),
    ],
)
def test_unusable_observations_are_explained(town, text, message):
    (town.parent / "seen.csv").write_text(text, encoding="utf-8")
    with pytest.raises(ev.InputError, match=message):
        ev.calibrate(town, town.parent / "seen.csv")


def test_percentages_are_read_as_shares(town):
    (town.parent / "seen.csv").write_text("Name;Utilization\nabbey;45,5 %\nCastle;50%\nDock;5%", encoding="utf-8")
    assert_allclose(read_observations(town.parent / "seen.csv", known(town)).utilisation(), [0.455, np.nan, 0.5, 0.05])


def test_west_paris_is_predicted_about_as_well_as_by_each_stations_own_past(data, tmp_path):

    files = sorted((data / "paris" / "status").iterdir())
    (tmp_path / "first").mkdir()
    for file in files[:12]:
        shutil.copy(file, tmp_path / "first")
    fit = ev.calibrate(real_scenario("paris", data, tmp_path), tmp_path / "first", out=tmp_path / "fit.toml")
    city = ev.load(tmp_path / "fit.toml")
    assert_allclose(city.system.demand_per_min, fit.city.system.demand_per_min, rtol=1e-8)

    # The measurements are worked out again here, by way of the register's own ids.
    register = (
        pd.read_csv(data / "paris" / "belib_stations.csv.gz", sep=";")
        .drop_duplicates("ID PDC local")
        .set_index("ID PDC local")["ID Station local"]
    )

    def measured(paths):
        rows = pd.concat(pd.read_json(path) for path in paths)
        rows = rows[rows["statut_pdc"].isin(["Disponible", "Occupé (en charge)"])]
        return (
            (rows["statut_pdc"] != "Disponible")
            .groupby(rows["id_pdc"].map(register).to_numpy())
            .mean()
            .reindex(city.stations["id"])
            .to_numpy()
        )

    past, later = measured(files[:12]), measured(files[12:])
    own_past = np.nanmean(abs(past - later))
    assert own_past == pytest.approx(0.09, abs=0.01)
    assert np.nanmean(abs(utilisation(city.system).to_numpy() - later)) < own_past + 0.012


def test_a_log_sets_the_stay_and_its_events_reach_the_terminal_and_the_scenario(cli, tmp_path):
    town = write_town(tmp_path, demand="load = 0.3", more="[calibration]\nclosed = { Castle = 2025-02-10 }")
    log = invented_log(load(town, drivers__sojourn_min=45), 63, [("3", 35, 63), ("1", 20, 25)])
    log.to_csv(tmp_path / "log.csv", index=False)
    code, out, _ = cli("calibrate", town, "--observed", "log.csv", "--out", "fit.toml")
    assert (code, "1 closure and 1 outage" in out, "Power class" in out) == (0, True, True)
    city = ev.load(tmp_path / "fit.toml")
    assert city.stations["name"].tolist() == ["Abbey", "Brücke", "Dock"]
    assert city.system.sojourn_min == pytest.approx(45, rel=0.05)
    assert city.system.demand_per_min.sum() == pytest.approx(0.3 * 15 / 45, rel=0.06)
    code, out, _ = cli("backtest", town, "--observed", "log.csv", "--out", "back")
    assert (code, pd.read_csv(tmp_path / "back" / "backtest.csv")["event"].tolist()) == (0, ["outage", "closure"])
