"""Results with groups and districts. Expected values are worked out from the trips, or from the town's 500 m grid."""

import numpy as np
import pandas as pd
import pytest
from group_towns import write_group_town
from numpy.testing import assert_allclose
from towns import place

import evagents as ev
from evagents.output.text import words
from evagents.output.text.method_words import assumptions, theory_findings
from evagents.output.text.rows import district_rows, group_rows, station_rows

DAYS = 4 * 5
KEYS = {"simulation.replications": 4, "simulation.hours": 120, "districts.ours": ["West"], "demand.evs": 300}


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return write_group_town(tmp_path_factory.mktemp("groups"))


@pytest.fixture(scope="module")
def results(scenario):
    return ev.run(ev.load(scenario, changes=KEYS))


@pytest.fixture(scope="module")
def trips(results):
    west = results.corners["lon"].to_numpy()[results.trips["corner"]] < place(2.5, 0)[0]
    return results.trips.assign(district=np.where(west, "West", "East"))


@pytest.fixture(scope="module")
def compared(scenario):
    lon, lat = place(0, 4)
    more = {"name": "More", "stations.add": [{"name": "Lane", "lon": lon, "lat": lat, "plugs": 4, "power_kw": 11}]}
    more["stations.add"] += [entry.model_dump(exclude_none=True) for entry in ev.load(scenario).scenario.stations.add]
    return ev.compare(ev.load(scenario, changes=KEYS), ev.load(scenario, changes=KEYS | more))


def felt(trips):
    walked = trips[(trips["outcome"] == "charged") & (trips["group"] != "fast")]
    return {
        "requests_per_day": len(trips) / DAYS,
        "time_to_plug_min": (trips["travel_min"] + trips["wait_min"]).mean(),
        "found_full_share": trips["found_full"].mean(),
        "failed_share": (trips["outcome"] != "charged").mean(),
        "kwh_per_day": trips["kwh"].sum() / DAYS,
        "walk_min": walked["walk_min"].mean() if len(walked) else 0,
    }


def assert_felt(figures, trips):
    expected = felt(trips)
    assert {name: figures[name] for name in expected} == pytest.approx(expected)


def test_the_headline_groups_and_kinds_count_only_our_drivers(results, trips):
    summary, ours = results.summary, trips[trips["district"] == "West"]
    assert_felt(summary["agents"], ours)
    assert list(summary["groups"]) == ["resident", "visitor", "fast"]
    for name, figures in summary["groups"].items():
        assert_felt(figures, ours[ours["group"] == name])
    assert_felt(summary["kinds"]["ac"], ours[ours["group"] != "fast"])
    assert_felt(summary["kinds"]["dc"], ours[ours["group"] == "fast"])
    for reason in ("too_far", "turned_away", "left_queue"):
        assert summary["agents"][f"{reason}_share"] == pytest.approx((ours["reason"] == reason).mean())
    assert summary["whole_map"]["agents"]["failed_share"] == pytest.approx(felt(trips)["failed_share"])


def test_every_district_has_the_figures_of_its_own_drivers(results, trips):
    table = results.tables["districts"].set_index("name")
    assert table["ours"].to_dict() == {"West": True, "East": False}
    for name, row in table.iterrows():
        assert_felt(row, trips[trips["district"] == name])
    layer = results.layers["districts"]
    assert layer.contains(layer.geometry.from_xy(layer["lon"], layer["lat"], crs=layer.crs)).all()


def test_stations_have_a_row_per_site_and_kind(results, trips):
    stations = results.stations.set_index("id")
    assert stations.loc[["hub-ac", "hub-dc"], ["site", "kind"]].to_numpy().tolist() == [["hub", "ac"], ["hub", "dc"]]
    charges = trips[trips["outcome"] == "charged"].groupby("station_id", observed=False).size()
    assert_allclose(stations["charges_per_day"], charges[stations.index] / DAYS)
    assert list(stations.index[~stations["ours"]]) == ["castle", "garage"]


def test_coverage_follows_the_grid(results):
    # A block is a walk of over six minutes, so only a station's own corner is covered: 3 of 20 in the west.
    cover, table = results.summary["coverage"], results.tables["districts"].set_index("name")
    assert (cover["ac_walk_share"], cover["dc_drive_share"]) == pytest.approx((3 / 20, 1))
    assert table.loc["East", "ac_walk_share"] == pytest.approx(1 / 20)
    assert cover["kw_per_ev"] == pytest.approx((6 * 11 + 3 * 22 + 150) / 150)
    assert table.loc["East", ["ac_plugs", "dc_plugs", "kw", "evs"]].tolist() == pytest.approx([4, 2, 344, 150])


