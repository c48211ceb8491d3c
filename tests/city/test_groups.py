"""Scenarios with groups become the systems that their keys describe."""

import numpy as np
import pandas as pd
import pytest
from mixed_town import write_mixed_town
from numpy.testing import assert_allclose
from towns import grid, load, metres, node, osm_xml, place, said, write_town

import evagents as ev
from evagents.city.log_groups import split_log
from evagents.scenario.demo import demo_scenario
from evagents.scenario.presets import PRESETS
from evagents.scenario.read import read_scenario


@pytest.fixture
def mixed(tmp_path):
    return write_mixed_town(tmp_path)


def per_day(city):
    return {group.name: group.demand_per_min.sum() * 1440 for group in city.system.groups}


def group(city, name):
    return next(found for found in city.system.groups if found.name == name)


def test_each_kind_is_a_system_and_a_site_with_both_shares_its_limit(tmp_path):
    city = ev.load(write_mixed_town(tmp_path, site_limit_kw=[None, None, 120, 120, None]))
    assert city.stations["id"].tolist() == ["abbey", "dock-ac", "mill", "hub", "dock-dc"]
    assert city.stations["site"].tolist() == ["abbey", "dock", "mill", "hub", "dock"]
    ac, dc = city.systems["ac"], city.systems["dc"]
    assert (ac.plugs.tolist(), dc.plugs.tolist(), dc.energy.power_kw.tolist()) == ([2, 6, 4], [2, 2], [150, 50])
    assert city.system.site[1] == city.system.site[4]
    assert len(set(city.system.site)) == 4
    assert ac.energy.site_limit_kw[1] == dc.energy.site_limit_kw[1] == 120


def test_evs_give_requests_that_no_plug_or_stay_changes(mixed):
    kwh = 200 * 40 * 0.21 * 0.3
    expected = {"resident": 0.5 * kwh / 25, "visitor": 0.2 * kwh / 8.5, "fast": 0.3 * kwh / 32}
    assert per_day(ev.load(mixed)) == pytest.approx(expected)
    other = load(mixed, stations__plug_factor=3, stations__closed=["hub"], groups__resident__stay_min=60)
    assert per_day(other) == pytest.approx(expected)


def test_the_papers_drivers_take_evs_and_the_keys_of_moving_on(town):
    city = load(town, demand__evs=100, demand__public_share=0.5, drivers__move_on=2, drivers__informed_share=0.4)
    system = city.system
    assert system.demand_per_min.sum() * 1440 == pytest.approx(100 * 40 * 0.21 * 0.5 / 20)
    assert (list(city.systems), system.move_on, system.informed_share, system.size_pull) == (["all"], 2, 0.4, 0)
    assert system.between_min[0, 1] == pytest.approx(metres(place(1, 1), place(4, 1)) / 500, rel=1e-3)
    assert ev.load(town).system.between_min is None


@pytest.mark.parametrize(("year", "evs"), [(None, 100), (2026, 100), (2027, 150), (2030, 300), (2032, 1000)])
def test_evs_by_year_lie_on_straight_lines(tmp_path, year, evs):
    city = load(write_mixed_town(tmp_path, "evs = { 2026 = 100, 2030 = 300, 2032 = 1000 }"), demand__year=year)
    assert (city.evs, city.scenario.demand.year) == (evs, year or 2026)
    assert per_day(city)["fast"] == pytest.approx(evs * 2.52 * 0.3 / 32)


def test_load_and_per_hour_are_totals_divided_by_energy(mixed):
    loaded, counted = load(mixed, demand__load=0.4), load(mixed, demand__per_hour=5)
    assert loaded.system.load == pytest.approx(0.4)
    assert sum(per_day(counted).values()) == pytest.approx(120)
    for city in (loaded, counted):
        kwh = np.array([found.demand_per_min.sum() * found.mean_kwh for found in city.system.groups])
        assert_allclose(kwh / kwh.sum(), [0.5, 0.2, 0.3])
    own = per_day(load(mixed, demand__per_hour=5, groups__fast__per_hour=2))
    assert (own["fast"], sum(own.values())) == pytest.approx((48, 120))


def test_groups_without_a_share_divide_the_rest_and_own_rates_need_no_total(tmp_path):
    city = ev.load(write_mixed_town(tmp_path, groups="[groups.resident]\n[groups.visitor]\n[groups.fast]\nshare = 0.6"))
    kwh = np.array([found.demand_per_min.sum() * found.mean_kwh for found in city.system.groups])
    assert_allclose(kwh / kwh.sum(), [0.3, 0.1, 0.6])
    city = ev.load(write_mixed_town(tmp_path, "", groups='[groups.taxis]\nlike = "fast"\nper_hour = 2'))
    assert (per_day(city), list(city.systems)) == (pytest.approx({"taxis": 48}), ["dc"])
    assert said(city, "Left out 3 AC stations (12 plugs)")
    assert city.stations["id"].tolist() == ["hub", "dock-dc"]


