"""Moving a file's weights to the corners.

An area's weight is shared equally among the corners inside it, or by floor area among its homes. One without either,
or a point, goes to the nearest corner if that is near enough.
What is left lies outside the roads, and is reported.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats, Ints, ratio
from evagents.base.errors import InputError
from evagents.files.source import existing
from evagents.inputs.demand.edge import probes_of, trimmed
from evagents.inputs.demand.rasters import find_raster, raster_sources
from evagents.inputs.demand.sources import Sources, Spots
from evagents.inputs.demand.tables import table_sources
from evagents.inputs.geography import LONLAT, transformer
from evagents.inputs.roads.roads import Roads
from evagents.inputs.stations.snapping import distance
from evagents.scenario import schema


class _Flows(NamedTuple):
    """The weight that goes from sources to corners."""

    source: Ints
    corner: Ints
    weight: Floats


def corner_weights(section: schema.Demand, roads: Roads, homes: pd.DataFrame | None = None) -> tuple[Floats, list[str]]:
    """The file's weights moved to the corners, in the file's own unit, and notes that begin with what was kept.

    `homes` (`lon`, `lat`, `corner`, `floor_m2`) place the weight within each area that holds some.
    """
    flows, notes = _moved(section, roads, homes)
    return sum((np.bincount(part.corner, part.weight, len(roads.corners)) for part in flows), np.zeros(1)), notes


def corner_shares(section: schema.Demand, column: str, roads: Roads, homes: pd.DataFrame | None = None) -> Floats:
    """Per corner, the mean of a column of shares over the weight that it gets."""
    assert section.file is not None
    if find_raster(existing(section.file), section.layer) is not None:
        raise InputError(f'demand.no_driveway: {section.file.name} is a raster, which has no column "{column}".')
    share = table_sources(section.model_copy(update={"column": column}), _spots(roads, [])).weight
    if share.max() > 1:
        raise InputError(
            f'demand.no_driveway: "{column}" in {section.file.name} goes up to {share.max():g}. Give shares from 0 to '
            "1, such as 0.3 for 30 %."
        )
    flows, size = _joined(_moved(section, roads, homes)[0]), len(roads.corners)
    part, whole = (np.bincount(flows.corner, flows.weight * each, size) for each in (share[flows.source], 1))
    return ratio(part, whole, 0.0)


def _spots(roads: Roads, others: list[pd.DataFrame]) -> Spots:
    if not others:
        return Spots(roads.corners, roads.xy, roads.plane)
    table = pd.concat(
        [roads.corners.astype({"node": str}), *(rows[["lon", "lat"]] for rows in others)], ignore_index=True
    )
    return Spots(table, roads.plane.xy(table["lon"], table["lat"]), roads.plane)


def _shared_out(weight: Floats, choices: list[_Flows]) -> _Flows:
    """Each source's weight, in the proportions of the first of these choices that lists it."""
    is_done, parts = np.zeros(len(weight), dtype=bool), []
    for choice in choices:
        source, corner, size = (values[~is_done[choice.source]] for values in choice)
        parts.append(_Flows(source, corner, weight[source] * size / np.bincount(source, size, len(weight))[source]))
        is_done[source] = True
    return _joined(parts)


def _joined(parts: list[_Flows]) -> _Flows:
    return _Flows(*map(np.concatenate, zip(*parts, strict=True)))


def _within_areas(
    sources: Sources, corners: int, homes: pd.DataFrame | None, probes: pd.DataFrame | None
) -> tuple[_Flows, np.ndarray]:
    """The flows of the sources that hold a home, a corner or a streetside; and which sources that settles."""
    (source, spot), weight = sources.pairs, sources.weight
    is_corner, first_probe = spot < corners, corners + (0 if homes is None else len(homes))
    choices = [_Flows(source[is_corner], spot[is_corner], np.ones(is_corner.sum()))]
    is_settled = np.bincount(source, minlength=len(weight)) > 0
    if homes is not None:
        is_home = ~is_corner & (spot < first_probe)
        held = homes.iloc[spot[is_home] - corners]
        choices.insert(0, _Flows(source[is_home], held["corner"].to_numpy(), held["floor_m2"].to_numpy()))
    if probes is not None:
        holder, held = source[spot >= first_probe], probes.iloc[spot[spot >= first_probe] - first_probe]
        weight = trimmed(weight, holder, held)
        is_beside = held["room"].to_numpy() > 0
        choices.append(_Flows(holder[is_beside], held["corner"].to_numpy()[is_beside], np.ones(is_beside.sum())))
    return _shared_out(weight, choices), is_settled


