import numpy as np
import pandas as pd
import pytest
from histories import day
from numpy.testing import assert_allclose
from towns import load

import evagents as ev
from evagents.calibration.measured.events import event_table, history_of, stated_events

DAYS = 120


def records(seed=0, per_day=(20, 30, 12, 25)):
    """Daytime charges of an hour at four stations, the last of which only works on weekdays."""
    rng, rows = np.random.default_rng(seed), []
    for station, rate in enumerate(per_day):
        days = rng.integers(DAYS, size=rng.poisson(rate * DAYS))
        days = days[days % 7 < 5] if station == 3 else days
        start = day(0) + pd.to_timedelta(days * 24 + rng.uniform(7, 19, len(days)), unit="h")
        rows.append(pd.DataFrame({"station": station, "start": start.round("s"), "stay_min": 60.0, "kwh": 9.0}))
    return pd.concat(rows).sort_values("start", ignore_index=True)


def silenced(log, stations, first, last):
    return log[~(log["station"].isin(stations) & log["start"].between(day(first), day(last)))]


def events(log, city):
    return event_table(history_of(log, city, stated_events(city, [])), city)


@pytest.mark.parametrize("seed", range(3))
def test_nights_weekends_and_quiet_stations_are_no_events(town, seed):
    assert events(records(seed, per_day=(20, 30, 0.3, 25)), ev.load(town)).empty


def test_openings_closures_outages_and_gaps_are_found_and_are_no_idle_time(town):
    log, city = records(), ev.load(town)
    for stations, first, last in (([0], 0, 30), ([1], 50, 53), ([0, 1, 2, 3], 63, 73), ([2], 85, DAYS)):
        log = silenced(log, stations, first, last)
    found = events(log, city)
    assert found[["event", "station"]].to_numpy().tolist() == [
        ["opening", "1"],
        ["outage", "2"],
        ["gap", ""],
        ["closure", "3"],
    ]
    assert_allclose((found["start"] - day(0)).dt.total_seconds() / 86400, [30, 50, 63, 85], atol=0.5)
    history = history_of(log, city, [])
    rates = history.rates(np.array([history.start, history.end]), "charges") * 1440
    assert_allclose(rates, [20, 30, 12, 25 * 5 / 7], rtol=0.08)


def test_trial_charges_do_not_open_a_station(town):
    log = records()
    trials = log[log["station"] == 0].iloc[200:203]
    found = events(pd.concat([silenced(log, [0], 0, 40), trials]), ev.load(town))
    assert (found["event"].tolist(), found["start"][0].date()) == (["opening"], day(40).date())


def test_events_are_stated_in_the_scenario_or_in_a_file(town):
    text = (
        "Event;Station;Start;End\nopening;Abbey;20.01.2025;\n;2;14.02.2025 08:00;15.02.2025\n;;01.03.2025;03.03.2025\n"
    )
    (town.parent / "events.csv").write_text(text, encoding="utf-8")
    keys = {
        "opened": {"abbey": "2025-01-20"},
        "outages": [{"station": 2, "start": "2025-02-14T08:00", "end": "2025-02-15"}],
        "gaps": [{"start": "2025-03-01", "end": "2025-03-03"}],
    }
    by_keys, by_file = (events(records(), load(town, calibration=own)) for own in (keys, {"file": "events.csv"}))
    pd.testing.assert_frame_equal(by_keys, by_file)
    assert by_keys["start"].astype(str).tolist() == [
        "2025-01-20 00:00:00",
        "2025-02-14 08:00:00",
        "2025-03-01 00:00:00",
    ]


def test_detection_can_be_turned_off(town):
    assert events(silenced(records(), [1], 50, 60), load(town, calibration__detect=False)).empty


@pytest.mark.parametrize(
    ("keys", "text", "message"),
    [
        ({"opened": {"Abey": "2025-01-20"}}, "", 'no station has the id or name "Abey"'),
        ({"opened": {"1": "soon"}}, "", "give a date"),
        ({"gaps": [{"start": "2025-02-02", "end": "2025-02-01"}]}, "", "end must come after start"),
        ({"gaps": [{"start": "2024-01-01", "end": "2026-01-01"}]}, "", "leave no charge"),
        ({"file": "events.csv"}, "station,start,end\n1,2025-02-02,2025-02-01", "row 2: end"),
        ({"file": "events.csv"}, "event,station,start\nfire,1,2025-02-02", "give one of opening"),
        ({"file": "events.csv"}, "event,start\nopening,2025-02-02", "needs a column station"),
        ({"file": "events.csv"}, "event,station,start\nopening,,2025-02-02", "row 2: station"),
        ({"file": "events.csv"}, "station,when\n1,2025-02-02", "needs the columns"),
    ],
)
def test_events_that_cannot_be_right_are_explained(town, keys, text, message):
    (town.parent / "events.csv").write_text(text, encoding="utf-8")
    with pytest.raises(ev.InputError, match=message):
        events(records(), load(town, calibration=keys))
