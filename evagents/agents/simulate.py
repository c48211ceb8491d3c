"""One simulation, on either engine."""

from __future__ import annotations

from typing import TYPE_CHECKING

from evagents.agents.engine import Engine
from evagents.agents.options import checked_seed, checked_window
from evagents.agents.requests import Seed, draw_requests
from evagents.agents.tally import Run, Tally, sample_step
from evagents.base import limits
from evagents.base.errors import number, one_of
from evagents.system.system import System

if TYPE_CHECKING:
    from evagents.agents.model import Driver


def simulate(
    system: System,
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
    on_mesa = one_of("engine", engine, ("mesa", "compiled")) == "mesa" or driver is not None
    begin, end = checked_window(system, duration_min, warmup_min, travel, signal, recorded=trips or on_mesa)
    seed = checked_seed(seed)
    step = sample_step(end) if sample_min is None else number("sample_min", sample_min)
    limits.enforce("Samples × stations", end / step * len(system.plugs), limits.LISTED_PAIRS, "Raise sample_min.")
    if on_mesa:
        from evagents.agents.model import ChargingModel, Driver

        model = ChargingModel(
            system, duration_min=duration_min, warmup_min=warmup_min, travel=travel, signal=signal,
            driver=Driver if driver is None else driver, rng=seed,
        )  # fmt: skip
        return model.results(trips=trips, sample_min=step)
    tally = Tally(system, begin, end, step, travel, trips)
    for batch in Engine(system, travel, signal).run(draw_requests(system, end, seed)):
        tally.add(batch)
    return Run(tally, "compiled")
