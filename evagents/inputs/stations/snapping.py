"""Placing stations on the roads. A far station is never snapped silently."""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats, Ints
from evagents.base.errors import InputError, count
from evagents.files.table import Table
from evagents.inputs.roads.roads import Roads
from evagents.inputs.stations.read import StationList, stations_of
from evagents.scenario import schema


def distance(metres: float) -> str:
    """ "40 m" or "5,712 km"."""
    return f"{metres:,.0f} m" if metres < 2000 else f"{metres / 1000:,.{int(metres < 20_000)}f} km"


def stations_on_map(
    table: Table, section: schema.Stations, roads: Roads, margin_m: float = 0.0
) -> tuple[pd.DataFrame, list[str]]:
    """A table's stations, placed on the roads, with notes that speak of the map alone.

    Beyond the map, a register's stations are kept if they lie within `margin_m` of a street.
    """

    def on_map(is_register: bool, places: pd.DataFrame) -> np.ndarray:
        return _snapped(places, roads, section.max_snap_m, is_register, margin_m)[2]

    found = stations_of(table, section, on_map)
    placed, clipped = place_stations(
        found, roads, section.max_snap_m, clip=found.is_register or section.clip, margin_m=margin_m
    )
    beyond = beyond_the_map(placed, roads, margin_m).sum()
    if not clipped:
        return placed, found.notes
    if found.is_register:
        clipped[0] += f" The file was read as {found.read_as}; DC plugs on the map: {placed['dc_plugs'].sum():,}."
        if beyond:
            clipped[0] += (
                f" Of the stations kept, {beyond:,} just beyond the map serve{'s' * int(beyond == 1)} its edge."
            )
    return placed, clipped + table.notes


def beyond_the_map(stations: pd.DataFrame, roads: Roads, margin_m: float) -> np.ndarray:
    """Which stations lie in the margin around the map. They serve its edge, but are not its own."""
    if not margin_m or stations.empty:
        return np.zeros(len(stations), dtype=bool)
    return ~roads.covers(roads.plane.xy(stations["lon"], stations["lat"]))


def _snapped(
    places: pd.DataFrame, roads: Roads, max_snap_m: float, is_register: bool, margin_m: float
) -> tuple[Ints, Floats, np.ndarray]:
    """Each place's corner, the metres to its street, and whether it counts as on the map."""
    corner, metres = roads.snap(places["lon"], places["lat"])
    near = metres <= max_snap_m
    if is_register:
        # A register goes on beyond the map, where the next district's stations would crowd its edge.
        near[near] = roads.covers(roads.plane.xy(places["lon"][near], places["lat"][near]))
        if margin_m:
            near |= metres <= min(margin_m, max_snap_m)
    return corner, metres, near


def place_stations(
    found: StationList, roads: Roads, max_snap_m: float, *, clip: bool, margin_m: float = 0.0
) -> tuple[pd.DataFrame, list[str]]:
    """The stations with their `corner` and `snap_m`. Those too far away are an error, or left out if `clip`."""
    table = found.table
    corner, metres, near = _snapped(table, roads, max_snap_m, found.is_register, margin_m)
    far = np.flatnonzero(~near)
    notes = []
    if len(far):
        swapped = roads.snap(table["lat"].iloc[far], table["lon"].iloc[far])[1]
        mended = swapped <= max_snap_m
        if not clip or len(far) == len(table):
            k = int(mended.argmax() if mended.any() else metres[far].argmin() if clip else 0)
            station, others = table.iloc[far[k]], len(far) - 1
            advice = "Check its coordinates and the crs, raise max_snap_m, or leave far stations out with clip = true."
            if mended[k]:
                advice = f"With lon and lat swapped it is {distance(swapped[k])} away; check the two columns."
            elif clip:
                advice = "No station is nearer. Check that the file covers this city, and its crs."
            raise InputError(
                f'{found.source}, row {station["row"]}: "{station["name"]}" lies {distance(metres[far[k]])} from the '
                f"roads{f' ({others:,} more are too far as well)' if others and not clip else ''}. {advice}"
            )
        kept, lost = table["plugs"][near], table["plugs"][~near]
        notes.append(
            f"{found.source}: {count(len(kept), 'station')} ({count(kept.sum(), 'plug')}) on the map; "
            f"left out {count(len(lost), 'station')} ({count(lost.sum(), 'plug')}) "
            f"beyond the map or more than {distance(max_snap_m)} from the roads."
            + (f" With lon and lat swapped, {mended.sum()} of them would lie on the roads." if mended.any() else "")
        )
    placed = table.assign(corner=corner, snap_m=metres.round(1))[near]
    return placed.drop(columns="row").reset_index(drop=True), notes
