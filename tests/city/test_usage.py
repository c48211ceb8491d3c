"""Daily demand, stays, energy and logs."""

import pytest
from numpy.testing import assert_allclose
from towns import load

import evagents as ev


def test_a_scenario_takes_its_day_from_a_log_and_says_what_the_theory_refers_to(town):
    (town.parent / "log.csv").write_text(
        "start,duration_min,kwh\n2024-01-01 08:10,40,4\n2024-01-02 08:50,40,4\n2024-01-01 17:00,160,16",
        encoding="utf-8",
    )
    city = load(
        town,
        log__file="log.csv",
        demand__profile="log-day",
        demand__load=0.1,
        drivers__stay="log",
        energy__distribution="log",
    )
    results = ev.run(city)
    summary, trips = results.summary, results.trips
    assert (city.system.sojourn_min, city.system.energy.mean_kwh) == (80, 8)
    assert_allclose(trips["kwh_wanted"] * 10, trips["leave_min"] - trips["arrive_min"])
    assert summary["peak"]["demand_hour"] == "08:00"
    assert summary["peak"]["equilibrium"]["demand_per_hour"] == pytest.approx(
        16 * summary["equilibrium"]["demand_per_hour"]
    )
    assert summary["equilibrium"]["demand_level"] == "mean"
    assert not summary["agreement"]["exact_wait_formula"]
    assert results.tables["hourly"]["ode_occupancy"].idxmax() in (8, 9)
