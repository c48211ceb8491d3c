"""The release of commit 1f610a3 keeps working. The recorded files come from that commit; never record them again."""

import json
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from release import surface

import evagents as ev

RECORDED = Path(__file__).parent / "1f610a3"
RELEASED = json.loads((RECORDED / "surface.json").read_text(encoding="utf-8"))
TRIPS = pd.read_parquet(RECORDED / "trips.parquet")


def broken_calls(released, present):
    """The ways in which a call written for the released arguments could now fail or mean something else."""
    faults, now = [], {name: (place, kind, default) for place, (name, kind, default) in enumerate(present)}
    for place, (name, kind, default) in enumerate(released):
        if name not in now:
            faults.append(f"{name} is gone")
        elif kind != "KEYWORD_ONLY" and now[name][:2] != (place, kind):
            faults.append(f"{name} has moved")
        elif default != "required" and now[name][2] != default:
            faults.append(f"{name} has another default")
    old = {name for name, _, _ in released}
    return faults + [f"{name} is newly required" for name in now if name not in old and now[name][2] == "required"]


def assert_same_trips(trips, case):
    assert_allclose(trips.to_numpy(float), TRIPS.query("case == @case")[trips.columns].to_numpy(float), 1e-9, 1e-9)


@pytest.fixture
def stored(tmp_path):
    zipfile.ZipFile(RECORDED / "stored.zip").extractall(tmp_path)
    return tmp_path


def test_released_calls_still_fit():
    present = surface.signatures()
    faults = {name: broken_calls(old, present[name]) for name, old in RELEASED["signatures"].items()}
    assert {name: found for name, found in faults.items() if found} == {}


def test_a_renamed_argument_is_noticed(monkeypatch):
    def equilibrium(system, *, first_wait_min=None): ...

    monkeypatch.setattr(ev, "equilibrium", equilibrium)
    with pytest.raises(AssertionError, match="start_wait_min is gone"):
        test_released_calls_still_fit()


def test_released_flags_keep_their_defaults():
    present = surface.flags()
    for command, flags in RELEASED["flags"].items():
        assert {flag: present[command].get(flag) for flag in flags} == flags


def test_released_attributes_keys_columns_and_files_remain(tmp_path):
    present = surface.outputs(tmp_path)
    missing = {place: set(names) - set(present.get(place, [])) for place, names in RELEASED["outputs"].items()}
    assert {place: names for place, names in missing.items() if names} == {}


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
@pytest.mark.parametrize(("travel", "signal"), surface.MODES)
def test_seeds_give_the_released_trips(travel, signal, engine):
    for seed in surface.SEEDS:
        assert_same_trips(surface.trips(seed, travel, signal, engine), f"{seed} {travel} {signal}")


@pytest.mark.parametrize("scenario", ["town.toml", "fitted.toml", "plan/scenario.toml"])
def test_stored_scenarios_give_the_released_trips(stored, scenario):
    assert_same_trips(surface.scenario_trips(stored / scenario), scenario)


@pytest.mark.parametrize("job", ["plan", "compare"])
def test_stored_results_open_whole_and_can_be_saved_again(stored, job):
    results = ev.open_results(stored / job)
    assert results.summary["kind"] == job
    results.save(stored / "again")
    present = surface.folder_contents(stored / "again")
    for place, names in RELEASED["outputs"].items():
        if place.startswith(f"{job}: "):
            assert set(names) <= set(present[place.removeprefix(f"{job}: ")]), place
