"""Placing stations on the roads. A far station is never snapped silently."""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.base.errors import InputError, count
from evagents.inputs.roads.roads import Roads
from evagents.inputs.stations.read import StationList


def distance(metres: float) -> str:
    """ "40 m" or "5,712 km"."""
    return f"{metres:,.0f} m" if metres < 2000 else f"{metres / 1000:,.{int(metres < 20_000)}f} km"


def place_stations(
    found: StationList, roads: Roads, max_snap_m: float, *, clip: bool
) -> tuple[pd.DataFrame, list[str]]:
    """The stations with their `corner` and `snap_m`. Those too far away are an error, or left out if `clip`."""
    table = found.table
    corner, metres = roads.snap(table["lon"], table["lat"])
    near = metres <= max_snap_m
    if found.is_register:
        # A register goes on beyond the map, where the next district's stations would crowd its edge.
        near[near] = roads.covers(roads.plane.xy(table["lon"][near], table["lat"][near]))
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
