"""Plausible further columns never change a result in silence. All values are invented."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import evagents as ev
from evagents.planning.options.candidates import from_file
from evagents.planning.request import Request

ROWS, TRIALS = 8, 25
STARTS = pd.Series(pd.date_range("2025-03-13 08:15", periods=ROWS, freq="17h"))
PLACES = {"lon": np.linspace(-1.49, -1.46, ROWS), "lat": [52.506] * ROWS}


def numbers(low, high):
    return lambda rng: rng.integers(low, high, ROWS)


def times(low, high):
    return lambda rng: STARTS + pd.to_timedelta(rng.integers(low, high, ROWS), unit="min")


def words(*choices):
    return lambda rng: rng.choice(choices, ROWS)


# For each thing that a file gives: what draws its values, and the headers under which the first file may give it.
# Rivals come under any of those headers, or under the others that follow.
LOG = [
    (times(0, 30), ["start", "Start Time", "Session start"], ["Plug In Time", "Charge start", "created", "Arrival"]),
    (times(200, 300), ["end", "End Time", "stoppedAt"], ["Unplug Time", "Charge end", "Departure", "last_updated"]),
    (numbers(5, 40), ["kWh", "Energy (kWh)", "Energy charged"], ["Total kWh", "kWh requested", "Meter (kWh)", "Wh"]),
    (words("A", "B", "C"), ["station", "Site", "Charger ID"], ["station_name", "Location", "ID borne"]),
    (words("AC", "DC"), ["kind", "Connector type"], ["Current", "Charger type", "Model"]),
    (words(11, 22, 50), ["power_kw", "Rated power"], ["Power", "Charger kW", "Peak kW"]),
    (words("1", "2"), ["Port", "Connector ID"], ["EVSE ID", "plug_id"]),
]
LOG_OF_DURATIONS = [
    LOG[0],
    (
        numbers(30, 300),
        ["Duration (min)", "Durée totale (min)", "Connected time (min)"],
        ["Idle duration (min)", "Charging duration (min)", "Total duration (h)", "Parking time (min)", "minutes"],
    ),
    LOG[2],
]
NAMES = (words("Mill", "Quay", "Yard"), ["name", "Station"], ["Station name", "nom", "Operator name"])
POWER = (words(7, 11, 22), ["power_kw", "kW", "Power (kVA)"], ["Power", "Power (W)", "Lamp wattage", "Max power"])
PRICE = (numbers(1, 9), ["price", "Price (EUR)"], ["Price (GBP)", "Parking fee"])
STATIONS = [
    (
        numbers(1, 9),
        ["plugs", "capacity", "Chargers", "No. of sockets"],
        ["Ports", "Connectors", "Number of outlets", "Bays", "Parking spaces", "Capacity (kW)"],
    ),
    NAMES,
    POWER,
    PRICE,
]
CANDIDATES = [
    (numbers(2, 9), ["max_plugs", "Max. chargers"], ["max_size", "Bays", "Spaces", "Maximum number of ports"]),
    (numbers(20, 90), ["grid_kw", "Grid capacity (kW)", "Headroom (kVA)"], ["max_kw", "Supply (kVA)", "Grid limit"]),
    (numbers(100, 900), ["cost", "Cost (EUR)", "Connection cost"], ["Site cost", "Capex", "Cost per hour"]),
    NAMES,
    POWER,
    PRICE,
]


def read_log(path):
    log = ev.read_log(path)
    return log.records, log.warnings


def read_stations(path):
    stations = ev.read_stations(path)
    return pd.DataFrame(stations), stations.attrs["warnings"]


def read_candidates(path):
    notes = []
    return from_file(town(), Request(add_plugs=2, candidates=path), notes), notes


@cache
def town():
    return ev.load(Path(__file__).parents[1] / "cases/candidates-beyond-map/city.toml")


@pytest.mark.parametrize(
    ("read", "things", "fixed"),
    [
        (read_log, LOG, {}),
        (read_log, LOG_OF_DURATIONS, {}),
        (read_stations, STATIONS, PLACES),
        (read_candidates, CANDIDATES, PLACES),
    ],
    ids=["log", "durations", "stations", "candidates"],
)
def test_a_rival_column_changes_no_result_without_a_note_that_names_it(tmp_path, read, things, fixed):
    rng, path, changed = np.random.default_rng(0), tmp_path / "file.csv", 0
    for trial in range(TRIALS):
        if trial % 5 == 0:
            first = pd.DataFrame(fixed | {str(rng.choice(usual)): draw(rng) for draw, usual, _ in things})
            first.to_csv(path, index=False)
            before, old_notes = read(path)
        offered = [
            (str(header), draw) for draw, usual, more in things for header in usual + more if header not in first
        ]
        rivals = {
            offered[k][0]: offered[k][1](rng) for k in rng.choice(len(offered), rng.integers(1, 4), replace=False)
        }
        second = first.assign(**rivals)
        second[rng.permutation(second.columns)].to_csv(path, index=False)
        after, notes = read(path)
        if not after.equals(before):
            changed += 1
            new_notes = " ".join(note for note in notes if note not in old_notes)
            assert any(f'"{header}"' in new_notes for header in rivals), (list(first), list(rivals), notes)
    assert changed >= 3
