"""Release 0.2.0 keeps working. The recorded files come from it; never record them again."""

import json
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from release import groups, surface
from release.test_release import broken_calls

import evagents as ev

RECORDED = Path(__file__).parent / "0.2.0"
RELEASED = json.loads((RECORDED / "surface.json").read_text(encoding="utf-8"))


@pytest.fixture
def stored(tmp_path):
    zipfile.ZipFile(RECORDED / "stored.zip").extractall(tmp_path)
    return tmp_path


def missing(released, present):
    gone = {place: set(names) - set(present.get(place, [])) for place, names in released.items()}
    return {place: names for place, names in gone.items() if names}


def test_released_calls_and_flags_still_fit():
    signatures, flags = surface.signatures(), surface.flags()
    for name, old in RELEASED["signatures"].items():
        assert broken_calls(old, signatures[name]) == [], name
    for command, old in RELEASED["flags"].items():
        assert {flag: flags[command].get(flag) for flag in old} == old


def test_released_attributes_keys_columns_and_files_remain(stored):
    assert missing(RELEASED["outputs"], groups.outputs(stored / "town.toml", stored / "run")) == {}


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
@pytest.mark.parametrize("scenario", groups.SCENARIOS)
def test_stored_scenarios_give_the_released_trips(stored, scenario, engine):
    released = pd.read_parquet(RECORDED / "trips.parquet").query("case == @scenario")[groups.TRIP_COLUMNS]
    assert_allclose(groups.trips(stored / scenario, engine).to_numpy(float), released.to_numpy(float), 1e-9, 1e-9)


def test_a_stored_plan_by_year_opens_whole_and_can_be_saved_again(stored):
    again = ev.open_results(stored / "plan").save(stored / "again")
    assert missing(RELEASED["plan"], surface.folder_contents(again)) == {}
