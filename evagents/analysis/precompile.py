"""Halving the first run's wait: a second process compiles the late stages while the first compiles the early ones."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from evagents.base.notices import when_compiling
from evagents.base.processes import start_module, stop


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Start that process as soon as anything in this block has to be compiled."""
    with ExitStack() as stack, when_compiling(lambda: stack.callback(stop, start_module(__name__))):
        yield


def _compile_late_stages() -> None:
    """Put a tiny system through what a run does after its engine, which fills Numba's cache."""
    import numpy as np

    from evagents.agents.run import Run
    from evagents.agents.tally import Recording, Tally
    from evagents.agents.trips import CHARGE, MOVE, TRIP, Batch
    from evagents.system.system import System
    from evagents.system.usage import Energy
    from evagents.theory import choice
    from evagents.theory.equilibrium import equilibrium

    system = System([[1.0, 2.0], [3.0, 1.0]], np.array([0.1, 0.2]), np.array([2, 3]), 60, energy=Energy(np.ones(2)))
    tally = Tally(system, 0.0, 1.0, 1.0, "driven", Recording())
    tally.add(Batch(np.zeros(0, TRIP), np.zeros(0, CHARGE), np.zeros(0, MOVE), 0.0))
    Run(tally, "compiled")
    equilibrium(system)
    # Large systems have kernels of their own.
    choice.LIST_ALL_PAIRS = 0
    equilibrium(system)


if __name__ == "__main__":
    _compile_late_stages()
