import re
import tomllib
from pathlib import Path

import pytest

import evagents as ev
from evagents.scenario import editions
from evagents.scenario.read import changed, read_scenario
from evagents.scenario.write import to_toml

BASE = {"demand": {"evs": 100}, "groups": {"resident": {}, "lodger": {"like": "resident"}, "worker": {}}}


@pytest.fixture
def table(monkeypatch):
    monkeypatch.setitem(editions.DEFAULTS, 2, {"roads.service_roads": True, "groups.resident.mean_kwh": 30.0})


def test_an_edition_fills_the_keys_that_are_left_open(table):
    old, new = read_scenario(BASE), read_scenario(BASE | {"edition": 2})
    assert (old.roads.service_roads, new.roads.service_roads) == (False, True)
    assert [keys.mean_kwh for keys in old.groups.values()] == [None, None, None]
    assert [keys.mean_kwh for keys in new.groups.values()] == [30, 30, None]
    assert changed(new, {"edition": 1}) == old


def test_a_key_set_back_to_its_old_default_survives_changes_and_saving(table, tmp_path):
    scenario = read_scenario(BASE | {"edition": 2, "roads": {"service_roads": False}})
    assert not changed(scenario, {"demand.evs": 200}).roads.service_roads
    written = tomllib.loads(to_toml(scenario, tmp_path, "A copy."))
    assert written == BASE | {"edition": 2, "roads": {"service_roads": False}}


def test_an_unknown_edition_is_refused():
    with pytest.raises(ev.InputError, match=r"edition is '3'.*1 or 2"):
        read_scenario(BASE | {"edition": 3})


def test_only_the_table_asks_which_edition_is_running():
    sources = Path(ev.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if re.search(r"\.edition\b", path.read_text("utf-8"))] == ["editions.py"]
