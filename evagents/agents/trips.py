"""The record of one request, which both engines produce."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd

TRIP = np.dtype(
    [
        ("id", "i8"),
        ("corner", "u4"),
        ("station", "i4"),
        ("request", "f8"),
        ("travel", "f8"),
        ("arrive", "f8"),
        ("plug", "f8"),
        ("leave", "f8"),
        ("kwh", "f8"),
    ]
)
"""`station` is −1 for a driver who gave up, and a time is NaN if the event never happened. `kwh` is what it wants.

Engines hand these over in the order in which cars arrive at each station.
"""
Trips = NDArray[Any]
OUTCOMES = ("charged", "unserved", "gave_up")


def trip_table(trips: Trips) -> pd.DataFrame:
    """The records as users see them."""
    import pandas as pd

    gave_up, charged = trips["station"] < 0, ~np.isnan(trips["plug"])
    wait = np.nan_to_num(np.fmin(trips["plug"], trips["leave"]) - trips["arrive"])
    columns = {
        "corner": trips["corner"].astype(np.int64),
        "station": trips["station"].astype(np.int64),
        **{f"{event}_min": trips[event] for event in ("request", "arrive", "plug", "leave", "travel")},
        "wait_min": np.where(gave_up, np.nan, wait),
        "outcome": pd.Categorical.from_codes(np.select([charged, gave_up], [0, 2], 1), OUTCOMES),
    }
    return pd.DataFrame(columns)
