"""Drivers who move on in Heidelberg, against a separately written prototype. It skips without EVAGENTS_TEST_DATA."""

import pytest
from cities import real_scenario

import evagents as ev
from evagents.system.derive import scale_demand

RULES = [{"move_on": 0}, {"move_on": 3}, {"move_on": 3, "informed_share": 0}]
DRIVE_AND_WAIT = {
    0.6: [(3.39, 2.70), (3.87, 0.02), (4.88, 8.52)],
    0.9: [(4.51, 8.25), (8.08, 2.71), (6.01, 20.48)],
    1.1: [(5.54, 15.47), (15.09, 12.67), (6.53, 28.31)],
}


def test_heidelberg_gives_the_prototypes_drives_and_waits(data, tmp_path):
    changes = {"edition": 1, "groups": None, "demand.load": 1, "drivers.move_on": 3}
    system = ev.load(real_scenario("heidelberg", data, tmp_path), changes=changes).system
    for load, expected in DRIVE_AND_WAIT.items():
        for rules, (drive, wait) in zip(RULES, expected, strict=True):
            varied = scale_demand(system, load, energy=None, **rules)
            found = ev.simulate(varied, 4e5, warmup_min=600, engine="compiled", trips=False).summary
            assert found["time_to_plug_min"] == pytest.approx(drive + wait, rel=0.05)
            assert found["travel_min"] == pytest.approx(drive, rel=0.05)
            # The prototype's 0.02 has one digit, so only its sum says anything at 5 %.
            assert wait < 1 or found["wait_min"] == pytest.approx(wait, rel=0.05)
