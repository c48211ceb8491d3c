"""Real cities, registers and logs, as downloaded. These skip without EVAGENTS_TEST_DATA."""

import networkx as nx
import pytest
from cities import real_scenario
from numpy.testing import assert_allclose

import evagents as ev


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
    on_the_map = ev.load(tmp_path / "paris.toml", changes={"roads.margin_m": 0}).stations
    assert paris["stations"] > len(on_the_map) == pytest.approx(108, rel=0.1)
    assert (heidelberg["corners"], heidelberg["plugs"]) == pytest.approx((5200, 200), rel=0.1)
