"""Sizes past which evagents refuses instead of exhausting the machine. docs/limits.md lists them."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path

from evagents.base.errors import InputError

MB = 2**20

SCENARIO_BYTES = 1 * MB
TABLE_BYTES = 1024 * MB
"""Tables and GIS layers, as stored and unpacked."""
BYTES_PER_ROW = 250
"""What a table's row takes in memory beyond its cells, once it is a number or a point."""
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
BYTES_PER_TRIP = 500
"""What a recorded request takes in memory on its way to a file."""
CARS_PRESENT = 20_000_000
"""Requests a minute × mean stay."""
HOURS = 1_000_000
SWEEP_RUNS = 1_000_000
PLANNED_PLUGS = 20_000

_ALWAYS_FITS = 32 * MB
_MEMBERSHIPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def enforce(what: str, size: float, limit: float, advice: str) -> None:
    """Refuse a size past its limit, and say what to change."""
    if size > limit:
        raise InputError(f"{what}: {size:,.0f} is past the limit of {limit:,.0f}. {advice}")


def need_memory(what: str, size: float, advice: str) -> None:
    """Refuse work that needs more bytes than are free."""
    if size > _ALWAYS_FITS and size > (free := available_memory()):
        raise InputError(f"{what} needs about {size / MB:,.0f} MB of memory, and {free / MB:,.0f} MB is free. {advice}")


def available_memory() -> float:
    """The bytes that this process can still take, under `ulimit`, its container and the machine's own memory."""
    import psutil

    free = [psutil.virtual_memory().available + psutil.swap_memory().free, *_left_in_containers()]
    if sys.platform == "linux":
        process = psutil.Process()
        used = process.memory_info()
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            limit = process.rlimit(kind)[0]
            if limit != psutil.RLIM_INFINITY:
                free.append(limit - taken)
    return float(max(min(free), 0))


def _left_in_containers() -> Iterator[int]:
    """What is left under each Linux control group that holds this process. Cached files give way, so count as free."""
    try:
        memberships = [line.split(":", 2) for line in _MEMBERSHIPS.read_text(encoding="utf-8").splitlines()]
    except OSError:
        return
    for _, controller, place in memberships:
        if controller not in _CGROUP_FILES:
            continue
        limit_file, usage_file, prefix = _CGROUP_FILES[controller]
        group = Path(place.lstrip("/"))
        for level in (group, *group.parents):
            folder = _CGROUPS / controller / level
            try:
                limit, usage = (int((folder / name).read_bytes()) for name in (limit_file, usage_file))
                stats = dict(line.split() for line in (folder / "memory.stat").read_text("ascii").splitlines())
            except (OSError, ValueError):
                continue
            yield limit - usage + sum(int(stats.get(f"{prefix}{age}_file", 0)) for age in ("active", "inactive"))
