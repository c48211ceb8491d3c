"""Shortening a first run: a second process compiles the engine, while the first reads the city and does the theory."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from evagents.base.notices import prepare_compiling, when_compiling
from evagents.base.processes import start_module, stop


@contextmanager
def compiling_ahead(scenario: Path) -> Iterator[None]:
    """Start that process for this scenario: at once in a new installation, or else when anything has to be compiled."""
    with ExitStack() as stack, when_compiling(lambda: stack.callback(stop, start_module(__name__, str(scenario)))):
        if _is_new_installation():
            prepare_compiling()
        yield


def _is_new_installation() -> bool:
    """Whether the folder that Numba will cache in is still without its files. It is asked without importing Numba."""
    engines = Path(__file__).parents[1] / "agents" / "compiled"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return not any(Path(chosen).glob("compiled_*/*.nbi"))
    return os.access(engines, os.W_OK) and not any(engines.glob("__pycache__/*.nbi"))


def _compile_for(scenario: str) -> None:
    """Put a tiny system through the scenario's engine, which fills Numba's cache."""
    import numpy as np

    from evagents.agents.compiled.group_engine import GroupEngine
    from evagents.agents.compiled.paper_engine import PaperEngine
    from evagents.agents.requests import draw_requests
    from evagents.scenario.read import read_scenario
    from evagents.system.system import System
    from evagents.system.usage import Energy

    keys = read_scenario(scenario)
    moving = bool(keys.groups or keys.drivers.move_on or keys.costs.per == "need")
    system = System([[1.0, 2.0]], np.ones(1), np.ones(2), 5, energy=Energy(np.ones(2)), move_on=int(moving))
    # The totals and the meter are left to the other process, which would otherwise only wait.
    engine = (GroupEngine if moving else PaperEngine)(system, "driven", "arrival", 1, 60)
    list(engine.run(draw_requests(system, 60, 1)))


if __name__ == "__main__":
    _compile_for(sys.argv[1])
