import functools

import pytest
from systems import Nearest, random_system

import evagents as ev


def test_the_bundled_city_passes_with_an_error_under_one_percent(coquimbo):
    outcome = ev.check(coquimbo)
    assert outcome.passed
    assert outcome.scaling["steady_error"].is_monotonic_decreasing
    assert outcome.scaling.iloc[-1][["steady_error", "transient_error"]].max() < 0.01
    assert outcome.gap["step"].tolist() == ["Equilibrium", "Finite size", "Signal", "Driving time"]
    assert outcome.gap["change_min"].sum() == pytest.approx(
        outcome.gap["wait_min"].iloc[-1] - outcome.gap["wait_min"][0]
    )


def test_it_fails_for_drivers_who_ignore_queues_and_passes_for_a_faithful_subclass():
    class Faithful(ev.Driver):
        pass

    options = {"factors": [1, 40], "replications": 3}
    assert ev.check(random_system(1), driver=Faithful, **options).passed
    failed = ev.check(random_system(1), driver=Nearest, **options)
    assert failed.tests["passed"].tolist() == [False, False, True, True]
    assert failed.scaling["steady_error"].iloc[-1] > 3 * failed.scaling["steady_bound"].iloc[-1]


@pytest.mark.parametrize(
    "more",
    [
        {"epsilon": 0},
        {"load": 6},
        {"load": 0.05},
        {"patience": ev.UniformPatience(30)},
        {"toll_min": [0, 3, 6, 9], "stay": "fixed"},
    ],
)
def test_it_passes_on_other_systems(more):
    assert ev.check(random_system(2, awkward=True, **more)).passed


def test_factors_too_small_to_show_anything_do_not_pass():
    outcome = ev.check(random_system(1), factors=[1, 2])
    assert not outcome.passed
    assert "use larger factors" in outcome.tests["finding"][0]


def test_the_command_prints_draws_and_sets_its_exit_code(cli, town, monkeypatch):
    code, out, _ = cli("check", town, "--out", "checked")
    assert (code, "PASS" in out, (town.parent / "checked" / "check.png").is_file()) == (0, True, True)
    monkeypatch.setattr(ev, "check", functools.partial(ev.check, driver=Nearest))
    code, out, _ = cli("check", town, "--factors", "1,50", "--replications", "2")
    assert (code, "FAIL" in out) == (1, True)
