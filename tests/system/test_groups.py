import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import evagents as ev
from evagents.system.charging import level_after, minutes_to_charge
from evagents.system.derive import keep_stations, scale_demand, travel_times

NIGHT, DAY = ev.Group("night", [0.01, 0.03], 600), ev.Group("day", [0.06, 0], 100)


def build(groups=(NIGHT, DAY), **more):
    return ev.System.from_groups([[1, 2], [3, 4]], [20, 30], groups, **more)


def test_a_system_pools_its_groups():
    system = pickle.loads(pickle.dumps(build()))
    assert_allclose(system.demand_per_min, [0.07, 0.03])
    assert (system.sojourn_min, system.load) == pytest.approx((300, 0.6))
    assert scale_demand(system, 2).load == pytest.approx(1.2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: build([]), "one or more"),
        (lambda: build([NIGHT, NIGHT]), "its own name"),
        (lambda: build([NIGHT, ev.Group("day", [1], 5)]), '"day" has demand for 1 corners'),
        (lambda: build([ev.Group("day", [1, 1])]), "needs stay_min"),
        (lambda: build([ev.Group("day", [1, -1], 5)]), 'of group "day"'),
        (lambda: build(kind="dc"), "needs the stations' power"),
        (lambda: build(queue_min=0, failure_min=0), "both 0"),
        (lambda: build(informed_share=1.5), "share from 0 to 1"),
        (lambda: build(move_on=1.5), "whole number"),
        (lambda: build(between_min=[[0]]), r"shape \(2, 2\)"),
        (lambda: dataclasses.replace(build(), demand_per_min=[1, 1]), "not that of the groups"),
        (lambda: ev.System([[1]], [1], [1], 60, queue_min=5), "needs groups"),
    ],
)
def test_bad_groups_are_named(make, message):
    with pytest.raises(ev.InputError, match=message):
        make()


def test_walks_add_to_the_drive_and_follow_their_stations():
    system = build(walk_min=[[5, np.inf], [7, 1]])
    assert np.asarray(travel_times(system)).tolist() == [[6, np.inf], [10, 5]]
    assert np.asarray(travel_times(keep_stations(system, np.array([1, 0])))).tolist() == [[np.inf, 6], [5, 10]]


def test_charging_takes_as_long_as_small_steps_along_the_curve():
    shares = [0.96, 0.95, 0.97, 0.94, 0.85, 0.70, 0.57, 0.48, 0.30]
    levels = np.linspace(0.12, 0.93, 81_001)
    middles = (levels[1:] + levels[:-1]) / 2
    power = np.minimum(120 * np.take(shares, np.round(middles * 10).astype(int) - 1), 100)
    elapsed = np.cumsum(60 * 70 * np.diff(levels) / power)
    assert minutes_to_charge(0.12, 0.93, 70.0, 120.0, 100.0) == pytest.approx(elapsed[-1])
    assert level_after(elapsed[60_000], 0.12, 70.0, 120.0, 100.0) == pytest.approx(levels[60_001])


def test_dc_stays_match_the_median_measured_at_epfl(data):
    """Each charge has its own energy and starting level, and the default battery and the median peak of 98 kW."""
    log = pd.read_csv(data / "sessions" / "epfl_fast.csv", parse_dates=["start", "end"])
    measured = ((log["end"] - log["start"]).dt.total_seconds() / 60).median()
    minutes = [
        minutes_to_charge(level / 100, level / 100 + kwh / 73, 73.0, 98.0, 172.5)
        for level, kwh in zip(log["soc_arrival"], log["kwh"], strict=True)
    ]
    assert np.median(minutes) == pytest.approx(measured, rel=0.2)
