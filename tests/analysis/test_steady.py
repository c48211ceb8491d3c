import numpy as np
import pandas as pd
import pytest
from scipy import stats
from towns import load

import evagents as ev
from evagents.analysis import replications, steady
from evagents.analysis.measures import Figures
from evagents.base import threads
from evagents.output.text.method_words import steadiness


def test_a_run_goes_on_until_it_is_steady_and_keeps_the_first_five_replications_trips(town):
    results, five = (ev.run(load(town, simulation__hours=72, simulation__replications=n)) for n in (None, 5))
    agents, stations = results.summary["agents"], results.stations
    assert results.summary["steady"]["reached"]
    assert 5 < agents["replications"] < results.summary["steady"]["cap"] + 1
    assert agents["failed_share_high"] - agents["failed_share"] <= max(0.005, 0.05 * agents["failed_share"])
    assert (stations["utilisation_high"] - stations["utilisation"]).max() <= 0.03
    pd.testing.assert_frame_equal(results.trips, five.trips)
    tolls = results.summary["optimal_tolls"]
    assert tolls["agents"]["wait_min"] - agents["wait_min"] == pytest.approx(tolls["agents_change"]["wait_min"])
    assert five.summary["agents"]["replications"] == 5
    assert "not yet steady" in steadiness(five.summary)


def test_the_cap_is_reported_and_threads_change_nothing(town, monkeypatch):
    monkeypatch.setitem(steady.MOST_REQUESTS, "compiled", 7000)
    summaries = []
    monkeypatch.setattr(replications, "_WORTH_THREADS", 0)
    for cores in (1, 3):
        monkeypatch.setattr(threads, "cores", lambda cores=cores: cores)
        summaries.append(ev.run(town).summary)
    assert summaries[0] == summaries[1]
    # A replication has 9 requests an hour for 32 hours, so 20 fit and 40 do not.
    assert summaries[0]["agents"]["replications"] == 20
    assert "stopped at its cap of 20" in steadiness(summaries[0])


def stations_with(waits, noise, rng, visits=100):
    values = {"wait_min": rng.normal(waits, noise, (20, len(waits)))}
    return Figures(values | {"visits_per_day": np.broadcast_to(visits, (20, len(waits)))}, {})


def test_stations_that_are_alike_are_hardly_ever_named_and_clear_ones_always():
    rng, ours = np.random.default_rng(1), np.ones(12, dtype=bool)

    def named(waits, **more):
        return steady.worst_stations(stations_with(waits, 1, rng, **more), "wait_min", ours, 20)[0].tolist()

    assert sum(bool(named([5] * 12)) for _ in range(200)) <= 2
    assert all(named([5] * 10 + [9, 12]) == [11, 10] for _ in range(50))
    assert named([5] * 10 + [9, 12], visits=[100] * 11 + [1]) == [10]


def test_a_paired_change_has_students_interval():
    before, after = np.random.default_rng(2).normal(size=(2, 9))
    change = replications.estimate_change(before, after)
    assert sum(change) == pytest.approx(stats.ttest_rel(after, before).confidence_interval().high)
