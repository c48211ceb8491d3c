"""Plans with groups of drivers: products, limits, years and districts."""

import itertools
import json
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely
from group_towns import write_group_town
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from towns import load, place, station_table, write_town

import evagents as ev
from evagents.output.store.build_list import write_build_list
from evagents.output.text import plan_words
from evagents.planning.additions import listed, located
from evagents.planning.appraisal.evaluation import Evaluator
from evagents.planning.request import Request
from evagents.planning.search import optimise, suggestions
from evagents.planning.search.periods import periods
from evagents.planning.search.problem import formulate, solve

BY_YEAR = "evs = { 2026 = 400, 2030 = 800 }"
HOSTILE = '=HYPERLINK("http://example.invalid")'


@pytest.fixture(scope="module", autouse=True)
def brief_verdicts():
    """The length of the final runs is tested with `compare`."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Evaluator, "final_requests", 1e5)
        yield


def additions(city, **request):
    problem = formulate(city, Request(**{"effort": 0.05, **request}))
    return located(city, listed(problem, solve(problem)))


def write_sites(folder, rows, **columns):
    table = station_table([(*row, 1) for row in rows])[["name", "lon", "lat"]].assign(**columns)
    table.to_csv(folder / "sites.csv", index=False)
    return folder / "sites.csv"


@pytest.fixture(scope="module")
def growing(tmp_path_factory):
    return write_group_town(tmp_path_factory.mktemp("growing"), BY_YEAR)


@pytest.fixture(scope="module")
def staged(growing):
    """A whole plan over two years, saved and read back."""
    sites = write_sites(growing.parent, [(HOSTILE, 0, 4), ("007", 4, 2), ("Mill", 2, 5)], cost=[0, 500, 0])
    products = {"kerb": {"power_kw": 11, "plug_cost": 5000, "site_cost": 2000}, "rapid": {"power_kw": 150}}
    city = load(growing, plan__products=products, plan__budget={"2026": 25_000, "2030": 40_000}, plan__currency="EUR")
    folder = ev.plan(city, candidates=sites, effort=0.1).save(growing.parent / "staged")
    return folder, ev.open_results(folder)


@pytest.fixture(scope="module")
def small_case(tmp_path_factory):
    """A town with an AC and a DC station and two sites, and every two-year plan's cost by the public `simulate`."""
    folder, stations = tmp_path_factory.mktemp("small"), [("Slow", 1, 1, 3), ("Fast", 4, 4, 1)]
    more = "[groups.resident]\nshare = 0.35\n[groups.fast]\nshare = 0.65"
    town = write_town(folder, stations, demand="evs = { 2026 = 200, 2030 = 500 }", more=more)
    station_table(stations).assign(power_kw=[11, 150]).to_csv(folder / "town.csv", index=False)
    spots = [("North", 1, 4), ("East", 4, 2)]

    @cache
    def minutes(year, kind, added):
        new = [(spot, plugs) for spot, plugs in zip(spots, added[1:], strict=True) if plugs]
        power, own, size = (11, "1", 3) if kind == "ac" else (150, "2", 1)
        add = [dict(zip(("lon", "lat"), place(*at), strict=True), plugs=n, power_kw=power) for (_, *at), n in new]
        system = load(town, demand__year=year, stations__add=add, stations__resize={own: size + added[0]}).systems[kind]
        run = ev.simulate(system, 1440 * 1500, warmup_min=4320, seed=9, engine="compiled", trips=False).summary
        went, charged = 1 - run["lost_share"], 1 - run["failed_share"]
        return run["requests"] * (went * run["time_to_plug_min"] + charged * run["walk_min"] + 30 * (1 - charged))

    def price(slow, fast):
        return 10 * sum(slow) + 35 * sum(fast)

    slows = [added for added in itertools.product(range(6), (0, 2, 3, 4, 5), (0, 2, 3, 4, 5)) if sum(added) <= 5]
    fasts = [added for added in itertools.product(range(2), repeat=3) if sum(added) <= 1]
    stages = [(slow, fast) for slow in slows for fast in fasts if price(slow, fast) <= 55]
    costs = {
        (first, last): sum(
            minutes(y, k, a) for y, s in ((2026, first), (2030, last)) for k, a in zip(("ac", "dc"), s, strict=True)
        )
        for first, last in itertools.product(stages, repeat=2)
        if price(*first) <= 35 and price(*last) > 45 and (np.array(first) <= last).all()
    }
    products = {"slow": {"power_kw": 11, "plug_cost": 10}, "fast": {"power_kw": 150, "plug_cost": 35, "min_size": 1}}
    return load(town, plan__products=products), write_sites(folder, spots), costs


