"""What the live map says of an edit."""

import numpy as np
import pytest
from mixed_town import write_mixed_town
from towns import place, write_town

import evagents as ev
from evagents.analysis.replications import estimate
from evagents.city import routes
from evagents.planning.search.suggestions import Cancelled
from evagents.web.explorer import pooling
from evagents.web.explorer.answers import clear
from evagents.web.explorer.edits import read_edits
from evagents.web.explorer.saving import Saver
from evagents.web.explorer.session import Session

UNDEFINED = {"away_share", "away_share_low", "away_share_high"}
"""Nobody in these towns goes to DC instead."""


def new(column, row, plugs=4, **more):
    lon, lat = place(column, row)
    return {"lon": lon, "lat": lat, "plugs": plugs, **more}


def evaluate(session, stage=0, **edits):
    return session.evaluate(read_edits(edits), stage)


@pytest.fixture(params=["groups", "paper"])
def scenario(request):
    return request.getfixturevalue("mixed" if request.param == "groups" else "town")


@pytest.mark.parametrize("stage", [0, 2])
def test_edits_that_leave_the_stations_alone_change_exactly_nothing(scenario, stage):
    city = ev.load(scenario)
    session, same = Session(city), {city.stations["id"][0]: int(city.stations["plugs"][0])}
    for edits in ({}, {"resize": same}, {"resize": same, "demand_factor": 1.5}):
        reply = evaluate(session, stage, **edits)
        assert {reply["change"][name] for name in reply["change"].keys() - UNDEFINED} == {0}
        assert reply["before"] == reply["after"]
        assert (reply["gaining_share"], reply["losing_share"], reply["cost"]["total"]) == (0, 0, 0)


def test_the_sharpened_answer_is_that_of_compare_on_the_saved_scenario(scenario, tmp_path):
    session = Session(ev.load(scenario))
    first, second = session.city.stations["id"][:2]
    demand = {"year": 2029} if session.city.evs else {"demand_factor": 0.8}
    edits = read_edits({"add": [new(1, 4, name="Market")], "resize": {first: 5}, "closed": [second], **demand})
    saved = Saver(session, scenario, tmp_path / "saved").save("Market", edits)
    summary = ev.compare(saved.baseline, saved.scenario).summary
    quick, sharp = session.evaluate(edits, 0), session.evaluate(edits, 2)

    assert set(summary["agents"]) - set(sharp["after"]) <= {f"worst_tenth_min{end}" for end in ("", "_low", "_high")}
    for side in ("before", "after", "change"):
        shared = sharp[side].keys() & summary["comparison"][side].keys() - {"cost_min_low", "cost_min_high", *UNDEFINED}
        expected = {name: summary["comparison"][side][name] for name in shared}
        assert {name: sharp[side][name] for name in shared} == pytest.approx(expected, rel=1e-3, abs=1e-6)
    for name in ("cost_min", "failed_share", "time_to_plug_min", "kwh_per_day"):
        assert quick["change"][f"{name}_low"] <= sharp["change"][f"{name}_high"]
        assert quick["change"][f"{name}_high"] >= sharp["change"][f"{name}_low"]
    power = sharp["after"]["busiest_hour_kw"]
    assert power == pytest.approx(summary["agents"]["busiest_hour_kw"], rel=0.05)


def test_a_new_station_serves_its_neighbourhood_and_its_charges_are_accounted_for(mixed):
    session = Session(ev.load(mixed))
    reply = evaluate(session, 2, add=[new(1, 2, id="market")])
    stations = {row["id"]: row for row in reply["stations"]}
    assert stations["market"]["added"] and stations["market"]["charges_per_day"] > 1
    assert stations["abbey"]["clear"] and stations["abbey"]["change_charges_per_day"] < 0
    assert stations["hub"]["change_charges_per_day"] == 0
    more_charges = -reply["change"]["failed_share"] * reply["after"]["requests_per_day"]
    assert sum(row["change_charges_per_day"] for row in stations.values()) == pytest.approx(more_charges, abs=1e-3)
    west, east = reply["districts"]
    assert west["clear"] and west["change_cost_min"] < east["change_cost_min"]
    assert reply["gaining_share"] > 0.1 and reply["losing_share"] == 0


def test_the_year_and_the_evs_change_the_drivers_of_both_sides(mixed):
    session = Session(ev.load(mixed))
    today = evaluate(session)["before"]["requests_per_day"]
    for demand, growth in (({"year": 2028}, 1.5), ({"evs": 900}, 3), ({"demand_factor": 0.5}, 0.5)):
        reply = evaluate(session, closed=["mill"], **demand)
        assert reply["before"]["requests_per_day"] == pytest.approx(growth * today, rel=0.05)
        assert (reply["evs"], reply["change"]["requests_per_day"]) == (300 * growth, 0)


