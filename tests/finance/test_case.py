"""A plan's business case and its workbook, in an invented town."""

import functools
import json
import shutil
import subprocess

import numpy as np
import numpy_financial as npf
import openpyxl
import pandas as pd
import pytest
from group_towns import write_group_town
from towns import place

import evagents as ev
from evagents.analysis.forecasts import use_by_age
from evagents.finance.case import NoCase, business_case, plan_subsidy
from evagents.output.text import plan_words
from evagents.planning.appraisal.evaluation import Evaluator
from evagents.scenario.forecast_keys import SCOTLAND
from evagents.web.report import report_html

HOSTILE = '=HYPERLINK("x")'
FINANCE = {"vat": 0.19, "energy_cost_per_kwh": 0.2, "cost_per_kw_year": 30, "life_years": 8, "discount_rate": 0.05}
PRODUCTS = {
    "kerb": {"power_kw": 11, "plug_cost": 4000, "site_cost": 3000},
    "rapid": {"power_kw": 150, "plug_cost": 30_000, "min_size": 1},
}
OWN = {
    "tariffs": {"ac": {"per_kwh": 0.49, "per_charge": 0.5}, "dc": {"per_kwh": 0.69}},
    "finance": FINANCE | {"upkeep_per_plug_year": {"kerb": 300, "dc": 1500}},
    "plan": {"currency": "EUR", "products": PRODUCTS},
}


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    path = write_group_town(tmp_path_factory.mktemp("town"), demand="evs = { 2026 = 1500, 2028 = 2500, 2032 = 3000 }")
    rows = [(HOSTILE, "007", *place(0, 4)), ("Mill", "mill", *place(5, 2))]
    pd.DataFrame(rows, columns=["name", "id", "lon", "lat"]).to_csv(path.with_name("sites.csv"), index=False)
    return path


@pytest.fixture(scope="module")
def planned(town, tmp_path_factory):
    """By discount rate: a plan over two years, read back from its folder; and that folder."""

    @functools.cache
    def planned(rate):
        city = ev.load(town, changes=OWN | {"finance.discount_rate": rate, "plan.years": [2026, 2028]})
        duration, folder = Evaluator._duration, tmp_path_factory.mktemp("plan")
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Evaluator, "_duration", lambda self, requests: duration(self, min(requests, 10_000)))
            made = ev.plan(city, add_plugs=14, max_size=6, candidates=town.with_name("sites.csv"), effort=0.02)
        return made, made.save(folder)

    return planned


def case_of(town, changes, *, plugs_before=0, power_kw=11, costs_assumed=False, cost=10_000, utilisation=0.1, **use):
    """The case of two plugs at the town's first station, with 60 kWh a day and a peak of 20 kW."""
    city = ev.load(town, changes=changes)
    step = {"id": city.stations["id"][0], "product": "kerb", "power_kw": power_kw, "plugs_before": plugs_before}
    step |= {"added_plugs": 2, "cost": cost, "year": 2026, "kwh_per_day": 60.0}
    step |= {"kwh_per_day_low": np.nan, "kwh_per_day_high": np.nan} | use
    stations = city.stations.assign(utilisation=utilisation, peak_kw=10.0 * city.stations["plugs"])
    return business_case(city, pd.DataFrame([step]), stations, costs_assumed=costs_assumed)


PLAIN = OWN | {"tariffs": {"ac": {"per_kwh": 0.49}}}


def test_an_old_stations_new_plugs_earn_what_a_calculation_by_hand_gives(town):
    case = case_of(town, PLAIN, plugs_before=2)
    evs = np.array([1500, 2000, 2500, 2625, 2750, 2875, 3000, 3000])
    kwh = 365 * 60 * evs / 1500
    net = kwh * (0.49 / 1.19 - 0.2) - 2 * 300 - 20 * 30 - 10_000 * (np.arange(8) == 0)
    flows = case.cash_flow_table()
    assert flows["year"].tolist() == list(range(2026, 2034))
    assert (flows["kwh"].tolist(), flows["net"].tolist()) == (pytest.approx(kwh), pytest.approx(net))
    assert case.finance_table()["npv"][0] == pytest.approx(npf.npv(0.05, net))
    assert case.assumed == []


def test_a_new_stations_use_grows_with_its_age_and_no_use_outgrows_the_plugs(town):
    old, new = (case_of(town, PLAIN, plugs_before=plugs).flows.kwh[0] for plugs in (2, 0))
    assert new[0] / old[0] == pytest.approx(use_by_age(SCOTLAND["ac"], 6), rel=0.02)
    assert new[0] / old[0] < new[1] / old[1] < 1
    assert new[2:] == pytest.approx(old[2:])
    assert case_of(town, PLAIN, plugs_before=2, utilisation=0.64).flows.kwh.max() == pytest.approx(365 * 60 * 1.25)