def test_the_headline_power_is_the_top_of_the_load_by_hour(results):
    agents, table = results.summary["agents"], results.tables["load_by_hour"]
    assert agents["busiest_hour_kw"] == pytest.approx(table["load_kw"].max())
    assert agents["busiest_hour"] == table["label"][table["load_kw"].idxmax()]
    assert_allclose(table["ac_kw"] + table["dc_kw"], table["load_kw"], atol=1e-9)
    begin = 60 * results.summary["scenario"]["simulation"]["warmup_hours"]
    series = results.timeseries.query(f"time_min >= {begin} and station not in ('castle', 'garage')").dropna()
    steps = series.groupby("time_min")["load_kw"].sum()
    assert_allclose(steps.groupby(steps.index // 60 % 24).mean(), table["load_kw"], atol=1e-9)


def test_routes_hold_every_leg_and_the_roads_all_the_driving(results, trips):
    roads, routes = results.layers["roads"], results.layers["routes"]
    assert roads["charging_trips_per_day"] @ roads["minutes"] == pytest.approx(trips["travel_min"].sum() / DAYS)
    assert_allclose(routes.to_crs(25832).length / 500, routes["travel_min"], rtol=5e-3)
    assert_allclose(routes.groupby("trip")["travel_min"].sum(), trips["travel_min"][np.unique(routes["trip"])])
    onward = routes[routes["leg"] > 0]
    assert len(onward) > 0
    stations = results.stations.set_index("id")
    assert (stations["kind"][onward["station_id"]].to_numpy() == onward["kind"]).all()
    last = routes[routes["outcome"] != "moved_on"]
    assert_allclose(last["request_min"] + last["travel_min"], trips["arrive_min"][last["trip"]])


def test_a_comparison_has_one_value_for_each_figure(compared):
    summary, comparison = compared.summary, compared.summary["comparison"]
    west = compared.tables["districts"].set_index("name").loc["West"]
    differences = compared.tables["differences"].set_index("figure")
    assert comparison["labels"] == ["town", "More"]
    for name in ("time_to_plug_min", "found_full_share", "failed_share", "walk_min", "kwh_per_day"):
        before, after, change = (comparison[side][name] for side in ("before", "after", "change"))
        assert [summary["agents"][name], west[name], differences["after"][name]] == pytest.approx([after] * 3)
        assert [west[f"before_{name}"], west[f"change_{name}"], change] == pytest.approx(
            [before, *[after - before] * 2]
        )
        assert summary["groups"]["resident"][name] == comparison["groups"]["resident"]["after"][name]
    assert comparison["change"]["failed_share_high"] < 0
    assert comparison["groups"]["fast"]["change"]["time_to_plug_min"] == 0
    assert west["change_ac_plugs"] == 4
    assert west["change_ac_walk_share"] == pytest.approx(1 / 20)


def test_a_comparison_with_districts_is_saved_and_read_whole(compared, tmp_path):
    again = ev.open_results(compared.save(tmp_path))
    assert again.summary == compared.summary
    assert again.summary["format_version"] == 2
    for name, table in compared.tables.items():
        pd.testing.assert_frame_equal(again.tables[name], table, check_dtype=False)
    assert {"districts", "places"} < set(again.layers)
    assert {"districts.png", "districts_change.png"} < {path.name for path in (tmp_path / "figures").iterdir()}
    assert words.findings(again) == words.findings(compared)
    assert district_rows(again) == district_rows(compared)


def test_the_terminal_leads_with_what_drivers_meet(results, capsys):
    from evagents.output.printing.terminal import show_results

    show_results(results)
    text = capsys.readouterr().out
    order = ["count only West", "find a station full", "time to a plug", "walk back", "draw most", "price of anarchy"]
    assert sorted(order, key=text.index) == order
    for tile in words.tiles(results.summary):
        assert tile["text"] in text


@pytest.mark.parametrize(
    "changes",
    [
        {"groups": {"fast": {}}},
        {"groups": {"worker": {}}, "simulation.replications": 1, "simulation.hours": 0.01},
        {"groups": None, "demand.load": 0.8, "drivers.move_on": 2, "stations.add": []},
        {"drivers.ac.max_walk_min": 0.1, "drivers.patience": {"max_min": 20}},
    ],
)
def test_unusual_scenarios_give_results_in_words(scenario, changes):
    keys = {"simulation.replications": 2, "simulation.hours": 24, "districts.ours": ["East"]}
    results = ev.run(ev.load(scenario, changes=keys | changes))
    summary = results.summary
    lines = [*words.findings(results), *theory_findings(summary), *assumptions(summary)]
    rows = [*group_rows(summary), *district_rows(results), *station_rows(results)]
    assert not any(word in str([lines, rows]) for word in ("nan", "None"))


def test_districts_without_demand_are_refused(scenario, tmp_path):
    (tmp_path / "east.csv").write_text("lon,lat,weight\n{},{},5".format(*place(4, 4)), encoding="utf-8")
    with pytest.raises(ev.InputError, match="No demand lies in the districts"):
        ev.run(ev.load(scenario, changes=KEYS | {"demand.file": str(tmp_path / "east.csv")}))
