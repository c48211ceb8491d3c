"""The cost of a need: its two properties, and the plans that follow from it. The towns are invented."""

import pytest
from group_towns import write_group_town
from hypothesis import given, settings
from hypothesis import strategies as st
from towns import place, write_town

import evagents as ev
from evagents.city.edits import edited
from evagents.output.text.need_words import kind_reason
from evagents.planning.appraisal.compare import compare_cities
from evagents.planning.appraisal.evaluation import Evaluator

GROUPS = {"resident": {}, "worker": {}, "visitor": {}, "fast": {}}
SHARES = [f"{name}_share" for name in ("first_try", "came_back", "fast_instead", "elsewhere", "unmet")]
ROOMY = 60
"""So many plugs that no station is ever full."""


@pytest.fixture(scope="module", autouse=True)
def short_runs():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Evaluator, "final_requests", 50_000)
        yield


@pytest.fixture(scope="module")
def roads(tmp_path_factory):
    return write_town(tmp_path_factory.mktemp("town"), [("Abbey", 1, 1, ROOMY)], demand="evs = 300")


def station(column, row, power_kw, plugs=ROOMY, **more):
    lon, lat = place(column, row)
    return {"lon": lon, "lat": lat, "plugs": plugs, "power_kw": power_kw, **more}


def cost_by_corner(city):
    run = ev.simulate(city.system, 20 * 1440, engine="compiled", trips=False)
    assert run.summary["found_full_share"] == 0
    return (run.corners["cost_min"] * run.corners["needs"]).fillna(0).to_numpy(), run.summary


stations = st.builds(
    station,
    st.integers(0, 5),
    st.integers(0, 5),
    st.sampled_from([11, 22, 50, 300]),
    st.integers(ROOMY, 10 * ROOMY),
    price=st.sampled_from([0, 1, 4]),
    attraction_min=st.sampled_from([-4, 0, 6]),
)


@settings(max_examples=25)
@given(st.lists(stations, min_size=1, max_size=5), stations, st.sampled_from([GROUPS, {}]))
def test_where_nothing_is_full_a_new_or_larger_station_never_raises_the_cost(roads, others, new, groups):
    keys = {"edition": 2, "groups": groups, "tolls.value_of_time_per_hour": 20, "tolls.prices": {"1": 2}}
    city = ev.load(roads, changes=keys | {"stations.add": [station(5, 5, 50), *others]})
    (before, _), (opened, _) = cost_by_corner(city), cost_by_corner(edited(city, add=[new]))
    assert (opened <= before + 1e-3).all(), "and so closing it never lowers the cost"
    enlarged = cost_by_corner(edited(city, resize={"new-2": 100 * ROOMY}))[0]
    assert enlarged == pytest.approx(before, abs=1e-3), "idle plugs earn nothing"


def test_a_quicker_dc_plug_is_worth_its_saved_minutes(roads):
    keys = {"edition": 2, "groups": {"fast": {"car_kw": 1000, "mean_kwh": 20}}, "demand.evs": 3000}
    slow, quick = (ev.load(roads, changes=keys | {"stations.add": [station(2, 2, kw)]}) for kw in (50, 150))
    saved = cost_by_corner(slow)[1]["cost_min"] - cost_by_corner(quick)[1]["cost_min"]
    assert saved == pytest.approx(60 * (20 / 50 - 20 / 150))


def test_splitting_a_site_earns_nothing(roads):
    keys = {"edition": 2, "groups": GROUPS}
    whole, split = (ev.load(roads, changes=keys | {"stations.add": [station(4, 4, 11)] * n}) for n in (1, 3))
    assert cost_by_corner(split)[0] == pytest.approx(cost_by_corner(whole)[0], abs=1e-3)


def test_a_city_without_dc_says_so_and_its_energy_still_adds_up(roads):
    results = ev.run(ev.load(roads, changes={"edition": 2, "groups": GROUPS, "simulation.replications": 20}))
    agents, groups = results.summary["agents"], results.summary["groups"]
    assert any("No station has DC plugs" in note for note in results.summary["warnings"])
    assert groups["fast"]["elsewhere_share"] == 1 and groups["resident"]["fast_instead_share"] == 0
    energy = sum(agents[f"kwh{part}_per_day"] for part in ("", "_elsewhere", "_unmet"))
    assert energy == pytest.approx(300 * 40 * 0.21 * 0.3, rel=0.02)


def test_shares_add_up_for_all_each_group_and_each_district_and_the_range_covers_the_habits(tmp_path):
    results = ev.run(ev.load(write_group_town(tmp_path), changes={"edition": 2}))
    summary = results.summary
    for figures in (summary["agents"], *summary["groups"].values(), *results.tables["districts"].to_dict("records")):
        assert sum(figures[name] for name in SHARES) == pytest.approx(1)
    residents = summary["residents"]
    assert residents["moved_most_by"] == "how far people will walk"
    for usual_min in (5, 10):
        other = ev.run(edited(results.city, changes={"drivers.usual_walk_min": usual_min})).summary["residents"]
        assert (
            residents["near_home_share_low"] - 0.01
            < other["near_home_share"]
            < residents["near_home_share_high"] + 0.01
        )


@pytest.mark.parametrize(
    ("side", "evs", "with_dc", "kind", "reason"),
    [
        (14, 400, False, "dc", "A hub is the better buy: the map has no fast"),
        (4, 1000, True, "ac", "Kerbside plugs are"),
    ],
)
def test_a_scattered_town_gets_a_hub_and_a_dense_one_kerbside_plugs(tmp_path, side, evs, with_dc, kind, reason):
    town = write_town(tmp_path, [("Abbey", 0, 0, 2)], side=side, demand=f"evs = {evs}")
    add = [station(2, 2, 150, plugs=6)] * with_dc
    plan = ev.plan(
        ev.load(town, changes={"edition": 2, "groups": GROUPS, "stations.add": add}), budget=200_000, effort=0.1
    )
    spent = plan.tables["additions"].groupby("kind")["cost"].sum()
    assert spent[kind] > 0.9 * spent.sum()
    assert kind_reason(plan.summary).startswith(reason)
    assert reason in (plan.save(tmp_path / "plan") / "report.html").read_text(encoding="utf-8")


def test_in_heidelberg_a_new_hub_is_a_gain_and_closing_the_largest_a_loss(data):
    folder = data / "heidelberg"
    files = {
        "roads": "roads.osm.pbf",
        "stations": "bnetza_germany_2022.xlsx",
        "demand": "population_germany_1km.parquet",
    }
    changes = {f"{section}.file": str(folder / name) for section, name in files.items()}
    city = ev.load(ev.demo_scenario().with_name("heidelberg.toml"), changes=changes)
    largest = city.stations.query("kind == 'dc'").nlargest(1, "plugs")["id"]
    hub = {"lon": 8.645, "lat": 49.378, "plugs": 8, "power_kw": 300}
    opened, closed = (
        compare_cities(city, other, ("", "")).summary for other in (edited(city, [hub]), edited(city, closed=largest))
    )
    assert opened["change"]["cost_min_high"] < 0 < closed["change"]["cost_min_low"]
    assert opened["before"]["unmet_share"] < 0.03
