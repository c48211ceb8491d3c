"""One simulation, on either engine."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from evagents.agents.compiled.engine import Engine
from evagents.agents.options import checked_seed, checked_window
from evagents.agents.requests import Draw, Requests, Seed, draw_requests
from evagents.agents.rules.needs import longest_need_min
from evagents.agents.run import Run
from evagents.agents.totals.tally import Recording, Tally, sample_step
from evagents.agents.transfers import Transfers
from evagents.agents.trips import Batch
from evagents.base import limits
from evagents.base.arrays import Ints
from evagents.base.errors import number, one_of
from evagents.system.joint import AnySystem, are_coupled, parts_of
from evagents.system.system import System

if TYPE_CHECKING:
    from evagents.agents.mesa_model.model import Driver


def simulate(
    system: AnySystem,
    duration_min: float = 1440,
    *,
    warmup_min: float = 0,
    seed: Seed = 1,
    engine: str = "mesa",
    travel: str = "driven",
    signal: str = "arrival",
    driver: type[Driver] | None = None,
    trips: bool = True,
    sample_min: float | None = None,
) -> Run:
    """Simulate individual drivers from an empty start.

    Parameters
    ----------
    system
        A `System`, or the `city.system` of a city with both AC and DC.
    duration_min, warmup_min
        The minutes measured, and the minutes run before them.
    seed
        Fixes the drivers. Systems with the same demand face the same drivers under the same seed.
    engine
        "mesa", or "compiled", which gives the same trips far faster.
    travel
        "driven": a car counts at its station, and starts its stay, on arrival. "booked": both from its request,
        though it still has to drive there. "instant": it arrives at once, and the drive is only a cost.
    signal
        "arrival": a station announces the wait with the reader's own car counted, μ(q + 1). "paper": μ(q).
    driver
        A subclass of `Driver`. It always runs on Mesa.
    trips
        Whether to keep a record per request. Without, the compiled engine's memory does not grow with the horizon.
    sample_min
        The step of the time series: by default 5 minutes, or more in runs longer than a week.
    """
    return run_agents(**locals())


def run_agents(
    system: AnySystem,
    duration_min: float = 1440,
    *,
    warmup_min: float = 0,
    seed: Seed = 1,
    engine: str = "compiled",
    travel: str = "driven",
    signal: str = "arrival",
    driver: type[Driver] | None = None,
    trips: bool = True,
    sample_min: float | None = None,
    metered: bool = True,
    counted: Ints | None = None,
    draw: Draw = draw_requests,
) -> Run:
    """`simulate` for the package's own use.

    Unless `metered`, it saves the time that working out the energy takes. With `counted`, a mask of corners, only their
    requests enter the figures per request of the summary and the groups.
    """
    on_mesa = one_of("engine", engine, ("mesa", "compiled")) == "mesa" or driver is not None
    begin, end = checked_window(system, duration_min, warmup_min, travel, signal, recorded=trips or on_mesa)
    seed = checked_seed(seed)
    step = sample_step(end) if sample_min is None else number("sample_min", sample_min)
    limits.enforce("Samples × stations", end / step * len(system.plugs), limits.LISTED_PAIRS, "Raise sample_min.")

    # The last needs that are measured must meet a city as busy as ever when they try again.
    last = end + longest_need_min(system)

    def batches(part: System, requests: Iterable[Requests]) -> Iterator[Batch]:
        if not on_mesa:
            yield from _engine_for(part)(part, travel, signal, seed, last).run(requests)
            return
        from evagents.agents.mesa_model.model import ChargingModel, Driver

        options: dict[str, Any] = {"duration_min": duration_min, "warmup_min": warmup_min, "feed": (requests, last)}
        agent = Driver if driver is None else driver
        yield ChargingModel(part, **options, travel=travel, signal=signal, driver=agent, rng=seed).run_to_end()

    tally, parts = (
        Tally(system, begin, end, step, travel, Recording(trips, metered, counted)),
        parts_of(system).values(),
    )
    streams = [draw(part, last, seed) for part in parts]
    engines = _InStep(tally)
    if are_coupled(system):
        ac, dc = parts
        engines.transfers = Transfers(ac, dc, seed)
        streams[1] = engines.transfers.merged(streams[1], engines.run_ac_past)
    engines.run([batches(part, stream) for part, stream in zip(parts, streams, strict=True)])
    return Run(tally, "mesa" if on_mesa else "compiled")


def _engine_for(system: System) -> type[Engine]:
    """The quickest compiled engine that knows these drivers. Only it is loaded."""
    choosy = system.move_on or system.informed_share < 1 or system.burden_min is not None
    if system.stay_starts_at_plug or choosy or system.operated.changes_trips:
        from evagents.agents.compiled.group_engine import GroupEngine

        return GroupEngine
    from evagents.agents.compiled.paper_engine import PaperEngine

    return PaperEngine


class _InStep:
    """Runs the engines of all kinds of plug side by side, so that shared sites can be metered as the run goes."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self.transfers: Transfers | None = None

    def run(self, engines: list[Iterator[Batch]]) -> None:
        """Always advance the kind that is behind."""
        self._engines, self._clocks = engines, [0.0] * len(engines)
        while (behind := min(self._clocks)) < math.inf:
            self._advance(self._clocks.index(behind))
        # The engines refer back to this object, and would keep their tables until the next garbage collection.
        del self._engines

    def run_ac_past(self, time: float) -> float:
        """Advance the first kind beyond this time; returns the time reached."""
        while self._clocks[0] <= time and self._clocks[0] < math.inf:
            self._advance(0)
        return self._clocks[0]

    def _advance(self, kind: int) -> None:
        batch = next(self._engines[kind], None)
        self._clocks[kind] = math.inf if batch is None else batch.clock
        if batch is not None:
            self._tally.add(batch, kind)
            if kind == 0 and self.transfers is not None:
                self.transfers.collect(batch.trips)
        self._tally.meter_until(min(self._clocks))
