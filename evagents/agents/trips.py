"""The records that both engines produce: a trip per request, a charge per plug taken, and a move per station left."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evagents.base.arrays import Floats, Ints, Records

if TYPE_CHECKING:
    import pandas as pd

TRIP = np.dtype(
    [
        ("id", "i8"),
        ("corner", "u4"),
        ("need", "u4"),  # its number among those of the kind of plug where it began
        ("request", "f8"),
        ("travel", "f8"),  # all the driving
        ("arrive", "f8"),  # each time is NaN if its event never happened
        ("plug", "f8"),
        ("leave", "f8"),
        ("kwh", "f8"),  # wanted
        ("walk", "f8"),  # from the last station, whether or not the car got a plug there
        ("lag", "f4"),  # the minutes since its need began
        ("cost", "f4"),  # of its plug to its need; until it has one, of the cheapest free one and the moves
        ("station", "i2"),  # the last one tried; negative for a driver who never set off
        ("group", "u1"),
        ("moves", "u1"),
        ("earlier", "u1"),  # the need's attempts before this one
        ("too_far", "?"),
        ("comes_back", "?"),
    ],
    align=True,
)
CHARGE = np.dtype(
    [
        ("id", "i8"),
        ("corner", "u4"),
        ("station", "u2"),
        ("group", "u2"),
        ("request", "f8"),  # the need's first, as in MOVE
        ("plug", "f8"),
        ("leave", "f8"),  # on DC only a time limit, as the car leaves when it has its energy
        ("limit", "f8"),  # when the station's time limit ends, obeyed or not
        ("kwh", "f8"),
        ("car_kw", "f8"),
    ]
)
MOVE = np.dtype([("id", "i8"), ("left", "i4"), ("next", "i4"), ("request", "f8"), ("time", "f8"), ("travel", "f8")])
OUTCOMES = ("charged", "unserved", "gave_up")
REASONS = ("", "too_far", "impatient", "turned_away", "left_queue")


class Batch(NamedTuple):
    """What an engine has recorded since its last batch. It is valid until the next."""

    trips: Records
    charges: Records
    """Each station's in order of time."""
    moves: Records
    clock: float
    """No later batch has a charge before this time."""


def enlarged(records: Records, size: int) -> Records:
    """A longer copy."""
    longer = np.zeros((size, *records.shape[1:]), records.dtype)
    longer[: len(records)] = records
    return longer


def began(trips: Records) -> Floats:
    """When each trip's need began."""
    return trips["request"] - trips["lag"]


def trip_table(trips: Records, groups: list[str], group_of_row: Ints) -> pd.DataFrame:
    """The records, in order of request, as users see them."""
    import pandas as pd

    gave_up, charged = trips["station"] < 0, ~np.isnan(trips["plug"])
    wait = np.nan_to_num(np.fmin(trips["plug"], trips["leave"]) - trips["arrive"])
    held_up = ~np.isnan(trips["arrive"]) & (trips["plug"] != trips["arrive"])
    reason = np.select([charged, trips["too_far"], gave_up, trips["leave"] == trips["arrive"]], [0, 1, 2, 3], 4)
    columns = {
        "corner": trips["corner"].astype(np.int64),
        "station": np.maximum(trips["station"], -1).astype(np.int64),
        **{f"{event}_min": trips[event] for event in ("request", "arrive", "plug", "leave", "travel")},
        "wait_min": np.where(gave_up, np.nan, wait),
        "outcome": pd.Categorical.from_codes(np.select([charged, gave_up], [0, 2], 1), OUTCOMES),
        "group": pd.Categorical.from_codes(group_of_row[trips["group"]], groups),
        "moves": trips["moves"].astype(np.int64),
        "walk_min": np.where(gave_up, np.nan, trips["walk"] * charged),
        "found_full": held_up | (trips["moves"] > 0),
        "reason": pd.Categorical.from_codes(reason, REASONS),
        "need": pd.factorize(trips["need"])[0].astype(np.int64),
        "attempt": trips["earlier"].astype(np.int64) + 1,
    }
    return pd.DataFrame(columns)
