"""The stream of requests. It depends on the demand and the seed alone, so two designs can face the same drivers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from evagents.base.arrays import Floats, Ints
from evagents.base.compiling import compiled
from evagents.system.system import System

Seed = int | Sequence[int]
BATCH = 8192


class Requests(NamedTuple):
    """Consecutive requests, with every random draw that each driver will need."""

    first_id: int
    time: Floats
    corner: Ints
    stay: Floats
    luck: Floats
    """Uniform on [0, 1); it settles the noisy choice."""
    patience: Floats
    kwh: Floats


def draw_requests(system: System, end_min: float, seed: Seed) -> Iterator[Requests]:
    """Poisson requests from minute 0 to `end_min`, in batches. A longer run begins with the same requests."""
    total = system.demand_per_min.sum()
    if total == 0:
        return

    def stream(key: int) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(key,))))

    gaps, places, stays, lucks, tempers = map(stream, range(5))
    energy = system.energy
    # A stay and an energy drawn from one log come from the same record, since long stays take more energy.
    paired = energy is not None and energy.spread.kind == system.stay.kind == "log"
    wants = stream(2 if paired else 5)
    table = _alias_table(system.demand_per_min)
    endless, nothing = np.full(BATCH, np.inf), np.zeros(BATCH)
    clock, first_id = 0.0, 0
    while True:
        time = gaps.standard_exponential(BATCH)
        clock = _accumulate(time, clock, 1 / total)
        if system.profile is not None:
            time = _follow_profile(time, system.profile)
        size = int(np.searchsorted(time, end_min))
        patience = endless[:size]
        if system.patience is not None:
            patience = system.patience.quantile(1 - tempers.random(size).clip(1e-16))
            patience = np.where(patience < 0, -np.inf, patience)
        yield Requests(
            first_id,
            time[:size],
            _draw_corners(places.random(size), *table),
            system.stay.draw(stays, size, system.sojourn_min),
            lucks.random(size),
            patience,
            nothing[:size] if energy is None else energy.spread.draw(wants, size, energy.mean_kwh),
        )
        if size < BATCH:
            return
        first_id += size


def _follow_profile(time: Floats, profile: Floats) -> Floats:
    """Move the times of a steady stream so that each hour gets its share."""
    edges = np.r_[0, np.cumsum(profile)] * 60
    cycle, rest = np.divmod(time, edges[-1])
    hour = np.searchsorted(edges, rest, side="right") - 1
    return (cycle * len(profile) + hour) * 60 + (rest - edges[hour]) / profile[hour]


@compiled
def _accumulate(gaps: Floats, clock: float, scale: float) -> float:
    for k in range(len(gaps)):
        clock += gaps[k] * scale
        gaps[k] = clock
    return clock


@compiled
def _alias_table(demand: Floats) -> tuple[Floats, Ints]:
    """Walker's table over the corners with demand: slot k gives corners[k, 0] with chance keep[k], else [k, 1]."""
    live = np.flatnonzero(demand)
    keep = demand[live] * (len(live) / demand.sum())
    corners = np.empty((len(live), 2), dtype=np.uint32)
    small, large = np.empty(len(live), dtype=np.int64), np.empty(len(live), dtype=np.int64)
    smalls = larges = 0
    for k in range(len(live)):
        corners[k, 0] = corners[k, 1] = live[k]
        if keep[k] < 1:
            small[smalls] = k
            smalls += 1
        else:
            large[larges] = k
            larges += 1
    while smalls and larges:
        short, rich = small[smalls - 1], large[larges - 1]
        corners[short, 1] = live[rich]
        keep[rich] -= 1 - keep[short]
        if keep[rich] < 1:
            small[smalls - 1] = rich
            larges -= 1
        else:
            smalls -= 1
    return keep, corners


@compiled
def _draw_corners(uniform: Floats, keep: Floats, corners: Ints) -> Ints:
    drawn = np.empty(len(uniform), dtype=np.uint32)
    for k in range(len(uniform)):
        spot = uniform[k] * len(keep)
        slot = np.uint32(spot)
        drawn[k] = corners[slot, np.uint32(spot - slot >= keep[slot])]
    return drawn
