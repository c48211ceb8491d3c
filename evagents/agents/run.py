"""The outcome of one simulation, as users see it."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from evagents.agents.totals.needs import energy_figures, need_figures
from evagents.agents.totals.tally import Tally, added_up, means
from evagents.agents.trips import trip_table
from evagents.base.arrays import Floats, Ints, Records, ratio
from evagents.base.errors import InputError, count
from evagents.system.joint import costs_needs, parts_of

if TYPE_CHECKING:
    import pandas as pd


class Run:
    """The outcome of one simulation.

    Figures per request and per need cover the needs that began after the warm-up, each followed to its end. Means
    over time cover the measured window. The time series start at minute 0.

    Attributes
    ----------
    engine
        The engine that ran.
    times_min
        The times of `occupancy` and `charging`.
    """

    def __init__(self, tally: Tally, engine: str) -> None:
        if tally.meter is not None:
            tally.meter_until(np.inf)
            tally.meter.close()
        self._tally, self.engine = tally, engine
        self.times_min = np.arange(len(tally.changes) - 1) * tally.step

    def __repr__(self) -> str:
        figures = self.summary
        return f"<Run: {count(figures['requests'], 'request')}, mean wait {figures['wait_min']:.2f} min>"

    @cached_property
    def occupancy(self) -> Ints:
        """Cars at each station, times × stations."""
        return self._tally.changes[:-1, :, 0].cumsum(axis=0)

    @cached_property
    def charging(self) -> Ints:
        """Plugs in use, times × stations."""
        return self._tally.changes[:-1, :, 1].cumsum(axis=0)

    @property
    def load_kw(self) -> Floats | None:
        """Mean power from each of `times_min` to the next, intervals × stations; None without `System.energy`."""
        return None if self._tally.meter is None else self._tally.meter.load_kw

    @property
    def group_load_kw(self) -> Floats | None:
        """The same as intervals × groups."""
        meter = self._tally.meter
        return None if meter is None else meter.group_load_kw @ _members(self._tally.group_of_row).T

    @cached_property
    def stations(self) -> pd.DataFrame:
        """A row per station, in the system's order. Waits are over all cars, those who left unserved included.

        `requests` are the drivers whose last station it was; `visits` adds those who `moved_on`.
        """
        return _frame(station_figures(self), "station")

    @cached_property
    def corners(self) -> pd.DataFrame:
        """A row per corner: its requests, the shares that failed, the mean minutes, and how its needs ended."""
        return _frame(means(self._tally.corners) | _needs(self._tally, self._tally.corner_needs), "corner")

    @cached_property
    def groups(self) -> pd.DataFrame:
        """A row per group, by name; one row, "all", without groups."""
        kinds = {group.name: kind for kind, group in reversed(self._tally.rows)}
        frame = _frame(
            {"kind": np.array([kinds[name] for name in self._tally.group_names]), **group_figures(self)}, "group"
        )
        return frame.set_axis(self._tally.group_names).rename_axis("group")

    @cached_property
    def summary(self) -> dict[str, float]:
        """The city-wide figures."""
        tally = self._tally
        total, sums = added_up(tally.stations), added_up(added_up(tally.group_hours))
        minutes, per_request, went = tally.end - tally.begin, means(sums), sums["requests"] - sums["gave_up"]
        figures = {
            **{name: per_request[name] for name in ("requests", "travel_min", "wait_min", "time_to_plug_min")},
            "unserved_share": ratio(sums["unserved"], went),
            "lost_share": per_request["lost_share"],
            "occupancy": total["present"] / minutes,
            "utilisation": total["busy"] / minutes / tally.system.plugs.sum(),
            "social_cost": (sums["travel"] + sums["wait"]) / minutes,
            **per_request,
            **_reasons(sums, added_up(tally.groups)),
            **_needs(tally, added_up(tally.group_needs)),
        }
        if tally.meter is not None:
            metered, load = tally.meter.groups, tally.meter.load_kw[math.ceil(tally.begin / tally.step) :]
            figures |= energy_figures(added_up(tally.group_needs), metered["kwh"].sum())
            figures |= {"paid": metered["paid"].sum()} if tally.meter.priced else {}
            figures["full_min"] = ratio(metered["full_min"].sum(), went - sums["unserved"])
            figures["peak_kw"] = load.sum(axis=1).max() if len(load) else np.nan
        return {name: float(value) for name, value in figures.items()}

    @cached_property
    def _records(self) -> Records:
        if self._tally.kept is None:
            raise InputError("This run kept no trip records; simulate with trips=True.")
        records = np.concatenate(self._tally.kept)
        self._tally.kept = [records.take(np.lexsort((records["id"], records["earlier"], records["request"])))]
        return self._tally.kept[0]

    @cached_property
    def trips(self) -> pd.DataFrame:
        """A row per request, in order of request. `station` is the last one tried, and `travel_min` all the driving."""
        records, meter = self._records, self._tally.meter
        table = trip_table(records, self._tally.group_names, self._tally.group_of_row)
        if meter is not None:
            meter.reserve(records["id"].max(initial=-1) + 1)
            table["kwh_wanted"] = records["kwh"]
            table["kwh"], table["full_min"] = meter.receipts[records["id"]].T
        return table

    @cached_property
    def moves(self) -> pd.DataFrame:
        """A row per move from a full station to another; `trip` is the driver's row in `trips`."""
        ids, moves = self._records["id"], np.concatenate(self._tally.kept_moves)
        by_id = np.argsort(ids)
        trip = by_id[np.searchsorted(ids[by_id], moves["id"])]
        order = np.argsort(trip, kind="stable")
        columns = {
            "trip": trip,
            "from_station": moves["left"].astype(np.int64),
            "to_station": moves["next"].astype(np.int64),
            "leave_min": moves["time"],
            "travel_min": moves["travel"],
        }
        return _frame({name: values[order] for name, values in columns.items()}, "move")


