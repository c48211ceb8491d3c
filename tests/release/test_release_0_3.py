"""Release 0.3.0 keeps working. The recorded files come from it; never record them again."""

import json
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from release import edition_2, groups, surface
from release.test_release import broken_calls
from release.test_release_0_2 import missing

import evagents as ev

RECORDED = Path(__file__).parent / "0.3.0"
RELEASED = json.loads((RECORDED / "surface.json").read_text(encoding="utf-8"))


@pytest.fixture
def study(tmp_path):
    zipfile.ZipFile(RECORDED / "stored.zip").extractall(tmp_path)
    return tmp_path


def test_released_calls_and_flags_still_fit():
    signatures, flags = surface.signatures(), surface.flags()
    assert [name for name, old in RELEASED["signatures"].items() if broken_calls(old, signatures[name])] == []
    assert [name for name, old in RELEASED["flags"].items() if not old.items() <= flags[name].items()] == []


def test_released_attributes_keys_columns_and_files_remain(study):
    assert missing(RELEASED["outputs"], groups.outputs(study / "town.toml", study / "run")) == {}


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
@pytest.mark.parametrize("scenario", edition_2.SCENARIOS)
def test_stored_scenarios_give_the_released_trips(study, scenario, engine):
    released = pd.read_parquet(RECORDED / "trips.parquet").query("case == @scenario")[edition_2.TRIP_COLUMNS]
    assert_allclose(edition_2.trips(study / scenario, engine).to_numpy(float), released.to_numpy(float), 1e-9, 1e-9)


def test_a_stored_plan_opens_with_its_money_and_can_be_saved_again(study):
    again = ev.open_results(study / "plan").save(study / "again")
    assert missing(RELEASED["plan"], surface.folder_contents(again)) == {}
    assert ev.open_results(again).tables["finance"]["npv"].tolist() == pytest.approx(RELEASED["npv"])
