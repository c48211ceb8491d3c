"""Substations: reading them, the peak that charging adds, and plans within their headroom."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson
from towns import load, place, said, write_town

import evagents as ev
from evagents.analysis.supply import supply_of
from evagents.city.city import inputs_of
from evagents.output.text import grid_words
from evagents.planning.appraisal.evaluation import Evaluator
from evagents.web.explorer.edits import read_edits
from evagents.web.explorer.session import Session

STATIONS = [("Abbey", 1, 1, 1), ("Castle", 1, 4, 1), ("Dock", 4, 3, 6)]
GROUPS = "[groups.resident]\n[groups.visitor]\n"
SSEN = "scotland/ssen_headroom_2026-03.csv"


@pytest.fixture(scope="module", autouse=True)
def brief_verdicts():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Evaluator, "final_requests", 5e4)
        yield


def town_with(folder, west="0.02", top="", demand="evs = 400", more=GROUPS, stations=STATIONS):
    """Two primary substations under one that stands in the middle of the town."""
    rows = [("West", "Top", *place(0.5, 2), west), ("East", "Top", *place(4.5, 2), "5"), ("Top", "", *place(2, 2), top)]
    table = pd.DataFrame(rows, columns=["Substation", "Upstream", "lon", "lat", "Headroom (MVA)"])
    table.to_csv(folder / "substations.csv", index=False)
    return write_town(folder, stations, demand=demand, more=f'{more}[grid]\nfile = "substations.csv"')


def serving(city, *spot):
    substations = inputs_of(city).substations
    return {substations.names[k] for k in substations.serving(*map(np.atleast_1d, spot)).indices}


def new(column, row, plugs):
    return dict(zip(("lon", "lat"), place(column, row), strict=True)) | {"plugs": plugs, "power_kw": 11}


def test_a_place_hangs_on_the_nearest_point_of_the_lowest_level_and_on_all_above_it(tmp_path):
    city = ev.load(town_with(tmp_path))
    assert serving(city, *place(2, 2)) == {"West", "Top"}
    np.testing.assert_array_equal(inputs_of(city).substations.headroom_kw, [20, 5000, np.nan])
    assert said(city, "1 substation without a headroom sets no limit")


def test_every_polygon_that_holds_a_place_serves_it(tmp_path):
    def area(name, east, north):
        ring = [place(-1, -1), place(east, -1), place(east, north), place(-1, north), place(-1, -1)]
        shape = {"type": "Polygon", "coordinates": [ring]}
        return {"type": "Feature", "properties": {"name": name, "headroom_kw": 50}, "geometry": shape}

    layer = {"type": "FeatureCollection", "features": [area("Small", 2, 2), area("Large", 3, 6)]}
    (tmp_path / "areas.geojson").write_text(json.dumps(layer), encoding="utf-8")
    city = load(town_with(tmp_path), grid__file="areas.geojson")
    found = [serving(city, *place(*spot)) for spot in ((1, 1), (1, 4), (4, 3))]
    assert found == [{"Small", "Large"}, {"Large"}, set()]
    assert said(city, "no substation serves 1 site")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,lon,lat,headroom\nA,8,50,2", 'Set unit = "MVA"'),
        ("name,lon,lat,headroom_kw\nA,8,50,2\nB,8.1,50,plenty", 'row 3: headroom_kw is "plenty"'),
        ("name,lon,lat,Generation headroom (MW)\nA,8,50,2", "has no headroom"),
        ("name,lon,lat,headroom_kw\nA,50,8,2", "With lon and lat swapped it fits"),
    ],
)
def test_a_doubtful_file_is_refused(tmp_path, text, message):
    town = town_with(tmp_path)
    (tmp_path / "substations.csv").write_text(text, encoding="utf-8")
    with pytest.raises(ev.InputError, match=message):
        ev.load(town)


def test_the_peak_is_that_of_the_cars_present_at_once_not_the_sum_of_the_ratings(tmp_path):
    """Cars that charge at 22 kW for all of a ten-hour stay are Poisson in number, and hardly change in half an hour."""
    more = '[drivers]\nsojourn_min = 600\n[energy]\nmean_kwh = 5000\ndistribution = "fixed"\n'
    town = town_with(tmp_path, demand="per_hour = 1", more=more, stations=[("Dock", 4, 3, 60)])
    cars = np.sort(poisson(10).rvs((100_000, 80), random_state=0), axis=1)[:, -4:].mean()
    table = supply_of(load(town, grid__peak_hours=[16, 20])).set_index("name")
    assert table.loc[["East", "Top"], "peak_kw"].tolist() == pytest.approx([22 * cars] * 2, rel=0.04)
    assert not table["added_peak_kw"].any() and table.loc["West", "peak_kw"] == 0
    assert "nothing is added" in grid_words.verdict(table.reset_index())


def test_growth_and_new_stations_are_what_is_added(tmp_path):
    town = town_with(tmp_path, demand="evs = { 2026 = 100, 2030 = 400 }")
    grown = supply_of(ev.load(town)).set_index(["name", "year"])
    assert not grown.xs(2026, level="year")["added_peak_kw"].any()
    assert 0 < grown.loc[("East", 2030), "added_peak_kw"] <= 6 * 22
    built = supply_of(load(town, stations__add=[new(0, 2, 8)], grid__year=2030))
    west = built.set_index(["name", "year"]).loc["West", 2030]
    assert west["added_plugs"] == 8 and 20 < west["added_peak_kw"] <= 8 * 11
    assert "The peak does not fit at 1 of 2 substations: West" in grid_words.verdict(built)
    with pytest.raises(ev.InputError, match="year is 2020"):
        supply_of(load(town, grid__year=2020))


def test_a_tight_substation_moves_plugs_elsewhere_and_the_report_says_so(tmp_path):
    town = town_with(tmp_path)
    results = ev.plan(town, add_plugs=10, effort=0.05)
    additions, west = results.tables["additions"], results.tables["supply"].set_index("name").loc["West"]
    in_the_west = additions["added_plugs"][additions["lon"] < place(2.5, 0)[0]].sum()
    assert additions["added_plugs"].sum() == 10 and west["added_plugs"] == in_the_west <= 3
    assert west["added_peak_kw"] <= 20 and west["plugs_moved"] >= 3
    folder = results.save(tmp_path / "plan")
    text = (folder / "report.html").read_text(encoding="utf-8")
    assert f"moved {west['plugs_moved']:.0f} plugs away from West (headroom 20 kW)" in text
    # The planned city's scenario still knows which plugs are new.
    again = supply_of(ev.load(folder / "scenario.toml"))
    assert again["added_peak_kw"].tolist() == pytest.approx(results.tables["supply"]["added_peak_kw"].tolist())


def test_a_full_substation_upstream_stops_all_that_hang_on_it(tmp_path):
    with pytest.raises(ev.InputError, match="leave too little headroom"):
        ev.plan(town_with(tmp_path, west="5", top="0"), add_plugs=2, effort=0.02)


def test_a_comparison_counts_from_the_first_scenario(tmp_path):
    town = town_with(tmp_path)
    results = ev.compare(town, load(town, demand__evs=800))
    table = results.tables["supply"].set_index("name")
    assert not table["before_added_peak_kw"].any() and table.loc["East", "added_peak_kw"] > 0
    assert grid_words.supply_rows(results)[0][:3] == ["Substation", "Plugs", "Charging peak"]


def test_a_sweep_counts_from_the_scenario_as_given(tmp_path):
    table = ev.sweep(town_with(tmp_path, west="0", demand="evs = 50"), {"demand.evs": [50, 400]}, replications=1)
    assert table["substations_over"].tolist() == [0, 1]
    assert table["added_peak_kw"][0] == table["spare_kw"][0] == 0 > table["spare_kw"][1]


def test_the_live_map_says_when_a_new_station_does_not_fit(tmp_path):
    answer = Session(ev.load(town_with(tmp_path))).evaluate(read_edits({"add": [new(0, 2, 8)]}), stage=1)
    assert answer["grid"].startswith("The peak does not fit at 1 of 2 substations: West")


def test_the_real_file_gives_highland_its_primaries_and_their_supply_points(data):
    folder = data / "scotland" / "highland"
    scenario = {
        "roads": {"file": folder / "invented_streets.graphml.gz"},
        "stations": {"file": folder / "stations.csv", "max_snap_m": 2000},
        "demand": {"evs": 3000},
        "grid": {"file": data / SSEN},
    }
    city = ev.load(scenario)
    substations = inputs_of(city).substations
    assert serving(city, -4.0618, 57.8062) == {"Tain Primary", "Alness GSP"}
    headroom = dict(zip(substations.names, substations.headroom_kw, strict=True))
    assert headroom["Tain Primary"] == pytest.approx(5780) and np.isnan(headroom["Alness GSP"])
