"""Where each group's requests start."""

from __future__ import annotations

import dataclasses

from evagents.city.inputs import Inputs
from evagents.system.groups import Group


def placed(group: Group, rate: float, inputs: Inputs, *, walking: bool) -> Group:
    """The group with its requests a minute spread over the corners."""
    weight = (inputs.usual | inputs.weights | inputs.fitted).get(group.name, inputs.weights["all"])
    if walking:
        weight = inputs.footways.gather(weight)
    return dataclasses.replace(group, demand_per_min=weight / weight.sum() * rate)
