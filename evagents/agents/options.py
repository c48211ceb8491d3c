"""The checks on a simulation's arguments, shared by both engines."""

from __future__ import annotations

from typing import Any

from evagents.agents.compiled.engine import TRAVEL
from evagents.agents.rules.needs import longest_need_min
from evagents.agents.rules.signs import SIGNAL
from evagents.base import limits
from evagents.base.errors import number, one_of, whole
from evagents.system.joint import AnySystem, parts_of

_BYTES_PER_CAR = 400


def checked_window(
    system: AnySystem, duration_min: float, warmup_min: float, travel: str, signal: str, *, recorded: bool
) -> tuple[float, float]:
    """Check a run's options and size; return the minutes at which measuring begins and ends."""
    parts = parts_of(system).values()
    one_of("travel", travel, TRAVEL)
    one_of("signal", signal, SIGNAL)
    begin = number("warmup_min", warmup_min, zero=True)
    end = begin + number("duration_min", duration_min)
    last = end + longest_need_min(system)
    rate, less = float(system.demand_per_min.sum()), "Shorten the run or lower the demand"
    limits.enforce("Hours simulated", last / 60, limits.HOURS, "Shorten the run.")
    present = sum(part.demand_per_min.sum() * (part.sojourn_min + part.queue_min) for part in parts)
    limits.enforce("Cars present at once", present, limits.CARS_PRESENT, "Lower the demand or the stay.")
    limits.need_memory("The cars present at once", present * _BYTES_PER_CAR, "Lower the demand or the stay.")
    limits.enforce("Requests", rate * last, limits.REQUESTS, f"{less}.")
    if recorded:
        advice = f'{less}, or use engine="compiled" with trips=False.'
        limits.enforce("Requests with trip records", rate * last, limits.RECORDED_REQUESTS, advice)
        limits.need_memory("Keeping trip records", rate * last * limits.BYTES_PER_TRIP, advice)
    return begin, end


def checked_seed(seed: Any) -> list[int]:
    """A seed is a whole number of 0 or more, or several."""
    return [whole("seed", part, 0) for part in (seed if isinstance(seed, list | tuple) and seed else [seed])]
