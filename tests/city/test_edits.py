"""Added, resized and closed stations; edited cities; and the scenarios that are written for them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mixed_town import block, write_districts, write_mixed_town
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from towns import load, place, write_town

import evagents as ev
from evagents.city.edits import demand_by_group, edited, refitted
from evagents.city.load import build
from evagents.output.store.scenarios import scenario_files
from evagents.system.derive import surcharge


def new(column, row, plugs=2, **keys):
    return {"name": "New", **dict(zip(("lon", "lat"), place(column, row), strict=True)), "plugs": plugs, **keys}


def plugs(city):
    return dict(zip(city.stations["id"], city.system.plugs, strict=True))


def trips(city):
    return ev.simulate(city.system, 3000, engine="compiled", seed=3).trips


def assert_same(one, other):
    columns = [name for name in ("id", "name", "site", "kind", "plugs", "node") if name in one.stations]
    assert one.stations[columns].to_dict("list") == other.stations[columns].to_dict("list")
    for ours, theirs in zip(one.systems.values(), other.systems.values(), strict=True):
        assert_allclose(surcharge(ours), surcharge(theirs), atol=1e-9)
    assert one.scenario.simulation == other.scenario.simulation
    assert_frame_equal(trips(one), trips(other), rtol=1e-9)


def written(city, folder, **options):
    folder.mkdir(exist_ok=True)
    for name, text in scenario_files(city, "scenario.toml", "", "A test", **options).items():
        (folder / name).write_text(text(folder), encoding="utf-8")
    return ev.load(folder / "scenario.toml")


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixed")
    write_districts(folder / "parts.gpkg", [("West", block(-1, -1, 2.5, 6)), ("East", block(2.5, -1, 6, 6))])
    more = '[districts]\nfile = "parts.gpkg"\nours = ["East"]\n[tolls]\nvalue_of_time_per_hour = 30'
    demand = "evs = { 2026 = 400, 2030 = 800 }"
    return ev.load(write_mixed_town(folder, demand, more, price=[9, 1, 2, 8, 3], site_limit_kw=[200, 30, 90, 90, 50]))


def test_stations_are_added_resized_and_closed_on_the_same_demand(town):
    before = ev.load(town)
    after = load(town, stations__add=[new(2, 3, 5)], stations__resize={1: 7}, stations__closed=["4"])
    assert plugs(after) == {"1": 7, "2": 4, "3": 3, "new-1": 5}
    assert after.system.travel_min[after.corners.index.get_loc(after.stations["node"].iloc[-1]), -1] == 0
    assert (after.system.demand_per_min == before.system.demand_per_min).all()
    doubled = load(town, stations__plug_factor=2, stations__add=[new(2, 3, 5)], stations__resize={1: 7})
    assert plugs(doubled) == {"1": 7, "2": 8, "3": 6, "4": 12, "new-1": 5}


def test_a_site_or_one_of_its_kinds_can_be_named(city):
    assert plugs(edited(city, closed=["dock"])) == {"abbey": 2, "mill": 4, "hub": 2}
    assert plugs(edited(city, closed=["dock-ac"], resize={"dock-dc": 5}))["dock-dc"] == 5
    both = plugs(edited(city, resize={"dock": 12}))
    assert (both["dock-ac"], both["dock-dc"]) == (9, 3)


def test_a_new_station_gets_its_kind_power_price_and_site(city):
    after = edited(city, add=[new(0, 5, power_kw=300), new(3, 1), new(1, 1, id="abbey", kind="dc")])
    table = after.stations.assign(toll=np.concatenate([part.toll_min for part in after.systems.values()]))
    rows = table.set_index("id").loc[["new-1", "new-2", "abbey-dc"], ["kind", "power_kw", "toll"]]
    assert rows.to_numpy().tolist() == [["dc", 300, 18], ["ac", 11, 6], ["dc", 50, 18]]
    assert table.query("site == 'abbey'")["site_limit_kw"].tolist() == [30, 30]


def test_a_new_station_has_the_attraction_that_the_calibration_expects(city):
    fit = {"calibration.fit": {"dc": {"spread": 0.1, "attraction_min": {"150 kW": 4.0}}}}
    after = edited(refitted(city, attraction_min=[1, 2, 3, -1, -2], changes=fit), add=[new(2, 2, power_kw=150)])
    assert after.systems["dc"].attraction_min.tolist() == [-1, -2, 4]


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"add": [new(60, 60)]}, "must lie on the map"),
        ({"add": [{"lon": 50.009, "lat": 8.014, "plugs": 1}]}, "With lon and lat swapped"),
        ({"add": [new(1, 2), {"lon": 8.0, "lat": 50.0}]}, "stations.add[2].plugs is missing"),
        ({"add": [new(1, 2, plug=3)]}, 'Did you mean "plugs"?'),
        ({"add": [new(1, 2, 0)]}, "plugs is '0'"),
        ({"add": [new(1, 2, kind="rapid")]}, "'ac' or 'dc'"),
        ({"add": ["here"]}, "give its keys in braces"),
        ({"add": [new(1, 1, id="abbey")]}, "which is taken"),
        ({"add": [new(3, 3, id="abbey", kind="dc")]}, "Give it another id"),
        ({"resize": {"abey": 3}}, 'Did you mean "abbey"?'),
        ({"resize": {"abbey": 2.5}}, "stations.resize.abbey"),
        ({"resize": {"dock": 1}}, "one plug is too few"),
        ({"closed": "abbey"}, "valid list"),
        ({"closed": ["abbey-dc"]}, 'no station has the id "abbey-dc"'),
        ({"changes": {"roads.speed_factor": 0.5}}, "needs its file read again"),
        ({"changes": {"districts.ours": ["Eastt"]}}, 'Did you mean "East"?'),
    ],
)
def test_bad_edits_are_refused(city, edits, message):
    with pytest.raises(ev.InputError) as refusal:
        edited(city, **edits)
    assert message in str(refusal.value)


def test_an_edit_reads_no_file_and_keeps_the_routes_that_it_can(tmp_path):
    before = ev.load(write_mixed_town(tmp_path))
    for path in tmp_path.iterdir():
        path.unlink()
    after = edited(before, add=[new(2, 2, kind="dc")], resize={"mill": 9}, changes={"demand.evs": 600})
    assert after.systems["ac"].walk_min is before.systems["ac"].walk_min
    assert_allclose(after.system.demand_per_min, 3 * before.system.demand_per_min)
    assert edited(before, changes={"drivers.max_walk_min": 5}).systems["ac"].walk_min.minutes.max() <= 5


def test_defaults_follow_the_changes(town):
    before = ev.load(town)
    assert edited(before, changes={"drivers.sojourn_min": 600}).scenario.simulation.warmup_hours == 50
    grouped = edited(before, changes={"groups.resident": {}})
    assert (grouped.system.epsilon_min, grouped.scenario.simulation.warmup_hours) == (2, 72)


EDITS = st.fixed_dictionaries(
    {
        "add": st.lists(
            st.builds(new, st.integers(0, 5), st.integers(0, 5), st.integers(1, 4), kind=st.sampled_from(["ac", "dc"])),
            max_size=2,
        ),
        "resize": st.dictionaries(st.sampled_from(["abbey", "dock", "dock-ac", "hub"]), st.integers(2, 9), max_size=2),
        "closed": st.lists(st.sampled_from(["abbey", "dock-ac", "dock-dc", "dock"]), max_size=2),
        "changes": st.sampled_from([{}, {"demand.year": 2029}, {"demand.load": 0.7}, {"drivers.dc.move_on": 0}]),
    }
)


@settings(max_examples=8)
@given(first=EDITS, second=EDITS)
def test_an_edited_city_is_the_one_that_its_scenario_and_its_written_files_give(city, tmp_path_factory, first, second):
    second["changes"] = {} if first["changes"] else second["changes"]
    after = edited(edited(city, **first), **second)
    assert_same(after, build(after.scenario))
    again = written(after, tmp_path_factory.mktemp("written"))
    assert_same(after, again)
    assert again.districts.table["ours"].tolist() == [False, True]


def test_a_kind_added_to_a_site_and_a_kind_left_out_survive_writing(city, tmp_path):
    joined = edited(city, add=[new(5, 5, kind="dc"), new(1, 1, id="abbey", kind="dc")])
    assert_same(joined, written(joined, tmp_path / "joined"))
    slow = edited(city, changes={"groups": {"resident": {}}})
    assert_same(slow, written(slow, tmp_path / "slow"))


@pytest.mark.parametrize("grouped", [True, False])
@pytest.mark.parametrize("total", [{"demand.evs": {2026: 400, 2030: 800}}, {"demand.load": 0.5}])
@pytest.mark.parametrize("level", [0.5, 9])
def test_a_fit_is_kept_by_edits_and_by_the_written_scenario(tmp_path, grouped, total, level):
    before = ev.load(write_mixed_town(tmp_path) if grouped else write_town(tmp_path), changes=total)
    rng = np.random.default_rng(1)
    demand = {name: rates * level * rng.random(len(rates)) for name, rates in demand_by_group(before).items()}
    fitted = refitted(before, demand, attraction := rng.normal(size=len(before.stations)))
    after = edited(fitted, add=[new(2, 2, kind="dc")])
    assert_allclose(list(demand_by_group(after).values()), list(demand.values()))
    assert_allclose(after.stations["attraction_min"], [*attraction, 0])
    again = written(after, tmp_path / "out")
    assert_same(after, again)
    if "demand.evs" in total:
        assert_allclose(edited(again, changes={"demand.year": 2030}).system.demand_per_min, 2 * sum(demand.values()))


def test_own_travel_times_survive_a_closure_and_refuse_an_addition(town):
    corners = len(ev.load(town).corners)
    np.save(path := town.parent / "times.npy", np.random.default_rng(1).random((corners, 4)))
    closed = load(town, roads__travel_times=path, stations__closed=["2"])
    assert_same(closed, written(closed, town.parent / "out"))
    with pytest.raises(ev.InputError, match='has no times to "New"'):
        edited(closed, add=[new(2, 2)])


def test_names_that_look_like_formulas_or_numbers_come_back(city, tmp_path):
    after = edited(city, add=[new(2, 2, id="007", name='=SUM(A1), "x"')])
    assert_same(after, written(after, tmp_path))
    assert not pd.read_csv(tmp_path / "stations.csv")["name"].str.startswith("=").any()