@pytest.mark.parametrize("enumerable", [optimise.ENUMERABLE, 0])
def test_two_kinds_over_two_years_are_within_a_percent_of_enumeration(small_case, monkeypatch, enumerable):
    monkeypatch.setattr(optimise, "ENUMERABLE", enumerable)
    city, sites, costs = small_case
    table = additions(city, budget={2026: 35, 2030: 20}, candidates=sites, effort=0.3)

    def stage(year):
        plugs = table[table["year"] <= year].groupby(["kind", "name"])["added_plugs"].sum()
        names = {"ac": ("Slow", "North", "East"), "dc": ("Fast", "North", "East")}
        return tuple(tuple(plugs.get((kind, name), 0) for name in own) for kind, own in names.items())

    best = min(costs, key=costs.get)
    assert all(map(any, best[1])), "the best plan should need both kinds"
    assert max(costs.values()) > 1.1 * costs[best]
    assert costs[stage(2026), stage(2030)] <= 1.01 * costs[best]


@settings(max_examples=12)
@given(
    budgets=st.tuples(st.integers(0, 90), st.integers(30, 120)),
    limits=st.lists(
        st.tuples(st.integers(0, 6), st.sampled_from([20, 30, 160, 340, ""]), st.integers(0, 15)),
        min_size=4,
        max_size=4,
    ),
    fast_cost=st.integers(5, 40),
    max_size=st.sampled_from([3, 5, None]),
    enlarge=st.booleans(),
)
def test_no_budget_or_limit_of_a_site_is_exceeded(growing, budgets, limits, fast_cost, max_size, enlarge):
    spots = [("A", 0, 4), ("B", 4, 2), ("C", 2, 5), ("D", 0, 0), ("Open", 5, 5)]
    most, grid, cost = zip(*limits, ("", "", 0), strict=True)
    sites = write_sites(growing.parent, spots, max_plugs=most, grid_kw=grid, cost=cost)
    products = {
        "kerb": {"power_kw": 11, "plug_cost": 7, "site_cost": 3},
        "post": {"power_kw": 22, "plug_cost": 6, "site_cost": 9, "max_size": 4},
        "rapid": {"power_kw": 150, "plug_cost": fast_cost, "site_cost": 5, "min_size": 1},
    }
    request = {"candidates": sites, "max_size": max_size, "enlarge": enlarge, "effort": 0.01}
    table = additions(load(growing, plan__products=products), budget={2026: budgets[0], 2030: budgets[1]}, **request)

    for year, money in zip((2026, 2030), np.cumsum(budgets), strict=True):
        built = table[table["year"] <= year]
        new = built[built["action"] == "new"]
        spent = sum(products[row.product]["plug_cost"] * row.added_plugs for row in built.itertuples())
        spent += sum(products[name]["site_cost"] for name in new["product"])
        spent += sum(own for (name, *_), own in zip(spots, cost, strict=True) if name in set(new["name"]))
        assert spent == built["cost"].sum() <= money
    for (name, *_), plugs, kw in zip(spots[:4], most, grid, strict=False):
        own = table[table["name"] == name]
        assert own["added_plugs"].sum() <= plugs
        assert own["added_plugs"] @ own["power_kw"] <= (np.inf if kw == "" else kw)
        assert (own.groupby("kind")["product"].nunique() <= 1).all()
    assert len(table) and table["year"].is_monotonic_increasing
    assert table["plugs_after"].max() <= (max_size or np.inf)
    assert (table.query("product == 'post'")["plugs_after"] <= 4).all()
    assert (table.query("action == 'new' and kind == 'ac'")["added_plugs"] >= 2).all()
    assert enlarge or table["id"].str.startswith("new-").all()


