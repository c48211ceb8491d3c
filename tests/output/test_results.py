import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from towns import load, write_town

import evagents as ev
from evagents.analysis.replications import estimate
from evagents.output.pictures import figures
from evagents.output.text.method_words import agreement


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    stations = [("=SUM(A1)", 1, 1, 2), ("NA", 4, 1, 4), ("007", 1, 4, 3), ("$x^$ 東京 [red]", 4, 4, 6)]
    return ev.run(write_town(tmp_path_factory.mktemp("town"), stations))


def contents(folder):
    return {
        p.relative_to(folder): p.read_bytes()
        for p in folder.rglob("*")
        if p.is_file() and ".evagents-draft" not in str(p)
    }


def test_the_demo_writes_the_results_folder_of_the_design(cli, tmp_path):
    code, out, err = cli("demo", "--paper", "--out", "demo", "--geojson")
    folder = tmp_path / "demo"
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    assert code == 0
    assert all(text in out for text in ("invented", "what-if", "too small for the fluid"))
    assert "\x1b" not in err
    assert {
        "format_version",
        "scenario",
        "input_hashes",
        "versions",
        "warnings",
        "agents",
        "equilibrium",
        "optimum",
    } < set(summary)
    assert summary["price_of_anarchy"] == pytest.approx(
        summary["equilibrium"]["social_cost"] / summary["optimum"]["social_cost"]
    )
    assert 5 < summary["equilibrium"]["stations_queueing"] < 25
    stations = pd.read_csv(folder / "stations.csv")
    assert stations["name"].str.contains("invented").all()
    assert (stations["wait_min_low"] <= stations["wait_min"]).all()
    assert pd.read_parquet(folder / "trips.parquet")["wait_min"].mean() == pytest.approx(
        summary["agents"]["wait_min"], rel=0.01
    )
    for name in ("stations", "corners", "catchments", "catchments_nearest", "catchments_optimal", "roads"):
        layer, web = (
            gpd.read_file(folder / "results.gpkg", layer=name),
            gpd.read_file(folder / "geojson" / f"{name}.geojson"),
        )
        assert layer.is_valid.all()
        assert_allclose(web.total_bounds, layer.total_bounds, atol=1e-6)
        assert -72 < web.total_bounds[0] < -71
    assert (folder / "report.html").stat().st_size < 10e6
    assert {path.name for path in (folder / "figures").iterdir()} == {"map.png", "occupancy.png", "load.png"}


def test_catchments_hold_their_own_corners_and_do_not_overlap(results):
    for name, column in (
        ("catchments", "station"),
        ("catchments_nearest", "nearest_station"),
        ("catchments_optimal", "optimal_station"),
    ):
        joined = results.corners.sjoin(results.layers[name], predicate="within")
        assert len(joined) == len(results.corners)
        assert (joined[column] == joined["id"]).all()


def test_traffic_on_the_roads_adds_up_to_the_drivers_minutes(results):
    roads, routes = results.layers["roads"], results.layers["routes"]
    assert roads["charging_trips_per_day"] @ roads["minutes"] == pytest.approx(results.trips["travel_min"].sum() / 5)
    assert_allclose(routes.to_crs(25832).length / 500, routes["travel_min"], rtol=2e-3)


def test_intervals_are_students_and_ratios_are_pooled():
    values = np.array([3.0, 5, 4, 9])
    assert sum(estimate(values)) == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval().high)
    assert estimate([1.0, 4, np.nan], [3, 1, 0]).mean == 1.75


def test_large_stations_are_called_trustworthy_and_small_ones_not(town, results):
    large = ev.run(load(town, stations__plug_factor=300, demand__load=240)).summary
    assert "fair guide" in agreement(large)[1]
    assert "too small" in agreement(results.summary)[1]


