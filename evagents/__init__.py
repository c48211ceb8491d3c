"""Where charging queues form in a city, what selfish choice costs, and where the next plugs should go.

The names in `__all__` are the public interface. They load on first use, so importing the package is quick.
"""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"

_HOMES = {
    "base.errors": ["ConvergenceError", "InputError"],
    "base.progress": ["show_progress"],
    "system.patience": ["ExponentialPatience", "UniformPatience"],
    "system.usage": ["Energy", "Spread"],
    "system.groups": ["Group"],
    "system.system": ["System"],
    "city.city": ["City"],
    "inputs.stations.read": ["read_stations"],
    "inputs.logs": ["read_log"],
    "scenario.demo": ["demo_scenario"],
    "city.load": ["load"],
    "theory.equilibrium": ["equilibrium"],
    "theory.optimum": ["nearest_station", "social_optimum"],
    "theory.fluid": ["fluid"],
    "agents.mesa_model.driver": ["Driver"],
    "agents.mesa_model.station": ["Station"],
    "agents.mesa_model.model": ["ChargingModel"],
    "agents.simulate": ["simulate"],
    "analysis.check": ["check"],
    "planning.appraisal.outages": ["outages"],
    "web.results": ["Results", "open_results"],
    "jobs.run": ["run"],
    "jobs.compare": ["compare"],
    "jobs.plan": ["plan"],
    "jobs.calibrate": ["backtest", "calibrate"],
    "jobs.sweep": ["sweep"],
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'evagents' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"evagents.{_HOME_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
