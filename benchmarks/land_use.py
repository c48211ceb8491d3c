"""What land use adds to a first load, in CPU time: python benchmarks/land_use.py [EXTRACT ...]

Each load has an empty cache. The invented extracts have the same streets, and one or ten buildings a block.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from itertools import count, product
from pathlib import Path

import osmium
from osmium.osm.mutable import Node, Way

import evagents as ev

LAND_USE = {"demand.land_use": True, "demand.no_driveway": "buildings"}
SIDE, STEP, REPEATS = 70, 0.001, 3


def invent(path: Path, per_block: int) -> Path:
    """A lattice of streets with one charger, and so many houses in each block."""
    numbers = count(SIDE * SIDE + 1)
    ways = [([1 + row * SIDE + k for k in range(SIDE)], {"highway": "residential"}) for row in range(SIDE)]
    ways += [([1 + k * SIDE + column for k in range(SIDE)], {"highway": "residential"}) for column in range(SIDE)]
    with osmium.SimpleWriter(path) as writer:
        for row, column in product(range(SIDE), repeat=2):
            tags = {"amenity": "charging_station", "capacity": "4"} if row == column == 5 else {}
            writer.add_node(Node(id=1 + row * SIDE + column, location=(8 + column * STEP, 50 + row * STEP), tags=tags))
        for row, column, house in product(range(SIDE - 1), range(SIDE - 1), range(per_block)):
            west, south = column + 0.05 + 0.18 * (house % 5), row + 0.1 + 0.6 * (house // 5)
            ring = [next(numbers) for _ in range(4)]
            for number, (x, y) in zip(ring, [(0, 0), (0.15, 0), (0.15, 0.1), (0, 0.1)], strict=True):
                writer.add_node(Node(id=number, location=(8 + (west + x) * STEP, 50 + (south + y) * STEP)))
            ways.append(([*ring, ring[0]], {"building": "yes"}))
        for number, (nodes, tags) in enumerate(ways, 1):
            writer.add_way(Way(id=number, nodes=nodes, tags=tags))
    return path


def load_seconds(extract: Path, changes: dict[str, object], *, fresh_process: bool = False) -> float:
    """The least CPU time of a load. In a fresh process it includes the imports, as it does for a command."""
    scenario = {"roads": {"file": str(extract)}, "demand": {"evs": 2000}, "groups": {"resident": {}, "worker": {}}}
    seconds = []
    for _ in range(REPEATS):
        with tempfile.TemporaryDirectory() as cache:
            os.environ["EVAGENTS_CACHE"] = cache
            if fresh_process:
                code = (
                    f"import time, evagents; evagents.load({scenario}, changes={changes}); print(time.process_time())"
                )
                seconds.append(float(subprocess.check_output([sys.executable, "-c", code])))
            else:
                start = time.process_time()
                ev.load(scenario, changes=changes)
                seconds.append(time.process_time() - start)
    return min(seconds)


def main() -> None:
    for extract, fresh in product(map(Path, sys.argv[1:]), (True, False)):
        without, used = (load_seconds(extract, changes, fresh_process=fresh) for changes in ({}, LAND_USE))
        where = "in a fresh process" if fresh else "after the imports"
        print(f"{extract.name}, {where}: {without:.2f} s, with land use {used:.2f} s: {used / without:.1f} times")
    with tempfile.TemporaryDirectory() as folder:
        few, many = (load_seconds(invent(Path(folder, f"{each}.osm.pbf"), each), LAND_USE) for each in (1, 10))
    print(f"Invented: {few:.2f} s, with ten times the buildings {many:.2f} s: {many / few:.1f} times")


if __name__ == "__main__":
    main()