def totals(run: Run) -> Tally:
    """The sums behind a run, for analyses that pool several."""
    return run._tally


def station_figures(run: Run) -> dict[str, Floats]:
    """The columns of `Run.stations`, without the cost of a DataFrame."""
    tally = totals(run)
    sums, minutes = tally.stations, tally.end - tally.begin
    charges, visits = sums["requests"] - sums["unserved"], sums["requests"] + sums["moved_on"]
    columns = {
        "requests": sums["requests"].astype(np.int64),
        "occupancy": sums["present"] / minutes,
        "utilisation": sums["busy"] / minutes / tally.system.plugs,
        "wait_min": ratio(sums["wait"], sums["requests"]),
        "unserved_share": ratio(sums["unserved"], sums["requests"]),
        "queued_share": ratio(sums["queued"], sums["requests"]),
        "travel_min": ratio(sums["travel"], sums["requests"]),
    }
    if tally.meter is not None:
        metered = tally.meter.stations
        columns["kwh"], columns["kwh_unmet"] = metered["kwh"], np.maximum(sums["kwh_wanted"] - metered["kwh"], 0)
        columns["full_min"], columns["peak_kw"] = ratio(metered["full_min"], charges), metered["peak_kw"].round(9)
        columns |= {"paid": metered["paid"]} if tally.meter.priced else {}
    return columns | {
        "charges": charges.astype(np.int64),
        "visits": visits.astype(np.int64),
        "moved_on": sums["moved_on"].astype(np.int64),
        "found_full_share": ratio(sums["held_up"] + sums["moved_on"], visits),
        "walk_min": ratio(sums["walk"], charges),
    }


def group_figures(run: Run) -> dict[str, Floats]:
    """The numbers of `Run.groups`, without the cost of a DataFrame. A group's figures cover all its needs' attempts."""
    tally = totals(run)
    members, guest = _members(tally.group_of_row), np.array([group.guest for _, group in tally.rows])
    sums, stays = added_up(tally.group_hours, axis=1), tally.groups["stay"]
    # Its stays and walks are those on its own kind of plug.
    own = _attempt_figures(tally, members * ~guest) if guest.any() else {}
    columns = _attempt_figures(tally, members) | {name: own[name] for name in ("stay_min", "walk_min") if own}
    columns["fast_instead_min"] = members @ ((2 * sums["travel"] + sums["wait"] + stays) * guest)
    return columns | _needs(tally, _combined(tally.group_needs, members))


def kind_figures(run: Run) -> dict[str, Floats]:
    """The same figures of attempts for each kind of plug."""
    tally = totals(run)
    kinds = np.array([kind for kind, _ in tally.rows])
    return _attempt_figures(tally, np.array([kinds == kind for kind in parts_of(tally.system)], dtype=float))


def _attempt_figures(tally: Tally, members: Floats) -> dict[str, Floats]:
    """The figures of some sets of the tally's rows; `members` is sets × rows."""
    sums, groups = _combined(added_up(tally.group_hours, axis=1), members), _combined(tally.groups, members)
    columns = means(sums) | _reasons(sums, groups)
    columns["stay_min"] = ratio(groups["stay"], sums["requests"] - sums["gave_up"] - sums["unserved"])
    if tally.meter is not None:
        columns |= energy_figures(_combined(tally.group_needs, members), members @ tally.meter.groups["kwh"])
        columns |= {"paid": members @ tally.meter.groups["paid"]} if tally.meter.priced else {}
    return columns


def _members(label: Ints) -> Floats:
    return (np.arange(label.max() + 1)[:, None] == label).astype(float)


def _combined(sums: Records, members: Floats) -> Records:
    return (members @ np.ascontiguousarray(sums).view(np.float64).reshape(len(sums), -1)).view(sums.dtype)[:, 0]


def _needs(tally: Tally, sums: Records) -> dict[str, Floats]:
    return need_figures(sums, costed=costs_needs(tally.system))


def _reasons(sums: Records, groups: Records) -> dict[str, Floats]:
    """Why drivers got no plug, as shares of all requests. They add up to `failed_share`."""
    counts = {
        "too_far_share": groups["too_far"],
        "impatient_share": sums["gave_up"] - groups["too_far"],
        "turned_away_share": groups["turned_away"],
        "left_queue_share": sums["unserved"] - groups["turned_away"],
    }
    return {name: ratio(cars, sums["requests"]) for name, cars in counts.items()}


def _frame(columns: dict[str, Floats], index: str) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(columns).rename_axis(index)


PairedRuns = tuple[list[Run], list[Run]]
"""Replications of two designs, on the same drivers."""
