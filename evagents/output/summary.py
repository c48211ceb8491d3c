"""summary.json: what was run, on what, and the headline figures."""

from __future__ import annotations

import math
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

import evagents
from evagents.analysis.study import Study
from evagents.city.city import City

FORMAT_VERSION = 1
_PACKAGES = ("mesa", "numba", "numpy", "scipy", "pandas", "geopandas", "osmnx", "pot")


def jsonable(value: Any) -> Any:
    """Plain JSON values; what is not finite becomes null."""
    if isinstance(value, dict):
        return {str(key): jsonable(inner) for key, inner in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, list | tuple):
        return [jsonable(inner) for inner in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.as_posix() if isinstance(value, Path) else value


def demand_of(city: City) -> dict[str, Any]:
    """The level of demand, and whether it was calibrated or assumed."""
    system = city.system
    return {
        "basis": city.demand_basis,
        "calibration": city.scenario.demand.calibrated,
        "per_hour": system.demand_per_min.sum() * 60,
        "load": system.load,
        "elastic": system.patience is not None,
        "profile_hours": None if system.profile is None else len(system.profile),
    }


def summarise(study: Study) -> dict[str, Any]:
    """The summary of a run."""
    city = study.city
    versions = {"evagents": evagents.__version__, "python": platform.python_version()}
    summary = {
        "format_version": FORMAT_VERSION,
        "kind": "run",
        "name": city.name,
        "city": {
            "corners": len(study.corners),
            "stations": len(city.stations),
            "plugs": city.system.plugs.sum(),
            "invented_stations": city.scenario.stations.invented,
        },
        "demand": demand_of(city),
        **study.headlines,
        "warnings": [*city.warnings, *study.warnings],
        "scenario": city.scenario.model_dump(),
        "input_hashes": city.input_hashes,
        "versions": versions | {name: metadata.version(name) for name in _PACKAGES},
    }
    return jsonable(summary)