def test_the_range_is_the_calibrations_or_else_scotlands(town):
    scottish = SCOTLAND["ac"]
    for use, ends in [
        ({"kwh_per_day_low": 30.0, "kwh_per_day_high": 90.0}, (30, 90)),
        ({}, (60 * scottish.low / scottish.mean, 60 * scottish.high / scottish.mean)),
    ]:
        row = case_of(town, PLAIN, **use).finance_table().iloc[0]
        at_ends = [case_of(town, PLAIN, kwh_per_day=kwh).finance_table()["npv"][0] for kwh in ends]
        assert [row["npv_low"], row["npv_high"]] == pytest.approx(at_ends)


def test_the_grid_charges_for_no_more_than_the_plugs_can_draw(town):
    assert case_of(town, PLAIN, power_kw=7).flows.standing_cost[0, 0] == 2 * 300 + 14 * 30


def test_free_charging_loses_most_with_the_most_use_and_never_breaks_even(town):
    row = case_of(town, PLAIN | {"tariffs": {"ac": {"per_kwh": 0}}}).finance_table().iloc[0]
    assert row["npv_low"] < row["npv"] == -row["subsidy"] < row["npv_high"]
    assert np.isnan(row["break_even_kwh_per_day"])


def test_costs_by_hour_count_when_the_plugs_draw_power(town):
    def mean_cost(dear_hours):
        costs = [1.0 if hour in dear_hours else 0.0 for hour in range(24)]
        return case_of(town, PLAIN | {"finance.energy_cost_per_kwh": costs}).steps["energy_cost_per_kwh"][0]

    evening, dawn, rest = mean_cost(range(17, 23)), mean_cost(range(2, 8)), mean_cost([23, 0, 1, *range(8, 17)])
    assert evening + dawn + rest == pytest.approx(1)
    assert dawn < 6 / 24 < evening


def test_fees_by_the_hour_are_income(town):
    # Residents and visitors stay for hours, and take some 15 kWh.
    case = case_of(town, PLAIN | {"tariffs": {"ac": {"per_kwh": 0.3, "per_hour": 0.5}}})
    assert 0.3 + 0.5 * 2 / 20 < case.steps["paid_per_kwh"][0] < 0.3 + 0.5 * 12 / 10


@pytest.mark.parametrize(
    ("changes", "more", "advice"),
    [
        ({}, {}, r"under \[tariffs.ac\]"),
        (PLAIN, {"cost": np.nan}, "Give plug_cost"),
        (PLAIN, {"costs_assumed": True}, "are in EUR, but the assumed costs of building are US dollars.*plug_cost"),
        ({"edition": 2, "plan.currency": "SEK"}, {}, "in SEK.*tariffs.ac, finance.cost_per_kw_year, finance.energy"),
        ({"edition": 2}, {"cost": 9e6}, "seem to be in another currency"),
    ],
)
def test_without_a_tariff_a_cost_or_one_currency_there_is_no_case(town, changes, more, advice):
    with pytest.raises(NoCase, match=advice):
        case_of(town, changes, **more)


def test_any_currency_serves_once_every_sum_is_given_and_defaults_are_named(town):
    assert case_of(town, PLAIN | {"plan.currency": "SEK"}).assumed == []
    assumed = case_of(town, {"edition": 2, "finance.vat": 0.19}, costs_assumed=True).assumed
    keys = ["cost_per_kw_year", "discount_rate", "energy_cost_per_kwh", "life_years", "upkeep_per_plug_year.ac"]
    assert assumed == ["tariffs.ac", *(f"finance.{key}" for key in keys)]


def test_assumed_costs_are_never_shown_in_another_currency():
    product = {"kind": "ac", "plug_cost": 8500, "site_cost": 0, "assumed_cost": True}
    plan = {"currency": "EUR", "cost": 17_000, "budget": 20_000, "costs_assumed": True, "products": [product]}
    assert plan_words.cost(plan).startswith("US$17,000, of a budget of €20,000.")
    assert plan_words.money(17_000, plan | {"products": [product | {"site_cost": 100}]}) == "17,000"


@pytest.mark.parametrize(
    ("key", "value", "advice"),
    [
        ("vat", 19, "such as 0.19"),
        ("discount_rate", 3.5, "such as 0.035"),
        ("life_years", 0, "whole number"),
        ("energy_cost_per_kwh", [0.2] * 23, "24 of them"),
        ("upkeep_per_plug_year", {"acc": 500}, "neither a kind"),
    ],
)
def test_a_slip_in_the_terms_is_refused_before_the_search(town, key, value, advice):
    with pytest.raises(ev.InputError, match=advice):
        ev.plan(ev.load(town, changes={f"finance.{key}": value}), add_plugs=1)