def test_the_power_picks_the_kind_and_a_plug_cost_prices_one_product(growing):
    city = load(growing, demand__year=2030)
    slow, fast = (additions(city, add_plugs=5, power_kw=kw) for kw in (11, 150))
    assert (slow["added_plugs"].sum(), set(slow["kind"]), set(slow["power_kw"])) == (5, {"ac"}, {11})
    assert (fast["added_plugs"].sum(), set(fast["kind"]), set(fast["power_kw"])) == (5, {"dc"}, {150})
    assert fast["cost"].sum() == 5 * 96_000
    bought = additions(city, budget=4500, plug_cost=1000)
    assert (bought["added_plugs"].sum(), set(bought["kind"]), bought["cost"].sum()) == (4, {"ac"}, 4000)


def test_a_total_is_released_as_the_evs_grow(growing):
    table = additions(ev.load(growing), add_plugs=8, power_kw=11)
    assert table.groupby("year")["added_plugs"].sum().to_dict() == {2026: 4, 2030: 4}


def test_only_our_districts_are_built_in_and_candidates_outside_are_counted(growing):
    city = load(growing, districts__ours=["East"])
    assert (additions(city, add_plugs=10)["lon"] > place(2.5, 0)[0]).all()
    sites = write_sites(growing.parent, [("West", 0, 4), ("East", 4, 2)])
    assert formulate(city, Request(add_plugs=2, candidates=sites)).notes == [
        "sites.csv: left out 1 candidate outside your districts."
    ]


def test_equity_by_district_serves_the_district_without_plugs(growing):
    city = load(growing, demand__year=2030, stations__closed=["castle"])
    results = ev.plan(city, add_plugs=4, power_kw=11, objective="equity", effort=0.1)
    gains, comparison = results.tables["gains"].set_index("district"), results.summary["comparison"]
    assert set(results.tables["additions"]["district"]) == {"East"}
    assert results.summary["plan"]["figure"] == "worst_districts_min"
    assert comparison["before"]["worst_districts_min"] == pytest.approx(gains["before_min"]["East"], rel=1e-3)
    assert results.tables["benefit"]["saved_min"].iloc[-1] == -comparison["change"]["worst_districts_min"]


def test_a_share_served_is_met_in_every_year(growing):
    results = ev.plan(growing, target_served=0.93, effort=0.1)
    years = results.tables["years"]
    assert (years["failed_share_without"] > 0.07).all()
    assert years["failed_share_with"].between(0.05, 0.07).all()
    assert "a plug for 93 % of drivers" in dict(plan_words.decision(results))["Target"]


def test_coverage_takes_as_few_stations_as_counting_corners_says(growing):
    # Corners are over six minutes' walk apart, so a station covers its own; and the spur, at the grid's four bends.
    city = load(growing, demand__year=2030)
    table = additions(city, target_coverage=0.4, power_kw=11)
    assert (len(city.corners), len(table), table["added_plugs"].sum()) == (40, 4 + 4, 16)
    with pytest.raises(ev.InputError, match=r"A coverage of 90 % is out of reach.* 12.5 % of the demand at most"):
        additions(city, target_coverage=0.9, power_kw=11, candidates=write_sites(growing.parent, [("A", 0, 4)]))


def test_each_figure_of_a_plan_has_one_value(staged):
    summary, tables = staged[1].summary, staged[1].tables
    table, last, comparison = tables["additions"], tables["years"].iloc[-1], summary["comparison"]
    saved = -comparison["change"]["cost_min"]
    assert_allclose([table["saved_min"].sum(), tables["benefit"]["saved_min"].iloc[-1]], saved)
    assert_allclose(last["cost_min_without"] - last["cost_min_with"], saved)
    assert_allclose(-tables["gains"]["change_min"] @ tables["gains"]["demand_share"], saved, rtol=1e-3)
    assert_allclose([last["failed_share_with"], comparison["after"]["failed_share"]], summary["agents"]["failed_share"])
    assert table["cost"].sum() == tables["years"]["cost"].sum() == summary["plan"]["cost"] <= 65_000
    new = table[table["id"].str.startswith("new-")].groupby("id")[["charges_per_day", "kwh_per_day"]].sum()
    assert_allclose(new, staged[1].stations.set_index("id").loc[new.index, new.columns])
    assert table["charges_per_day_low"].isna().all()


