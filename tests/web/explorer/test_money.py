"""A new station's income and payback on the live map."""

import re

import numpy as np
import pytest
from towns import place

import evagents as ev
from evagents.web.explorer.costs import building_cost, earnings

TERMS = """
[tariffs.ac]
per_kwh = 0.6
[finance]
vat = 0.2
energy_cost_per_kwh = 0.2
cost_per_kw_year = 10
upkeep_per_plug_year = 100
life_years = 8
discount_rate = 0.05
[plan]
currency = "EUR"
products = { kerb = { power_kw = 11, plug_cost = 7000, site_cost = 1000 } }
"""
LON, LAT = place(2, 2)
STATION = {"id": "new", "lon": LON, "lat": LAT, "plugs": 2, "kind": "ac", "power_kw": 11}


def with_station(path, **changes):
    city = ev.load(path, changes={"stations.add": [STATION], "demand.year": 2030, **changes})
    return city, (city.stations["id"] == "new").to_numpy()


def earned(city, added):
    use = {"kwh_per_day": np.full(len(added), 50.0), "utilisation": np.full(len(added), 0.3)}
    return {name: values[added][0] for name, values in earnings(city, added, use).items()}


@pytest.fixture
def priced(mixed):
    mixed.write_text(mixed.read_text(encoding="utf-8") + TERMS, encoding="utf-8")
    return mixed


def test_a_new_station_pays_back_when_its_margin_has_covered_its_cost(priced):
    # Once established it sells 18,250 kWh a year at 0.5, and keeps 0.3 of each, less 420: 5,055 a year of 15,000.
    # Its first 18 months bring less, so the third year is not enough.
    money = earned(*with_station(priced))
    assert 0.9 * 9125 < money["income_per_year"] < 9125
    assert money["running_cost_per_year"] == pytest.approx(0.4 * money["income_per_year"] + 420)
    assert (money["payback_year"], money["money_assumed"]) == (4, 0)


def test_assumed_dollars_are_not_set_against_euros(mixed):
    city, added = with_station(mixed, **{"edition": 2, "plan.currency": "EUR"})
    assert building_cost(city, np.where(added, 0, city.system.plugs))["currency"] == "USD"
    assert "plug_cost" in earned(city, added)["no_case"]


def test_on_a_phone_the_map_gets_most_of_the_screen_and_a_new_station_shows_its_money(browser, serve, priced):
    page = browser.new_page(viewport={"width": 390, "height": 844}, has_touch=True, is_mobile=True)
    page.set_default_timeout(120_000)
    page.goto(serve(priced).address)
    page.wait_for_selector('#answer[data-stage="2"]', state="attached")
    box, headline = (page.locator(selector).bounding_box() for selector in ("#map", "#headline"))
    assert box["height"] > 0.7 * 844
    assert headline["y"] + headline["height"] <= 844
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    page.touchscreen.tap(box["x"] + 0.45 * box["width"], box["y"] + 0.55 * box["height"])
    text = page.wait_for_selector(".earnings:not(:empty)").inner_text()
    assert re.fullmatch(r"On average over 8 years: an income of [\d,]+ EUR a year, .* It pays back in year \d", text)
    page.close()