def test_a_kinds_keys_beat_the_common_ones_even_at_a_default_value(mixed):
    city = load(mixed, drivers__move_on=0, drivers__epsilon_min=0.5, drivers__dc__move_on=1, drivers__ac__queue_min=4)
    ac, dc = city.systems.values()
    assert (ac.move_on, dc.move_on, ac.epsilon_min, dc.epsilon_min) == (0, 1, 0.5, 0.5)
    assert (ac.queue_min, dc.queue_min, ac.informed_share) == (4, 15, 0.7)
    assert ac.between_min is None
    assert dc.walk_min is None


def test_a_group_has_its_own_places(mixed):
    pd.DataFrame([(*place(2, 2), 1, 0), (*place(3, 5), 3, 5)], columns=["lon", "lat", "homes", "shops"]).to_csv(
        weights := mixed.parent / "weights.csv", index=False
    )
    city = load(mixed, demand__file=weights, demand__column="homes", groups__visitor__column="shops")
    own = load(mixed, groups__fast__file=weights, groups__fast__column="shops")
    corner = city.corners.index.get_loc(node(3, 5))
    shares = [g.demand_per_min[corner] / g.demand_per_min.sum() for g in (*city.system.groups, *own.system.groups)]
    assert_allclose(shares, [0.75, 1, 0.75, 1 / 40, 1 / 40, 1], atol=0.003)
    assert own.input_paths["groups.fast"] == weights
    assert own.input_paths["scenario"] == mixed


def test_walks_ignore_one_way_rules_and_keep_off_motorways(mixed):
    nodes, ways = grid()
    ways[1] = (ways[1][0], {**ways[1][1], "oneway": "yes"})
    nodes[7] = place(1.5, 1.5)
    ways += [([node(1, 1), 7, node(2, 2)], {"highway": "motorway", "oneway": "no"})]
    ways += [([7, node(1, 2)], {"highway": "motorway_link", "oneway": "no"})]
    (mixed.parent / "roads.osm").write_text(osm_xml(nodes, ways), encoding="utf-8")
    city = load(mixed, drivers__walk_kmh=6, drivers__max_walk_min=12)
    walks = pd.Series(np.asarray(city.systems["ac"].walk_min)[:, 0], index=city.corners.index)
    east, north = metres(place(1, 1), place(2, 1)), metres(place(1, 1), place(1, 2))
    assert_allclose(walks[[node(0, 1), node(2, 1), node(2, 2)]], np.array([east, east, east + north]) / 100, rtol=3e-3)
    assert walks[node(3, 2)] == np.inf
    assert city.systems["ac"].demand_per_min[city.corners.index.get_loc(7)] == 0


def test_demand_beyond_a_walk_is_announced_and_fails_as_too_far(mixed):
    city = load(mixed, drivers__max_walk_min=1, demand__evs=2000)
    share = 1 - 3 / len(city.corners)
    assert said(city, f"The other {share:.0%} goes without")
    run = ev.simulate(city.systems["ac"], 60 * 24 * 10, engine="compiled", seed=1)
    assert run.summary["too_far_share"] == pytest.approx(share, abs=0.02)


def test_own_travel_times_serve_both_kinds_by_site(mixed):
    nodes = ev.load(mixed).corners.index
    times = pd.DataFrame({"node": nodes, "abbey": 1.0, "dock": 2.0, "hub": 3.0, "mill": 4.0, "new-1": 5.0})
    times.to_csv(path := mixed.parent / "times.csv", index=False)
    city = load(mixed, roads__travel_times=path, stations__add=[{"lon": 8.014, "lat": 50.009, "plugs": 1}])
    assert [part.travel_min[0].tolist() for part in city.systems.values()] == [[1, 2, 4, 5], [3, 2]]
    assert city.systems["dc"].between_min.tolist() == [[0, 2], [3, 0]]


def test_optimal_tolls_are_set_for_each_kind(mixed):
    city = load(mixed, tolls__optimal=True, demand__evs=900)
    assert [len(part.toll_min) for part in city.systems.values()] == [3, 2]
    assert city.systems["ac"].toll_min.any()


def test_the_run_warms_up_for_the_longest_stay_and_measures_enough_requests(mixed):
    city = load(mixed, demand__per_hour=50)
    assert (city.scenario.simulation.warmup_hours, city.scenario.simulation.hours) == (72, 120)
    city = load(mixed, groups__resident__stay_min=2000, groups__fast__profile=[1] * 167 + [2])
    assert (city.scenario.simulation.warmup_hours, city.scenario.simulation.hours) == (168, 672)