def test_the_planned_scenario_is_the_last_year_with_the_plan_built(staged, growing):
    folder, results = staged
    planned, before = ev.load(folder / "scenario.toml"), load(growing, demand__year=2030)
    assert planned.stations.set_index("id")["plugs"].to_dict() == results.stations.set_index("id")["plugs"].to_dict()
    assert (planned.evs, planned.scenario.plan.budget) == (800, None)
    change = ev.compare(before, planned).summary["comparison"]["change"]["cost_min"]
    assert change == pytest.approx(results.summary["comparison"]["change"]["cost_min"])


def test_the_decision_comes_in_everyday_words(staged):
    results = staged[1]
    parts, cost = dict(plan_words.decision(results)), results.summary["plan"]["cost"]
    assert list(parts) == ["What", "Where", "When", "Cost", "What changes", "Who gains", "How sure"]
    assert plan_words.headline(results).endswith(f"by 2030, for €{cost:,.0f}.")
    assert parts["Cost"] == f"€{cost:,.0f}, of a budget of €65,000."
    assert [row[0] for row in plan_words.year_rows(results)] == ["Year", "2026", "2030"]


def test_names_stay_text_in_the_build_list(staged, tmp_path):
    write_build_list(staged[1], tmp_path / "list.xlsx")
    book, table = openpyxl.load_workbook(tmp_path / "list.xlsx"), staged[1].tables["additions"]
    columns = {column[0].value: column[1 : len(table) + 1] for column in book["Build list"].columns}
    assert {HOSTILE, "007"} <= set(table["name"])
    assert [(cell.value, cell.data_type) for cell in columns["Site"]] == [(name, "s") for name in table["name"]]
    assert [cell.value for cell in columns["Cost (EUR)"]] == table["cost"].tolist()
    assert book.sheetnames == ["Build list", "Sites", "Years", "Decision"]


def test_an_addition_that_needs_the_growth_is_marked(tmp_path):
    # A second plug at the busy station beats a station for the far corners only while the busy one queues.
    town = write_town(tmp_path, [("Busy", 1, 1, 6)], demand="load = 1.1", more="[plan]\ngrowth = [0.2, 1.3]")
    sites = write_sites(tmp_path, [("Far", 4, 4)], cost=[8])
    table = ev.plan(town, budget=1, plug_cost=1, candidates=sites, effort=0.05).tables["additions"]
    assert table[["name", "holds", "doubts"]].to_numpy().tolist() == [["Busy", False, "80 % less demand"]]


def test_without_a_border_additions_near_the_edge_are_named_with_their_town_and_a_calibration_gives_a_range(town):
    station_table().assign(town=["Ahorn", "Birk", "Celle", "Dorf"]).to_csv(town.parent / "town.csv", index=False)
    sites = write_sites(town.parent, [("Rim", 5, 5), ("Middle", 2, 2)], max_plugs=2)
    calibrated = load(town, calibration__fit={"all": {"spread": 0.5}})
    results = ev.plan(calibrated, add_plugs=4, candidates=sites, enlarge=False, effort=0.05)
    table = results.tables["additions"].set_index("name").loc[["Rim", "Middle"]]
    assert table[["town", "near_edge"]].to_numpy().tolist() == [["Dorf", True], ["Ahorn", False]]
    assert any(
        "near the map's edge, where chargers beyond it are unseen: Rim in Dorf." in note
        for note in results.summary["warnings"]
    )
    assert (table["kwh_per_day_low"] < table["kwh_per_day"]).all()
    assert (table["charges_per_day"] < table["charges_per_day_high"]).all()


