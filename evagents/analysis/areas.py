"""Grouping corners, since one corner has too few requests to say anything about it alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from evagents.base.arrays import Floats, Ints, Records
from evagents.inputs.roads.roads import Roads

AREAS = 50
"""A city is cut into this many areas of equal demand; the worst five are its worst-off tenth."""


def split_areas(xy: Floats, demand: Floats, areas: int = AREAS) -> Ints:
    """A label per corner, from 0 up: compact areas of about equal demand, by halving along the longer side."""
    label, pending, made = np.zeros(len(demand), dtype=np.int64), [(np.arange(len(demand)), areas)], 0
    while pending:
        corners, parts = pending.pop()
        live = corners[demand[corners] > 0]
        if parts < 2 or len(live) < 2:
            label[corners], made = made, made + 1
            continue
        corners = corners[np.argsort(xy[corners, np.ptp(xy[live], axis=0).argmax()], kind="stable")]
        running, live = np.cumsum(demand[corners]), np.flatnonzero(demand[corners] > 0)
        cut = np.clip(np.abs(running / running[-1] - parts // 2 / parts).argmin() + 1, live[0] + 1, live[-1])
        first = int(np.clip(round(parts * running[cut - 1] / running[-1]), 1, parts - 1))
        pending += [(corners[cut:], parts - first), (corners[:cut], first)]
    return label


def area_sums(corner_sums: Records, label: Ints, areas: int = 0) -> Records:
    """Totals with the fields of SUMS, added up by area, for at least so many `areas`."""
    sums = np.zeros(max(label.max() + 1, areas), corner_sums.dtype)
    for name in sums.dtype.names or ():
        sums[name] = np.bincount(label, corner_sums[name], len(sums))
    return sums


def with_neighbours(roads: Roads, demand: Floats, corner_sums: Sequence[Records], requests: float) -> list[Records]:
    """Per run, each corner's totals pooled with its nearest corners with demand: about `requests` over all runs."""
    from scipy.sparse import csr_array
    from scipy.spatial import KDTree

    live = np.flatnonzero(demand > 0)
    seen = sum(sums["requests"].sum() for sums in corner_sums)
    size = int(np.clip(round(requests * len(live) / max(seen, 1)), 1, min(len(live), 100, 2e7 // len(demand))))
    nearest = live[KDTree(roads.xy[live]).query(roads.xy, size, workers=-1)[1]]
    rows = np.arange(len(demand) + 1) * size
    pool = csr_array((np.ones(nearest.size), nearest.ravel(), rows), shape=(len(demand), len(demand)))
    columns = [sums.view(np.float64).reshape(len(demand), -1) for sums in corner_sums]
    return [np.ascontiguousarray(pool @ part).view(corner_sums[0].dtype).ravel() for part in columns]


def worst_tenth(minutes: Floats, demand: Floats) -> float:
    """The mean of `minutes` over the tenth of demand for which it is highest."""
    order = np.argsort(-np.nan_to_num(minutes))
    taken = np.diff(np.minimum(np.cumsum(demand[order]) / demand.sum(), 0.1), prepend=0)
    return float(np.nan_to_num(minutes[order]) @ taken / 0.1)


def street_names(roads: Roads, label: Ints, weight: Floats, among: Ints | None = None) -> dict[int, str]:
    """For each label, the named street along which most of its weight lies; only for the corners `among`, if given."""
    streets = roads.streets[roads.streets["name"] != ""]
    streets = streets if among is None else streets[streets["tail"].isin(among)]
    tail = streets["tail"].to_numpy()
    along = streets[["name"]].assign(label=label[tail], weight=weight[tail])
    along = along.groupby(["label", "name"], as_index=False)["weight"].sum()
    main = along.sort_values("weight", ascending=False, kind="stable").drop_duplicates("label")
    return dict(zip(main["label"].tolist(), main["name"].tolist(), strict=True))