def test_two_variants_differ_by_the_difference_of_their_changes(mixed):
    session, one, other = Session(ev.load(mixed)), read_edits({"add": [new(1, 4)]}), read_edits({"closed": ["mill"]})
    changes = [session.evaluate(edits)["change"]["failed_share"] for edits in (one, other)]
    reply = session.evaluate(other, against=one)
    assert reply["change"]["failed_share"] == pytest.approx(changes[1] - changes[0])
    assert (reply["cost_before"]["plugs_added"], reply["cost"]["plugs_added"]) == (4, 0)


def test_added_plugs_cost_what_the_nearest_product_does(tmp_path):
    products = """[plan]
        currency = "EUR"
        products.post = { power_kw = 11, plug_cost = 1000, site_cost = 500 }
        products.pillar = { power_kw = 22, plug_cost = 3000, site_cost = 700 }"""
    session = Session(ev.load(write_mixed_town(tmp_path, more=products)))
    added = [new(1, 4, 2, power_kw=7), new(2, 2, 3, power_kw=150)]
    cost = evaluate(session, add=added, resize={"mill": 6, "dock-ac": 1}, closed=["abbey"])["cost"]
    assert cost == {
        "total": 500 + 2 * 1000 + 2 * 3000,
        "currency": "EUR",
        "assumed": False,
        "plugs_added": 7,
        "unpriced": 3,
    }


def test_noise_is_seldom_called_clear_and_a_real_change_is():
    changes = np.random.default_rng(1).normal(size=(10, 1000))
    changes[:, :20] += 4
    changes[:, 900:] = 0
    found = clear(estimate(changes), 10)
    assert found[:20].all() and found[20:].sum() <= 3


def test_a_cancelled_answer_goes_on_where_it_stopped(mixed):
    city, edits, calls = ev.load(mixed), read_edits({"closed": ["mill"]}), iter(range(100))

    def watch():
        if next(calls) == 17:
            raise Cancelled

    session = Session(city)
    with pytest.raises(Cancelled):
        session.evaluate(edits, 2, watch)
    assert session.evaluate(edits, 2, watch) == Session(city).evaluate(edits, 2)


@pytest.mark.parametrize("groups", ["", "[groups.visitor]\n[groups.fast]"])
def test_a_pooled_city_answers_roughly_at_first_and_exactly_later(tmp_path, monkeypatch, groups):
    monkeypatch.setattr(routes, "MATRIX_PAIRS", 0)
    stations = [(f"S{k}", 1 + 3 * (k % 6), 1 + 3 * (k // 6), 3) for k in range(24)]
    town = write_town(tmp_path, stations, side=18, demand="per_hour = 12", more=groups)
    city = ev.load(town, changes={"stations.add": [new(9, 2, 4, power_kw=150)]})
    edits = {"add": [new(8, 15, 6, power_kw=150), new(14, 14)], "closed": ["1"]}
    exact = evaluate(Session(city), 2, **edits)
    monkeypatch.setattr(pooling, "PAIRS", 0)
    monkeypatch.setattr(pooling, "FEWEST_CORNERS", 160)
    session = Session(city)
    rough, sharp = evaluate(session, 0, **edits), evaluate(session, 2, **edits)
    assert rough["pooled"] and not sharp["pooled"]
    assert rough["change"]["travel_min"] == pytest.approx(exact["change"]["travel_min"], rel=0.15)
    assert (sharp["change"]["cost_min"], sharp["cells"]) == (exact["change"]["cost_min"], exact["cells"])


def test_in_a_calibrated_city_only_a_new_station_has_a_range(mixed):
    fit = {"spread": 0.5, "typical_plugs": 4, "typical_kw": 11}
    reply = evaluate(Session(ev.load(mixed, changes={"calibration.fit": {"ac": fit}})), add=[new(1, 2)])
    (added,) = (row for row in reply["stations"] if row["range_low"] is not None)
    assert added["added"] and added["range_low"] < added["charges_per_day"] < added["range_high"]


def test_a_kind_of_plug_that_no_group_uses_is_refused(tmp_path):
    session = Session(ev.load(write_mixed_town(tmp_path, groups="[groups.fast]")))
    session.warm_up()
    with pytest.raises(ev.InputError, match="No group of drivers charges on AC"):
        evaluate(session, add=[new(1, 2)])
