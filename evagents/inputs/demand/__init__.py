"""Where demand lies: weights from points, grid cells, polygons or a raster, moved to the corners."""

from evagents.inputs.demand.describe import DemandFile, describe_demand
from evagents.inputs.demand.weights import corner_shares, corner_weights

__all__ = ["DemandFile", "corner_shares", "corner_weights", "describe_demand"]
