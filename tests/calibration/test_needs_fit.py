import pandas as pd
import pytest
from histories import invented_log, invented_town, measured, monthly_totals
from numpy.testing import assert_allclose
from towns import load

import evagents as ev
from evagents.calibration.fit.fitting import QUICK, fit_city
from evagents.city.edits import demand_by_group

PER_HOUR = {"resident": 1.2, "visitor": 3.5, "fast": 1.5}


def use(city):
    return ev.simulate(city.system, 1440 * 300, warmup_min=1440 * 5, engine="compiled", trips=False).stations / 300


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """A town of edition 2 with AC and DC, whose residents make over a third of the DC charges."""
    folder = tmp_path_factory.mktemp("needs")
    town = invented_town(folder, seed=1, more="[groups.resident]\n[groups.visitor]\n[groups.fast]")
    pd.read_csv(folder / "town.csv").assign(power_kw=[11, 11, 50] * 4).to_csv(folder / "town.csv", index=False)
    return town


def city_of(town, factors):
    return load(town, edition=2, groups={name: {"per_hour": PER_HOUR[name] * k} for name, k in factors.items()})


@pytest.mark.parametrize("sort", ["log", "totals"])
def test_a_fit_reproduces_drivers_who_come_back_and_go_to_dc(town, sort):
    truth = city_of(town, dict.fromkeys(PER_HOUR, 1))
    table = invented_log(truth, 84) if sort == "log" else monthly_totals(truth, 4).drop(columns="kwh")
    table.to_csv(town.parent / "seen.csv", index=False)
    fit = fit_city(measured(city_of(town, {"resident": 0.3, "visitor": 0.3, "fast": 3}), town.parent / "seen.csv")).city
    fitted, true = use(fit)["charges"], use(truth)["charges"]
    assert true[8:].sum() > 1.5 * 24 * PER_HOUR["fast"]
    assert_allclose([fitted[:8].sum(), fitted[8:].sum()], [true[:8].sum(), true[8:].sum()], rtol=0.08)
    assert_allclose(fitted, true, rtol=0.2, atol=0.5)
    assert demand_by_group(fit)["fast"].sum() * 60 == pytest.approx(PER_HOUR["fast"], rel=0.25)


def test_residents_are_cut_where_they_would_outnumber_the_dc_charges(town):
    truth = city_of(town, {"resident": 0.1, "visitor": 1, "fast": 0.2})
    monthly_totals(truth, 3).drop(columns="kwh").to_csv(town.parent / "seen.csv", index=False)
    fit = fit_city(measured(city_of(town, dict.fromkeys(PER_HOUR, 1)), town.parent / "seen.csv"), QUICK)
    assert fit.resident_factor < 0.5
    assert use(fit.city)["charges"][8:].sum() == pytest.approx(use(truth)["charges"][8:].sum(), rel=0.12)


def test_a_city_without_dc_is_fitted_and_keeps_its_fast_drivers(town, tmp_path):
    city = load(town, edition=2, stations__max_power_kw=22)
    monthly_totals(city, 2).to_csv(tmp_path / "seen.csv", index=False)
    fit = fit_city(measured(city, tmp_path / "seen.csv").with_energy(), QUICK).city
    assert demand_by_group(fit)["fast"].sum() == pytest.approx(demand_by_group(city)["fast"].sum())
