"""Measured use of a city's stations: from a table, a charging log, or the statuses of its plugs."""

from evagents.inputs.observations.matching import Known
from evagents.inputs.observations.read import Observations, read_observations

__all__ = ["Known", "Observations", "read_observations"]