def test_a_plans_tables_agree_with_each_other_and_with_numpy_financial(planned):
    results, folder = planned(0.05)
    finance, flows = (pd.read_csv(folder / f"{name}.csv") for name in ("finance", "cash_flow"))
    additions, whole = results.tables["additions"], results.summary["finance"]
    assert list(finance) == ["site", "cost", "npv", "npv_low", "npv_high", "subsidy", "break_even_kwh_per_day"]
    assert list(flows) == ["site", "year", "kwh", "revenue", "running_cost", "investment", "net"]
    assert len(finance) == len(additions.drop_duplicates(["lon", "lat"])) > 1
    spent = flows.groupby("year")["investment"].sum()
    assert spent[spent > 0].to_dict() == additions.groupby("year")["cost"].sum().to_dict()
    values = [npf.npv(0.05, own["net"]) for _, own in flows.groupby("site", sort=False)]
    assert finance["npv"].tolist() == pytest.approx(values)
    assert whole["npv"] == pytest.approx(sum(values))
    assert whole["subsidy"] == pytest.approx(max(-sum(values), 0))
    assert whole["subsidy"] == plan_subsidy(results.city, additions, results.stations, costs_assumed=False)
    assert finance["npv_low"].sum() < whole["npv_low"] < whole["npv"] < whole["npv_high"] <= finance["npv_high"].sum()
    assert 0 < whole["taken_share"] < 1


def test_a_stored_case_draws_the_same_page(planned):
    page = report_html(ev.open_results(planned(0.05)[1])).partition("<script id=")[0]
    assert page == report_html(planned(0.05)[0]).partition("<script id=")[0]
    assert "The plan as a whole" in page


def test_the_workbook_has_a_row_per_site_with_its_connection_and_use_and_names_stay_text(planned):
    results, folder = planned(0.05)
    additions = results.tables["additions"]
    sites = pd.read_excel(folder / "build_list.xlsx", "Sites", engine="openpyxl").iloc[:-2]
    power = (additions["added_plugs"] * additions["power_kw"]).groupby(additions["name"], sort=False).sum()
    assert dict(zip(sites["Site"], sites["Connection for them (kW)"], strict=True)) == power.to_dict()
    assert sites.filter(like="kWh in 20").to_numpy().ravel() == pytest.approx(results.tables["cash_flow"]["kwh"])
    book = openpyxl.load_workbook(folder / "build_list.xlsx")
    cells = [cell for sheet in book for row in sheet for cell in row if cell.value == HOSTILE]
    assert {cell.parent.title for cell in cells} == {"Build list", "Sites", "Finance", "Cash flow"}
    assert {cell.data_type for cell in cells} == {"s"}


def money_of(path):
    """Every stored value of the sheets that hold formulas."""
    book = openpyxl.load_workbook(path, data_only=True)
    return [cell for name in ("Finance", "Cash flow", "Workings") for row in book[name].values for cell in row]


def test_libreoffice_recalculates_the_same_money_and_a_new_runs_at_another_discount_rate(planned, tmp_path):
    if not (shutil.which("localc") and (office := shutil.which("soffice"))):
        pytest.skip("LibreOffice Calc is not on PATH")
    first, second = (planned(rate)[1] / "build_list.xlsx" for rate in (0.05, 0.11))
    # openpyxl drops the stored values, so each one that comes back was calculated.
    book = openpyxl.load_workbook(first)
    book.save(tmp_path / "same.xlsx")
    next(row for row in book["Inputs"] if row[0].value == "Discount rate")[1].value = 0.11
    book.save(tmp_path / "changed.xlsx")
    assert money_of(tmp_path / "same.xlsx").count(None) > 100
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = [office, profile, "--headless", "--convert-to", "xlsx", "--outdir", "out", "same.xlsx", "changed.xlsx"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=300)

    for name, run in (("same", first), ("changed", second)):
        stored = [cell or 0 for cell in money_of(run)]
        assert [cell or 0 for cell in money_of(tmp_path / "out" / f"{name}.xlsx")] == pytest.approx(stored, abs=1e-6)
        values = pd.read_excel(tmp_path / "out" / f"{name}.xlsx", "Finance", engine="openpyxl")["NPV"].tolist()
        total = json.loads(run.with_name("summary.json").read_text(encoding="utf-8"))["finance"]["npv"]
        assert values == pytest.approx([*pd.read_csv(run.with_name("finance.csv"))["npv"], total])
    assert money_of(first) != money_of(second)