def write_log(path, extra=None):
    days = pd.date_range("2024-01-01", periods=40)
    habits = [(19, 12 * 60, 30, "ac"), (8, 480, 10, "ac"), (13, 90, 6, "ac"), (16, 20, 18, "dc")]
    rows = [(day + pd.Timedelta(hours=hour), *rest) for day in days for hour, *rest in habits]
    pd.DataFrame(rows, columns=["start", "duration_min", "kwh", "habit"]).assign(**extra or {}).to_csv(
        path, index=False
    )
    return path


def test_a_log_gives_each_group_its_hours_stays_energy_and_share(tmp_path):
    groups = "[groups.resident]\n[groups.worker]\nstay_min = 400\n[groups.visitor]\n[groups.fast]"
    city = load(write_mixed_town(tmp_path, groups=groups), log__file=write_log(tmp_path / "log.csv"))
    found = [(g.profile.argmax(), g.mean_kwh) for g in city.system.groups]
    assert found == [(19, 30), (8, 10), (13, 6), (16, 18)]
    assert [g.stay_min for g in city.systems["ac"].groups] == [720, 400, 90]
    assert list(per_day(city).values()) == pytest.approx([200 * 2.52 / 64] * 4)


def test_a_record_goes_to_its_named_group_or_the_nearest_preset(tmp_path):
    groups = '[groups.resident]\n[groups."Van pool"]\nlike = "worker"'
    scenario = read_scenario(write_mixed_town(tmp_path, groups=groups))
    records = ev.read_log(write_log(tmp_path / "log.csv")).records[:4]
    assert split_log(records, scenario).tolist() == ["resident", "Van pool", "Van pool", None]
    stated = records.assign(group=["van POOL", "", "Resident", "bus"], kind="ac")
    assert split_log(stated, scenario).tolist() == ["Van pool", "Van pool", "resident", "Van pool"]


def test_a_group_that_the_log_hardly_shows_keeps_its_preset(mixed):
    (log := mixed.parent / "log.csv").write_text("start,duration_min,kwh\n2024-01-01 13:00,60,5", encoding="utf-8")
    city = load(mixed, log__file=log, groups__visitor__stay="log")
    assert (group(city, "resident").stay_min, group(city, "visitor").stay_min) == (725, 60)
    assert said(city, 'Group "resident" keeps its preset')
    with pytest.raises(ev.InputError, match="no record of such drivers"):
        load(mixed, log__file=log, groups__resident__profile="log-day")


def test_the_presets_have_the_published_medians(mixed):
    city, rng = ev.load(mixed), np.random.default_rng(1)
    stays = [np.median(g.stay.draw(rng, 100_000, g.stay_min)) for g in city.systems["ac"].groups]
    assert stays == pytest.approx([11.2 * 60, 104], rel=0.03)
    assert group(city, "fast").stay_min == pytest.approx(33, rel=0.1)


