"""What the Mesa model's agents write down, in the records that the compiled engines give."""

from __future__ import annotations

import itertools

import numpy as np

from evagents.agents.trips import CHARGE, MOVE, TRIP, Batch, began


class Logbook:
    """Rows in the order of the fields of TRIP and MOVE, and the cars in the order in which they got a plug."""

    def __init__(self) -> None:
        self.trips: list[tuple[float, ...]] = []
        self.moves: list[tuple[float, ...]] = []
        self.ids = itertools.count()
        """Numbers for the attempts, in the order in which they begin."""
        self.plugged: list[tuple[int, float, float, float]] = []
        """Each one's id, the most power that it takes, the end of its time limit, and when it leaves for that."""

    def batch(self, *, fast: bool) -> Batch:
        """All records, once every car has left. A `fast` charge ends when the car has its energy."""
        trips, plugged = np.array(self.trips, dtype=TRIP), np.array(self.plugged).reshape(-1, 4)
        rows = np.argsort(trips["id"])[plugged[:, 0].astype(np.int64)]
        charges = np.zeros(len(rows), CHARGE)
        for name in ("id", "corner", "station", "group", "plug", "leave", "kwh"):
            charges[name] = trips[name][rows]
        charges["request"], charges["car_kw"] = began(trips)[rows], plugged[:, 1]
        charges["limit"] = plugged[:, 2]
        if fast:
            charges["leave"] = plugged[:, 3]
        return Batch(trips, charges, np.array(self.moves, dtype=MOVE), np.inf)
