"""Real cities, registers and logs, as downloaded. These skip without EVAGENTS_TEST_DATA."""

from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import evagents as ev


def real_scenario(name, data, folder):
    """A scenario of scenarios/, with its downloads taken from the test data."""
    text = (Path(__file__).parents[1] / "scenarios" / f"{name}.toml").read_text(encoding="utf-8")
    assert len(text.splitlines()) <= 20
    (folder / f"{name}.toml").write_text(text.replace('"downloads/', f'"{data.as_posix()}/'), encoding="utf-8")
    return folder / f"{name}.toml"


def test_dijon_runs_and_its_times_equal_networkx(data, cli, tmp_path):
    (tmp_path / "s.csv").write_text("lon,lat,plugs\n5.04,47.32,4\n5.06,47.33,6\n5.02,47.31,2", encoding="utf-8")
    text = (
        f'[roads]\nfile = "{data.as_posix()}/dijon/roads.graphml.gz"\n[stations]\nfile = "s.csv"\n[demand]\nload = 0.8'
    )
    (tmp_path / "dijon.toml").write_text(text, encoding="utf-8")
    assert cli("run", "dijon.toml")[0] == 0
    city = ev.load(tmp_path / "dijon.toml")
    assert len(city.corners) > 3100
    for column, node in zip(city.system.travel_min.T, city.stations["node"], strict=True):
        seconds = nx.shortest_path_length(city.graph, target=node, weight="travel_time")
        assert_allclose(column * 60, [seconds[corner] for corner in city.corners.index], rtol=1e-6)


def test_paris_and_heidelberg_run_from_the_untouched_files(data, cli, tmp_path):
    for name in ("paris", "heidelberg"):
        assert cli("run", real_scenario(name, data, tmp_path), "--out", name)[0] == 0
    paris, heidelberg = (ev.open_results(tmp_path / name).summary["city"] for name in ("paris", "heidelberg"))
    assert paris["stations"] == pytest.approx(108, rel=0.1)
    assert (heidelberg["corners"], heidelberg["plugs"]) == pytest.approx((5200, 200), rel=0.1)


@pytest.mark.parametrize(
    ("file", "plugs"),
    [
        ("paris/belib_stations.csv.gz", 1939),
        ("heidelberg/bnetza_germany_2022.xlsx", 49_971 - 2),  # one row's latitude is unreadable
        ("registries/afdc_wa.csv", 600),
        ("registries/bnetza_2026-02-27_utf8bom.csv", 36),
        ("registries/bnetza_koeln_no_preamble.csv", 521),
    ],
)
def test_registers_give_their_known_plugs(data, file, plugs):
    assert ev.read_stations(data / file)["plugs"].sum() == plugs


@pytest.mark.parametrize(
    ("file", "kind", "least", "most"),
    [
        ("irve_v1_small.csv", "IRVE v1", 225, 231),
        ("ocm_austin.json.gz", "Open Charge Map", 130, 150),
        ("osm_paris_region.geojson", "OpenStreetMap", 450, 706),
    ],
)
def test_the_other_registers_are_recognised(data, file, kind, least, most):
    stations = ev.read_stations(data / "registries" / file)
    assert f"read as {kind}" in stations.attrs["warnings"][0]
    assert least <= len(stations) <= most
    assert stations["id"].is_unique


@pytest.mark.parametrize(
    ("file", "columns", "form"),
    [
        (
            "boulder_2018_to_2021-03.csv.gz",
            ["Start_Date___Time", "End_Date___Time", "Energy__kWh_"],
            "%Y/%m/%d %H:%M:%S+00",
        ),
        ("dundee_2021_h2.csv.gz", ["Start", "End", "Consum(kWh)"], "%d/%m/%Y %H:%M"),
    ],
)
def test_logs_equal_a_direct_pandas_calculation(data, file, columns, form):
    rows = pd.read_csv(data / "sessions" / file)
    start, end = (pd.to_datetime(rows[name], format=form, errors="coerce") for name in columns[:2])
    stay = (end - start).dt.total_seconds() / 60
    sound = (stay > 0) & (stay <= 168 * 60)
    log = ev.read_log(data / "sessions" / file)
    assert log.mean_stay_min == pytest.approx(stay[sound].mean())
    assert log.mean_kwh == pytest.approx(rows[columns[2]][sound].mean())
    assert_allclose(log.hourly_shares(), np.bincount(start[sound].dt.hour) / sound.sum())
