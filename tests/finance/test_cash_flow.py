import numpy as np
import numpy_financial as npf
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evagents.finance.cash_flow import Steps, cash_flow, npv, payback_year, subsidy
from evagents.finance.terms import Terms


def terms(life=10, rate=0.035, vat=0.2, per_kw=0.0):
    return Terms(vat, np.zeros(24), per_kw, {}, life, rate)


def test_npv_matches_the_example_of_numpy_financial():
    assert npv(0.08, [-40_000, 5_000, 8_000, 12_000, 30_000]) == pytest.approx(3065.22, abs=0.005)


def test_a_plug_breaks_even_at_nrels_levelised_cost():
    flow = cash_flow(terms(15, 0.0, 0.0), Steps(0, 6000, np.full((1, 15), 30.0), 0.1463, 0.1066, 35, 7))
    assert flow.break_even_per_kwh(0.0, 0.0) == pytest.approx([0.1463], abs=5e-5)
    assert flow.break_even_kwh_per_day(0.0) == pytest.approx([30], rel=1e-3)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 20), st.floats(0, 0.3), st.floats(0, 0.3))
def test_a_sites_npv_matches_numpy_financial_on_flows_written_out_year_by_year(seed, life, rate, vat):
    rng = np.random.default_rng(seed)
    start, (cost, upkeep, peak) = rng.integers(0, 4, 3), rng.uniform(1, [[1e5], [3e3], [300]], (3, 3))
    use, paid, energy = rng.uniform(1, 400, (3, life + 3)), rng.uniform(0.5, 1, 3), rng.uniform(0, 0.3, 3)
    flows = np.zeros(life + 3)
    for k in range(3):
        flows[start[k]] -= cost[k]
        for year in range(start[k], start[k] + life):
            flows[year] += 365 * use[k, year] * (paid[k] / (1 + vat) - energy[k]) - upkeep[k] - 44 * peak[k]
    steps = Steps(start, cost, use, paid, energy, upkeep, peak)
    site = cash_flow(terms(life, rate, vat, 44), steps).gathered(np.zeros(3, dtype=int))
    assert site.net[0] == pytest.approx(flows, abs=1e-6)
    assert site.npv(rate) == pytest.approx([npf.npv(rate, flows)], abs=1e-5)
    at_break_even = site.break_even_kwh_per_day(rate) / site.level_kwh_per_day(rate)
    assert site.npv(rate, at_break_even) == pytest.approx([0], abs=1e-5)


def test_no_use_breaks_even_where_energy_costs_more_than_it_earns():
    flow = cash_flow(terms(), Steps(0, 6000, np.full((1, 10), 30.0), 0.24, 0.25, 0, 0))
    assert np.isnan(flow.break_even_kwh_per_day(0.035)).all()


def test_only_a_loss_needs_a_subsidy():
    assert subsidy([-5.0, 3.0]).tolist() == [5, 0]


def test_payback_is_the_year_from_which_a_site_stays_ahead():
    years = payback_year([[-10, 5, 5, 1], [-10, 11, -5, 6], [-10, 1, 1, 1], [1, 1, 1, 1]])
    np.testing.assert_array_equal(years, [3, 4, np.nan, 1])