def test_the_presets_match_the_logs_they_come_from(data):
    boulder = ev.read_log(data / "sessions" / "boulder_2018_to_2021-03.csv.gz").records.query("kwh > 0")
    epfl = pd.read_csv(data / "sessions" / "epfl_fast.csv")
    visitor, fast = PRESETS["visitor"], PRESETS["fast"]
    for preset, kwh in ((visitor, boulder["kwh"]), (fast, epfl["kwh"])):
        assert (preset.mean_kwh, preset.kwh_cv) == pytest.approx((kwh.mean(), kwh.std() / kwh.mean()), rel=0.01)
    assert visitor.stay_min == pytest.approx(boulder["stay_min"].mean(), rel=0.01)
    assert visitor.correlation == pytest.approx(boulder["stay_min"].corr(boulder["kwh"], "spearman"), abs=0.02)
    assert_allclose(fast.car_kw, epfl["peak_kw"].quantile([0.1, 0.3, 0.5, 0.7, 0.9]), atol=0.51)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"groups.residents.share": 0}, 'unknown group "residents". Did you mean "resident"?'),
        ({"groups.vans": {"like": "fats", "share": 0}}, 'like "fats", which is no preset. Did you mean "fast"?'),
        ({"groups.fast.shar": 1}, 'unknown key "groups.fast.shar". Did you mean "share"?'),
        ({"groups.fast.move_on": 1}, "It belongs under [drivers]"),
        ({"drivers.ac.queue": 1}, 'Did you mean "queue_min"?'),
        ({"groups.fast.share": 30}, "a share from 0 to 1"),
        ({"groups.fast.share": -0.1}, "a share from 0 to 1"),
        ({"groups.fast.share": 0.6}, "the shares add up to 1.3"),
        ({"groups.fast.share": 0.1}, "the shares add up to 0.8"),
        ({"groups.worker": {}}, 'leaves nothing for "worker"'),
        ({"groups.fast": {"share": 0.3, "per_hour": 1}}, "not both"),
        ({"groups.fast.per_hour": 9, "demand.per_hour": 5}, 'leaves nothing for "resident"'),
        ({"groups.fast.column": "shops"}, "needs a file"),
        ({"groups.fast.car_kw": []}, "give kilowatts above 0"),
        ({"groups.visitor.stay": "log"}, "add [log]"),
        ({"stations.max_power_kw": 22}, 'Group "fast" charges on DC, and no station has DC plugs'),
        ({"stations.closed": ["hub", "dock-dc"]}, "every DC station is closed"),
        ({"demand.evs": {2030: 5, 2026: 1}}, "the years are out of order: 2026 follows 2030"),
        ({"demand.evs": {"soon": 5}}, "or one for each year"),
        ({"demand.evs": {2026: 1, 2030: 5}, "demand.year": 2040}, "evs covers 2026 to 2030"),
        ({"demand.evs": None}, "[demand] is missing its total"),
    ],
)
def test_groups_and_totals_that_cannot_be_right_are_refused(mixed, changes, message):
    with pytest.raises(ev.InputError) as refusal:
        ev.load(mixed, changes=changes)
    assert message in str(refusal.value)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("grouped", "changes"),
    [
        (True, {"drivers.sojourn_min": 60}),
        (True, {"demand.profile": [1] * 24}),
        (True, {"energy.mean_kwh": 9}),
        (True, {"groups.fast.stay_min": 20}),
        (True, {"drivers.dc.max_walk_min": 5}),
        (True, {"drivers.ac.move_on": 1, "drivers.dc.move_on": 1, "drivers.move_on": 2}),
        (True, {"demand.year": 2030}),
        (False, {"drivers.queue_min": 5}),
        (False, {"drivers.ac.epsilon_min": 5}),
        (False, {"drivers.stay_cv": 2}),
        (False, {"demand.km_per_day": 20}),
        (False, {"demand.crs": 3035}),
    ],
)
def test_a_key_without_effect_is_named(tmp_path, grouped, changes):
    town = write_mixed_town(tmp_path) if grouped else write_town(tmp_path)
    assert not said(ev.load(town), "no effect")
    assert said(ev.load(town, changes=changes), f"{list(changes)[-1]} has no effect")


def test_the_demo_with_groups_has_both_kinds_years_and_districts():
    city = ev.load(demo_scenario(groups=True))
    assert (list(city.systems), city.scenario.demand.years) == (["ac", "dc"], [2026, 2028, 2030])
    assert city.stations["name"].str.endswith("(invented)").all()
    assert (city.districts.of_corner >= 0).mean() > 0.99
    assert not read_scenario(demo_scenario()).groups


def test_a_log_of_dates_alone_gives_stays_but_no_hours(mixed):
    rows = "2024-01-22,800,20\n2024-01-23,60,5\n" * 30
    (log := mixed.parent / "log.csv").write_text("start,duration_min,kwh\n" + rows, encoding="utf-8")
    resident, visitor = load(mixed, log__file=log).systems["ac"].groups
    assert (resident.stay_min, visitor.stay_min, resident.profile.argmax()) == (800, 60, 16)


NEW = {"name": "Market", "lon": 8.01, "lat": 50.01, "plugs": 2}


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"stations.add": [NEW | {"power_kw": 150}]}, '"Market" was taken to be DC'),
        ({"stations.add": [NEW | {"power_kw": 3700}]}, "check that this is not in watts"),
        ({"stations.add": [NEW | {"power_kw": 150, "kind": "ac"}]}, "too high for AC"),
        ({"groups.resident.stay_min": 12}, "take at most 4.4 in a stay of 12 minutes"),
        ({"groups.fast.per_hour": 1}, "The shares add up to 0.7"),
        ({"demand.max_snap_m": 100}, "demand.max_snap_m has no effect"),
    ],
)
def test_a_likely_slip_gets_a_note(mixed, changes, note):
    assert said(ev.load(mixed, changes=changes), note)
    assert not said(ev.load(mixed), note)


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"stations.resize": {"mill": 0}}, r'closed = \["mill"\]'),
        ({"stations.min_power_kw": 50}, "no station has AC plugs within min_power_kw"),
        ({"groups": [{"name": "resident"}]}, r"as in \[groups.resident\]"),
    ],
)
def test_an_error_names_the_key_that_mends_it(mixed, changes, advice):
    with pytest.raises(ev.InputError, match=advice):
        ev.load(mixed, changes=changes)


def test_the_notes_on_stations_lead_with_those_on_the_map(tmp_path):
    town = write_town(tmp_path, [("Abbey", 1, 1, 2), ("Far", 40, 40, 6)])
    assert (
        load(town, stations__clip=True).warnings[0].startswith("town.csv: 1 station (2 plugs) on the map; left out 1")
    )