@pytest.mark.parametrize(
    ("changes", "request_", "message"),
    [
        ({"plan__years": [2030, 2026]}, {}, "2026 comes after 2030"),
        ({"plan__budget": {"2030": 1, "2026": 1}}, {}, "2026 comes after 2030"),
        ({"plan__budget": {"soon": 1}}, {}, "give years such as 2030"),
        ({"plan__years": [2026, 2035]}, {"add_plugs": 2}, "2035, but demand.evs runs from 2026 to 2030"),
        ({"plan__growth": [1.3, 0.7]}, {}, "a low and a high factor"),
        ({"groups": {"resident": {}}}, {"add_plugs": 2, "power_kw": 150}, "no group of drivers uses that kind"),
        ({"plan__products": {"a": {"power_kw": 11}, "b": {"power_kw": 50}}}, {"budget": 9, "plug_cost": 1}, "Pick one"),
        ({"plan__equity_by": "districts", "districts__ours": ["East"]}, {"add_plugs": 2}, "two or more districts"),
    ],
)
def test_a_plan_that_cannot_be_right_is_explained(growing, changes, request_, message):
    with pytest.raises(ev.InputError, match=message):
        ev.plan(load(growing, **changes), **request_)


def test_a_limit_that_is_no_number_is_refused_by_its_row(growing):
    sites = write_sites(growing.parent, [("A", 0, 4), ("B", 4, 2)], max_plugs=[2, "many"])
    with pytest.raises(ev.InputError, match=r'sites.csv, row 3: max_plugs is "many"; give a whole number'):
        ev.plan(growing, add_plugs=2, candidates=sites)


def test_the_periods_keep_every_request_and_put_the_night_apart_from_the_day():
    night = ev.Group("night", [1.0], 480, stay="fixed", profile=np.arange(24) == 20)
    day = ev.Group("day", [1.0], 240, stay="fixed", profile=np.arange(24) == 9)
    loads, shares = periods([night, day], np.ones(2))
    assert_allclose(shares.sum(axis=0), 1)
    assert_allclose((shares.T @ loads)[[0, 1], [1, 0]], 0, atol=1e-6)
    assert_allclose(periods([ev.Group("steady", [1.0], 90)], np.ones(1)), [[[90]], [[1]]])


def test_the_map_of_worth_agrees_with_agents_and_a_suggestion_can_be_cancelled(growing):
    city, told = ev.load(growing), []
    best = suggestions.plug_worth(city).query("kind == 'ac' and action == 'new'").iloc[0]
    add = [{"lon": best["lon"], "lat": best["lat"], "plugs": 2, "power_kw": 11}]
    comparison = ev.compare(city, load(growing, stations__add=add)).summary["comparison"]
    saved = -comparison["change"]["cost_min"] * comparison["after"]["requests_per_day"]
    assert 2 * best["saved_min_per_day"] == pytest.approx(saved, rel=0.3)

    table = suggestions.suggest(city, 5, kind="ac", effort=0.05, progress=lambda share, _: told.append(share))
    assert (table["added_plugs"].sum(), set(table["kind"]), told[-1]) == (5, {"ac"}, 1)
    assert told == sorted(told)
    told.clear()
    with pytest.raises(suggestions.Cancelled):
        suggestions.suggest(city, 5, progress=lambda share, _: told.append(share), cancelled=lambda: len(told) > 1)


def test_heidelberg_builds_inside_an_invented_border_and_differently_for_each_power(data, tmp_path):
    border = shapely.Polygon([(8.645, 49.39), (8.67, 49.365), (8.73, 49.385), (8.72, 49.44), (8.66, 49.435)])
    feature = {"type": "Feature", "properties": {"name": "Invented"}, "geometry": shapely.geometry.mapping(border)}
    (tmp_path / "border.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}), "utf-8")
    folder = data / "heidelberg"
    people = {"file": folder / "population_germany_1km.parquet", "column": "Einwohner", "crs": "EPSG:3035"}
    city = ev.load(
        {
            "roads": {"file": folder / "roads.osm.pbf"},
            "stations": {"file": folder / "bnetza_germany_2022.xlsx"},
            "demand": {"evs": 4000, **people},
            "groups": {"resident": {}, "worker": {}, "visitor": {}, "fast": {}},
            "districts": {"file": tmp_path / "border.geojson"},
        }
    )
    slow, fast = (additions(city, add_plugs=20, power_kw=kw) for kw in (11, 150))
    both = pd.concat([slow, fast])
    assert shapely.contains_xy(border, both["lon"], both["lat"]).all()
    assert (set(slow["kind"]), set(fast["kind"]), both["added_plugs"].sum()) == ({"ac"}, {"dc"}, 40)
    assert set(slow["lon"]) != set(fast["lon"])
