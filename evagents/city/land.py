"""What land use and driveways do to a city's demand."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from evagents.base.arrays import Floats
from evagents.inputs.land_use.activity import preset_weights
from evagents.scenario import schema

if TYPE_CHECKING:
    from evagents.city.inputs import Inputs

PUBLIC_WITHOUT, PUBLIC_WITH = 0.8, 0.1
"""Assumed: the share of their energy that cars without a driveway, and with one, take from public plugs."""


def no_driveway(demand: schema.Demand, inputs: Inputs) -> Floats | None:
    """The share of each corner's homes without their own parking; None if it is unknown."""
    if isinstance(demand.no_driveway, float):
        return np.full(len(inputs.roads.corners), demand.no_driveway)
    return inputs.no_driveway if demand.no_driveway else None


def homes_without_driveway(demand: schema.Demand, inputs: Inputs) -> Floats | None:
    """Per corner, in the unit of the weights under [demand]."""
    share = no_driveway(demand, inputs)
    return None if share is None else share * inputs.weights["all"]


def usual_weights(scenario: schema.Scenario, inputs: Inputs) -> dict[str, Floats]:
    """By group, the weights that hold unless it has its own; those under [demand] hold for the other groups."""
    presets = {}
    if scenario.demand.land_use and inputs.land is not None:
        presets = preset_weights(inputs.land, inputs.weights["all"], inputs.roads)
    homes = homes_without_driveway(scenario.demand, inputs)
    if homes is not None and homes.any():
        presets["resident"] = homes
    likes = {name: keys.like or name for name, keys in scenario.groups.items()}
    return {name: presets[like] for name, like in likes.items() if like in presets}


def default_public_share(demand: schema.Demand, inputs: Inputs, notes: list[str]) -> float | None:
    """The public share that the driveways give; None if the scenario states one, or has no use for it."""
    homes = homes_without_driveway(demand, inputs)
    if homes is None or demand.evs is None or demand.calibrated or "public_share" in demand.model_fields_set:
        return None
    without = float(homes.sum() / inputs.weights["all"].sum())
    public = round(PUBLIC_WITHOUT * without + PUBLIC_WITH * (1 - without), 3)
    basis = "By an estimate from buildings, " if demand.no_driveway == "buildings" else "As given, "
    notes.append(f"{basis}{without:.0%} of homes have no driveway, so public_share is taken as {public:g}.")
    return public