def test_a_folder_reads_back_whole(results, tmp_path, cli):
    again = ev.open_results(results.save(tmp_path / "out"))
    assert again.summary == results.summary
    assert again.summary["format_version"] == 1
    assert "'=SUM(A1)" in (tmp_path / "out" / "stations.csv").read_text(encoding="utf-8")
    for name, table in results.tables.items():
        pd.testing.assert_frame_equal(again.tables[name], table, check_dtype=False)
        assert list(again.tables[name].select_dtypes(float)) == list(table.select_dtypes(float))
    for name, layer in results.layers.items():
        pd.testing.assert_frame_equal(
            again.layers[name].drop(columns="geometry"), layer.drop(columns="geometry"), check_dtype=False
        )
    before = contents(tmp_path / "out")
    (tmp_path / "out" / "report.html").unlink()
    assert cli("report", "out")[0] == 0
    assert contents(tmp_path / "out") == before


def test_a_folder_of_format_1_still_opens(tmp_path):
    import zipfile

    zipfile.ZipFile(Path(__file__).parents[1] / "reference" / "results_format_1.zip").extractall(tmp_path / "old")
    old = ev.open_results(tmp_path / "old")
    assert old.tables["additions"]["added_plugs"].sum() == 3
    assert ev.open_results(old.save(tmp_path / "new")).summary == old.summary
    assert ev.load(tmp_path / "old" / "scenario.toml").system.plugs.sum() == 18


def test_a_damaged_newer_or_foreign_folder_is_explained(results, tmp_path):
    with pytest.raises(ev.InputError, match="not a results folder"):
        ev.open_results(tmp_path)
    (results.save(tmp_path) / "timeseries.csv").unlink()
    with pytest.raises(ev.InputError, match="damaged or incomplete"):
        ev.open_results(tmp_path)
    (tmp_path / "summary.json").write_text('{"format_version": 99}', encoding="utf-8")
    with pytest.raises(ev.InputError, match="upgrade evagents"):
        ev.open_results(tmp_path)


def test_reprs_are_short_and_plots_draw(results):
    city = results.city
    things = (
        results,
        city,
        city.system,
        ev.equilibrium(city.system),
        ev.simulate(city.system),
        ev.fluid(city.system, [1]),
    )
    assert all(len(repr(thing)) < 120 for thing in things)
    for thing in (results, city):
        assert len(thing.plot().collections[0].get_offsets()) == 4


@pytest.mark.parametrize(
    "changes",
    [
        {"simulation__replications": 1, "simulation__hours": 0.01, "simulation__warmup_hours": 0},
        {"demand__per_hour": 1e-6},
        {"stations__closed": [1, 2, 3], "drivers__epsilon_min": 0},
    ],
)
def test_degenerate_runs_still_save(town, changes):
    results = ev.run(load(town, **changes))
    assert ev.open_results(results.save(town.parent / "out")).summary == results.summary


def test_the_mesa_engine_gives_the_same_results(town):
    slow, fast = (ev.run(load(town, simulation__engine=engine)) for engine in ("mesa", "compiled"))
    pd.testing.assert_frame_equal(slow.stations, fast.stations)


def test_the_users_files_are_never_replaced_or_deleted(results, tmp_path):
    (tmp_path / "stations.csv").write_text("mine", encoding="utf-8")
    with pytest.raises(ev.InputError, match="was not written by evagents"):
        results.save(tmp_path)
    (tmp_path / "stations.csv").rename(tmp_path / "notes.txt")
    results.save(tmp_path, geojson=True)
    (tmp_path / "figures" / "mine.png").write_text("mine", encoding="utf-8")
    results.save(tmp_path)
    assert [(tmp_path / name).read_text(encoding="utf-8") for name in ("notes.txt", "figures/mine.png")] == ["mine"] * 2
    assert not list(tmp_path.glob("geojson/*"))
    (tmp_path / "areas.csv").write_text("edited", encoding="utf-8")
    with pytest.raises(ev.InputError, match="has been changed since"):
        results.save(tmp_path)


def test_a_failed_run_leaves_the_earlier_results_whole(results, tmp_path, monkeypatch):
    before = contents(results.save(tmp_path / "out"))

    def full_disk(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(figures, "write_figures", full_disk)
    with pytest.raises(ev.InputError, match="No space"):
        results.save(tmp_path / "out")
    assert contents(tmp_path / "out") == before