def _moved(section: schema.Demand, roads: Roads, homes: pd.DataFrame | None) -> tuple[list[_Flows], list[str]]:
    """The flows within areas, those of the other sources, and the notes."""
    assert section.file is not None
    path = existing(section.file)
    raster, is_trimmed = find_raster(path, section.layer), section.trim_edge and section.cell_m != 0
    probes = probes_of(roads) if is_trimmed else None
    spots = _spots(roads, [rows for rows in (homes, probes) if rows is not None])
    sources = table_sources(section, spots) if raster is None else raster_sources(raster, section, spots)
    weight = sources.weight
    if not weight.sum() > 0:
        raise InputError(
            f"{path.name} has no weight above 0 over the roads. Check the column, and that it covers the city."
        )
    held, is_settled = _within_areas(sources, len(roads.corners), homes, probes)

    loose = np.flatnonzero(~is_settled & (weight > 0))
    to_lonlat = transformer(sources.crs, LONLAT).transform
    lon, lat = to_lonlat(sources.x[loose], sources.y[loose])
    xy = roads.plane.xy(lon, lat)
    metres, corner = roads.tree.query(xy, distance_upper_bound=section.max_snap_m)
    near = np.isfinite(metres)
    if sources.are_areas:
        # Or the people of the next district would pile up on the corners at the edge.
        near[near] = roads.covers(xy[near])
    flows = [held, _Flows(loose[near], corner[near], weight[loose[near]])]
    if not (kept := sum(part.weight.sum() for part in flows)):
        everywhere = to_lonlat(sources.x[weight > 0], sources.y[weight > 0])
        swapped = roads.tree.query(roads.plane.xy(*everywhere[::-1]))[0].min() <= section.max_snap_m
        advice = (
            "With lon and lat swapped it fits; check the two columns." if swapped else "Check its crs and its area."
        )
        gap = distance(roads.tree.query(roads.plane.xy(*everywhere))[0].min())
        raise InputError(f"{path.name}: all its weight lies outside the roads, the nearest {gap} away. {advice}")

    notes, holders = list(sources.notes), np.unique(held.source)
    overhanging = holders[~roads.covers(roads.plane.xy(*to_lonlat(sources.x[holders], sources.y[holders])))]
    is_whole = np.isclose(held.weight.sum(), weight[holders].sum())
    if is_whole and (share := weight[overhanging].sum() / kept) > 0.05:
        notes.append(f"{path.name}: {share:.0%} of the demand comes from areas centred beyond the map, counted whole.")
    outside = weight.sum() - kept if weight.sum() - kept > 1e-9 * kept else 0.0
    if outside or notes:
        notes.insert(0, f"{path.name}: {_kept(kept, outside, are_people=sources.are_people)}.")
    return flows, notes


def _kept(kept: float, outside: float, *, are_people: bool) -> str:
    def amount(weight: float) -> str:
        return f"{weight:,.0f}" if weight >= 10 else f"{weight:.3g}"

    words = f"{amount(kept)} people on the map" if are_people else f"a weight of {amount(kept)} on the map"
    total = kept + outside
    if outside > kept:
        # Nothing is amiss when a city takes its part of a country's file.
        return f"{words}, out of {amount(total)} in a file that covers a wider area"
    if outside:
        lost = f"{amount(outside)} ({outside / total:.1%})"
        return f"{words}; of a total weight of {amount(total)}, {lost} falls outside the roads and was left out"
    return words
