"""How much of an area's weight belongs to the map, where the area reaches beyond the streets.

A cell that one road crosses may hold a town whose other streets the map lacks, or a hamlet that has no others. So an
area keeps what its mapped streets could house at the map's own high density, and at least its share by area.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats, Ints, ratio
from evagents.inputs.geography import LONLAT, transformer
from evagents.inputs.roads.house_streets import HouseStreets
from evagents.inputs.roads.roads import Roads

_PROBES, _MOST_PROBES, _STEP_M, _BEYOND_M = 150_000, 1_500_000, (40.0, 100.0), 1500.0
"""A lattice of about so many points, at such steps, reaches so far beyond the map."""
_STREETSIDE_M = 100.0
_LONE_ROAD = 0.1
"""The room beside a lone road or a knot of main roads, against that amid residential streets."""
_DENSE = 0.9
"""The quantile of the density that counts as high."""
_GOES_ON = 0.02
"""A file with less of its weight away from all streets ends where the map does, and has nobody beyond it."""


def probes_of(roads: Roads) -> pd.DataFrame:
    """The lattice: `lon`, `lat`, a point's `room` from 0 to 1, its `corner` if it has room, and `is_last`."""
    from scipy.ndimage import distance_transform_edt as depth

    low, high = roads.xy.min(axis=0) - _BEYOND_M, roads.xy.max(axis=0) + _BEYOND_M
    area = float(np.prod(high - low))
    step = max(np.clip(np.sqrt(area / _PROBES), *_STEP_M), np.sqrt(area / _MOST_PROBES))
    x, y = np.meshgrid(np.arange(low[0], high[0], step), np.arange(low[1], high[1], step))
    reach = max(_STREETSIDE_M, step)
    corner, metres = roads.fronting(np.c_[x.ravel(), y.ravel()], reach)
    is_beside = np.isfinite(metres).reshape(x.shape)
    # The band along a lone road is too narrow to have a core.
    is_core = depth(is_beside, step) > reach + step
    is_amid = depth(~is_core, step) <= reach if is_core.any() else is_beside.copy()
    is_amid[is_amid] = HouseStreets(roads).surround(np.c_[x[is_amid], y[is_amid]])
    lon, lat = transformer(roads.plane.crs, LONLAT).transform(x.ravel(), y.ravel())
    room = is_beside * np.where(is_amid, 1.0, _LONE_ROAD)
    is_last = np.pad(np.zeros(np.subtract(x.shape, 2), dtype=bool), 1, constant_values=True)
    return pd.DataFrame({"lon": lon, "lat": lat, "room": room.ravel(), "corner": corner, "is_last": is_last.ravel()})


def trimmed(weight: Floats, holder: Ints, held: pd.DataFrame) -> Floats:
    """The weight that each area keeps, given the probes `held` and each one's `holder`; all, if it holds none."""
    probes, own_room = (np.bincount(holder, counts, len(weight)) for counts in (None, held["room"]))
    share, density = ratio(own_room, probes, 1.0), ratio(weight, own_room, 0.0)
    known = (own_room > 0) & (weight > 0)
    if weight[own_room == 0].sum() < _GOES_ON * weight.sum():
        return weight
    if not known.any():
        return weight * share
    known &= share >= share[known].max() / 2
    order = np.flatnonzero(known)[np.argsort(density[known])]
    dense = density[order[np.searchsorted(np.cumsum(own_room[order]), _DENSE * own_room[order].sum())]]
    # The share of an area that goes on beyond the lattice is unknown.
    is_measured = np.bincount(holder, held["is_last"], len(weight)) == 0
    return np.clip(dense * own_room, weight * share * is_measured, weight)
