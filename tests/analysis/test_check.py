import functools

import pandas as pd
import pytest
from group_towns import write_group_town
from systems import Nearest, random_system
from theory_cases import grouped_system, reference_system

import evagents as ev
from evagents.analysis import check, check_systems
from evagents.system.derive import vary


@pytest.fixture(autouse=True)
def short_runs_at_real_size(monkeypatch):
    monkeypatch.setattr(check, "REAL_SIZE_SHARE", 1 / 300)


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


def test_the_papers_drivers_get_information_and_moving_on_in_their_gap():
    outcome = ev.check(random_system(1, load=0.6, informed_share=0.5, move_on=2), factors=[1, 200])
    change = outcome.gap.set_index("step")["change_min"]
    assert outcome.passed
    assert change.index[-2:].tolist() == ["Information", "Moving on"]
    assert change["Information"] > 0 > change["Moving on"]
    assert "50% uninformed" in outcome.notes[0]


def test_groups_close_on_the_reference_equilibrium():
    outcome = ev.check(reference_system(), factors=[1, 30, 1000], replications=2)
    assert outcome.passed
    assert outcome.scaling["failed_error"].is_monotonic_decreasing
    assert outcome.scaling.iloc[-1][["steady_error", "transient_error", "failed_error"]].max() < 0.01


def test_groups_fail_the_check_if_agents_ignore_the_signs(monkeypatch):
    enlarged = check_systems.enlarged
    monkeypatch.setattr(check, "enlarged", lambda *given: vary(enlarged(*given), informed_share=0))
    tests = ev.check(reference_system(), factors=[1, 300], replications=2).tests.set_index("test")["passed"]
    assert not tests["Agents settle at the equilibrium"] and tests["The ODE ends at the equilibrium"]


def test_without_a_queue_the_check_says_what_it_tests_instead():
    system = grouped_system(1, load=0.9, walks=True, queue_min=0, patience=ev.UniformPatience(60))
    outcome = ev.check(system, factors=[1, 300], replications=2)
    assert outcome.passed
    assert outcome.tests["test"].iloc[-1] == "Uninformed agents obey Erlang B"
    assert "not their limit" in outcome.notes[0]
    assert outcome.gap["step"].tolist() == ["Equilibrium", "Sign of free or full", "Finite size", "Driving time"]


def test_informed_drivers_who_never_queue_fail_less_than_at_the_equilibrium_however_large_the_city():
    # At the equilibrium the near station turns 9/30 away. A sign that says "full" sends them all to the far one.
    system = ev.System.from_groups([[1, 10]], [1000, 4000], [ev.Group("all", [30], 60)], 0.01, queue_min=0)
    assert ev.equilibrium(system).failed_share[0] == pytest.approx(0.3, abs=0.001)
    run = ev.simulate(system, 600, warmup_min=600, engine="compiled", travel="instant", trips=False)
    assert run.summary["failed_share"] == 0


def test_the_command_checks_each_kind_of_plug(cli, tmp_path):
    code, out, _ = cli("check", write_group_town(tmp_path), "--replications", "2", "--out", "c")
    gap = pd.read_csv(tmp_path / "c" / "check_gap.csv")
    assert (code, "AC plugs" in out, "DC plugs" in out) == (0, True, True)
    assert gap.groupby("kind")["step"].last().to_dict() == {"ac": "Moving on", "dc": "Moving on"}
