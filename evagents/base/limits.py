"""Sizes past which evagents refuses instead of exhausting the machine. docs/limits.md lists them."""

from __future__ import annotations

from evagents.base.errors import InputError

MB = 2**20

SCENARIO_BYTES = 1 * MB
TABLE_BYTES = 1024 * MB
"""Tables and GIS layers, as stored and unpacked."""
ROAD_XML_BYTES = 4096 * MB
"""GraphML and OSM XML, unpacked."""
PBF_BYTES = 8192 * MB
ROAD_POINTS = 8_000_000
"""Points of drivable road, after clipping."""
DOWNLOAD_KM2 = 10_000
RASTER_CELLS = 50_000_000
"""Cells that lie over the city."""
STATIONS = 10_000
CALIBRATED_STATIONS = 2_000
PAIRS = 5_000_000_000
"""Corners × stations."""
LISTED_PAIRS = 250_000_000
"""Corner–station pairs held in memory at once."""
REQUESTS = 5_000_000_000
"""Requests in one simulation."""
RECORDED_REQUESTS = 30_000_000
"""Requests in one simulation that keeps trip records or runs on Mesa."""
CARS_PRESENT = 20_000_000
"""Requests a minute × mean stay."""
HOURS = 1_000_000
SWEEP_RUNS = 1_000_000
PLANNED_PLUGS = 20_000


def enforce(what: str, size: float, limit: float, advice: str) -> None:
    """Refuse a size past its limit, and say what to change."""
    if size > limit:
        raise InputError(f"{what}: {size:,.0f} is past the limit of {limit:,.0f}. {advice}")
