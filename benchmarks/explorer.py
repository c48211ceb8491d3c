"""The live map's first answer to an edit, against a warm `evagents run`. Use an idle machine.

    python benchmarks/explorer.py [paper] [groups] [--edits N] [--no-grid]

Each edit is a POST to a real `evagents explore`, and differs from all before it: a station is added, resized or
closed. The median is shown, and the server's processor time. The grid has 100,000 corners and 1,000 stations, and the
same kind of drivers as Heidelberg. Memory is read while two tabs send 200 quick edits.
"""

from __future__ import annotations

import argparse
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any

import psutil
import requests
from grids import write_grid_city
from jobs import Bench


class Map:
    """A running `evagents explore`."""

    def __init__(self, process: psutil.Process, address: str) -> None:
        self.process, self.address = process, address
        self.stations = requests.get(address.replace("/?", "/api/city?"), timeout=60).json()["stations"]

    def edit(self, number: int) -> dict[str, Any]:
        """In turn: an AC station added, a DC station added, a station resized, and one closed."""
        near = self.stations[7 * number % len(self.stations)]
        new = {"lon": near["lon"] + 0.001 + 1e-6 * number, "lat": near["lat"], "plugs": 4}
        edits = {"add": [new]}, {"add": [new | {"power_kw": 150}]}, {"resize": {near["id"]: 20 + number}}
        return [*edits, {"closed": [near["id"]]}][number % 4]

    def post(self, edits: dict[str, Any], **query: object) -> tuple[float, float]:
        """The seconds that a reply takes, and those of the processor."""
        begin, used = time.perf_counter(), sum(self.process.cpu_times()[:2])
        reply = requests.post(self.address.replace("/?", "/api/evaluate?"), json=edits, params=query, timeout=600)
        if reply.status_code not in (200, 409):
            raise SystemExit(reply.text)
        return time.perf_counter() - begin, sum(self.process.cpu_times()[:2]) - used

    def first_answers(self, edits: int) -> tuple[float, str]:
        """The median seconds, and the row's figures."""
        seconds, processor = zip(*(self.post(self.edit(number)) for number in range(edits)), strict=True)
        return median(seconds), f"{median(seconds):.2f} | {max(seconds):.2f} | {median(processor):.2f}"

    def megabytes_under_quick_edits(self) -> list[float]:
        """After each 50 of 200 edits. Each tab asks for the sharper answer too, until its next edit cancels that."""
        readings = []

        def edit(number: int) -> None:
            for stage in (0, 2):
                self.post(self.edit(number), tab=number % 2, number=2 * number + (stage > 0), stage=stage)

        with ThreadPoolExecutor(4) as tabs:
            for first in range(100, 300, 50):
                list(tabs.map(edit, range(first, first + 50)))
                readings.append(self.process.memory_info().rss / 1e6)
        return readings


@contextmanager
def explored(bench: Bench, scenario: Path) -> Iterator[Map]:
    command = [sys.executable, "-m", "evagents", "explore", str(scenario), "--no-browser"]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with psutil.Popen(command, cwd=bench.folder, env=bench.environment, **streams) as process:
        try:
            if not (address := process.stdout.readline().strip()):
                raise SystemExit(f"{' '.join(command)} failed")
            yield Map(process, address)
        finally:
            process.send_signal(signal.SIGTERM)


def measure(bench: Bench, drivers: str, edits: int, grid: bool) -> Iterator[str]:
    heidelberg = bench.heidelberg(groups=drivers == "groups")
    run = bench.command("run", heidelberg, "--out", "run").seconds
    with explored(bench, heidelberg) as live:
        small, figures = live.first_answers(edits)
        met = "yes" if small <= run / 15 else "no"
        yield f"| Heidelberg, {drivers} | {figures} | 1/{run / small:.0f} of `run` ({run:.1f} s) | 1/15 | {met} |"
        live.post({}, stage=2)
        seconds, processor = live.post(live.edit(4 * edits), stage=2)
        yield f"| The same, fully sharpened | {seconds:.2f} | | {processor:.2f} | | | |"
        memory = ", ".join(f"{megabytes:,.0f}" for megabytes in live.megabytes_under_quick_edits())
        yield f"| MB after 50, 100, 150 and 200 edits | | | | {memory} | level | |"
    if grid:
        scenario = write_grid_city(bench.folder / "grid", 100_000, 1_000, edition_2=drivers == "groups")
        with explored(bench, scenario) as live:
            large, figures = live.first_answers(edits)
        met = "yes" if large <= 10 * small else "no"
        yield f"| Grid, {drivers} | {figures} | {large / small:.1f} × Heidelberg | 10 × | {met} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("drivers", nargs="*", metavar="NAME", help="paper or groups; by default both")
    parser.add_argument("--edits", type=int, default=12)
    parser.add_argument("--no-grid", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.drivers) - {"paper", "groups"}:
        parser.error(f"unknown: {', '.join(sorted(unknown))}")
    print("| First answer | Seconds | Slowest | Processor | Result | Target | Met |\n|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), repeats=1)
        for drivers in arguments.drivers or ("paper", "groups"):
            for row in measure(bench, drivers, max(arguments.edits, 1), not arguments.no_grid):
                print(row, flush=True)


if __name__ == "__main__":
    main()
