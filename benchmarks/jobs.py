"""Whole commands, as a user runs them, against the time that importing their libraries takes. Use an idle machine.

    python benchmarks/jobs.py [NAME ...] [--repeats N]

The yardstick is `python -c "import osmnx, mesa, numba, matplotlib.pyplot"`, timed before and after each command. Of the
repeats, the one with the median ratio is shown. Memory is the peak of a command's processes together. Heidelberg's
files are taken from the folder EVAGENTS_TEST_DATA, or else from scenarios/downloads.
"""

from __future__ import annotations

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil
import tomli_w
from grids import write_grid_city

ROOT = Path(__file__).resolve().parents[1]
YARDSTICK = ["-c", "import osmnx, mesa, numba, matplotlib.pyplot"]


class Timing(NamedTuple):
    seconds: float
    megabytes: float
    stderr: str
    yardstick: float = 1.0

    @property
    def ratio(self) -> float:
        return self.seconds / self.yardstick


class Row(NamedTuple):
    job: str
    timing: Timing
    target: str
    met: bool


class Bench:
    """A scratch folder with a city cache of its own, in which commands are timed."""

    def __init__(self, folder: Path, repeats: int) -> None:
        self.folder, self.repeats = folder, repeats
        self.environment = os.environ | {"EVAGENTS_CACHE": str(folder / "cache"), "PYTHONPATH": str(ROOT)}
        self.environment.pop("PYTHONDONTWRITEBYTECODE", None)
        compileall.compile_dir(ROOT / "evagents", quiet=1)
        self.process(YARDSTICK)

    def process(self, arguments: list[str], empty: str | None = None) -> Timing:
        """Time one Python process. The variable `empty` is pointed at a new folder."""
        environment = self.environment | ({empty: tempfile.mkdtemp(dir=self.folder)} if empty else {})
        with tempfile.TemporaryFile() as errors:
            streams = {"stdout": subprocess.DEVNULL, "stderr": errors}
            begin, peak = time.perf_counter(), 0
            process = psutil.Popen([sys.executable, *arguments], cwd=self.folder, env=environment, **streams)
            while process.poll() is None:
                with suppress(psutil.Error):
                    peak = max(peak, sum(part.memory_info().rss for part in [process, *process.children(True)]))
                with suppress(psutil.TimeoutExpired):
                    process.wait(0.04)
            seconds = time.perf_counter() - begin
            errors.seek(0)
            stderr = errors.read().decode(errors="replace")
        if process.returncode:
            raise SystemExit(f"{' '.join(arguments)} failed:\n{stderr}")
        return Timing(seconds, peak / 1e6, stderr)

    def command(self, *words: object, empty: str | None = None, warm_up: bool = True, once: bool = False) -> Timing:
        """Time a command of evagents, in turn with the yardstick. A shared machine's speed drifts by the minute."""
        arguments, timings = ["-m", "evagents", *map(str, words)], []
        if warm_up:
            self.process(arguments)
        before = self.process(YARDSTICK).seconds
        for _ in range(1 if once else self.repeats):
            timing, after = self.process(arguments, empty), self.process(YARDSTICK).seconds
            timings.append(timing._replace(yardstick=(before + after) / 2))
            before = after
        return sorted(timings, key=lambda timing: timing.ratio)[len(timings) // 2]

    def heidelberg(self, *, groups: bool) -> Path:
        """The scenario of scenarios/, or the same city in edition 1 with the paper's drivers at a load of 0.6."""
        settings = tomllib.loads((ROOT / "scenarios" / "heidelberg.toml").read_text(encoding="utf-8"))
        data = Path(os.environ.get("EVAGENTS_TEST_DATA") or ROOT / "scenarios" / "downloads").resolve()
        for section in ("roads", "stations", "demand"):
            settings[section]["file"] = str(data / settings[section]["file"].removeprefix("downloads/"))
        if not groups:
            del settings["groups"], settings["edition"]
            settings["demand"] = {key: settings["demand"][key] for key in ("file", "column", "crs")} | {"load": 0.6}
        path = self.folder / f"heidelberg-{'groups' if groups else 'paper'}.toml"
        path.write_text(tomli_w.dumps(settings), encoding="utf-8")
        return path


def within(job: str, timing: Timing, most: float) -> Row:
    return Row(job, timing, f"{most:g} ×", timing.ratio <= most)


def paper(bench: Bench) -> Iterator[Row]:
    timing = bench.command("run", bench.heidelberg(groups=False), "--out", "paper")
    yield within("Warm `run`, Heidelberg with the paper's drivers", timing, 2)


def groups(bench: Bench) -> Iterator[Row]:
    timing = bench.command("run", bench.heidelberg(groups=True), "--out", "groups")
    yield within("Warm `run`, Heidelberg in edition 2", timing, 2.5)


def plan(bench: Bench) -> Iterator[Row]:
    for label, grouped in (("in edition 2", True), ("with the paper's drivers", False)):
        timing = bench.command("plan", bench.heidelberg(groups=grouped), "--add-plugs", 42, "--out", "plan", once=True)
        yield within(f"`plan --add-plugs 42`, Heidelberg {label}", timing, 8)


def plan_growth(bench: Bench) -> Iterator[Row]:
    """Ten times the corners, the stations and the plugs to add."""

    def planned(stations: int, warm_up: bool) -> Timing:
        scenario = write_grid_city(bench.folder / f"plan-{stations}", 50 * stations, stations, edition_2=True)
        return bench.command(
            "plan", scenario, "--add-plugs", stations // 2, "--out", "plan", warm_up=warm_up, once=True
        )

    tenth, whole = planned(40, warm_up=True), planned(400, warm_up=False)
    yield Row("`plan` in edition 2, grid of 2,000 corners and 40 stations", tenth, "", True)
    yield Row("The same at ten times the size", whole, "15 times that", whole.ratio <= 15 * tenth.ratio)


def grid(bench: Bench) -> Iterator[Row]:
    """With the kernels compiled, and the city cache empty."""

    def cold(corners: int, warm_up: bool) -> Timing:
        scenario = write_grid_city(bench.folder / f"grid-{corners}", corners, corners // 100, edition_2=True)
        return bench.command("run", scenario, "--out", "grid", empty="EVAGENTS_CACHE", warm_up=warm_up, once=True)

    # Only a city too large for a matrix of travel times compiles the searches that the full size needs.
    warm = write_grid_city(bench.folder / "warm", 33_000, 330, edition_2=True)
    bench.process(["-m", "evagents", "run", str(warm), "--out", "grid"])
    tenth, whole = cold(10_000, warm_up=True), cold(100_000, warm_up=False)
    job = "Cold `run` in edition 2, PBF grid of 100,000 corners and 1,000 stations"
    yield Row(job, whole, "15 ×, in 1,500 MB", whole.ratio <= 15 and whole.megabytes <= 1500)
    yield Row("The same at a tenth of the size", tenth, "a twelfth of that, or more", tenth.ratio >= whole.ratio / 12)


def first(bench: Bench) -> Iterator[Row]:
    """An empty cache of compiled code against a full one."""
    for label, flags in (("demo", ()), ("demo --paper", ("--paper",))):
        warm = bench.command("demo", *flags, "--out", "demo", once=True)
        cold = bench.command("demo", *flags, "--out", "demo", empty="NUMBA_CACHE_DIR", warm_up=False, once=True)
        added = cold._replace(seconds=(cold.ratio - warm.ratio) * cold.yardstick)
        met = added.ratio <= 5 and "compiling" in cold.stderr.lower()
        yield Row(f"What the first `{label}` after installing adds", added, "5 ×, and it says so", met)


def stations(bench: Bench) -> Iterator[Row]:
    timing = bench.command("stations", ROOT / "data" / "coquimbo" / "invented_stations.csv")
    yield within("`stations` on a small file", timing, 0.5)


JOBS: dict[str, Callable[[Bench], Iterator[Row]]] = {
    job.__name__: job for job in (paper, groups, plan, plan_growth, grid, first, stations)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(JOBS)}; by default all")
    parser.add_argument("--repeats", type=int, default=3, help="for the commands that take only seconds")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(JOBS):
        parser.error(f"unknown: {', '.join(sorted(unknown))}")
    print("| Command | Seconds | Yardstick | Ratio | Peak memory | Target | Met |\n|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), max(arguments.repeats, 1))
        for name in arguments.names or JOBS:
            for job, timing, target, met in JOBS[name](bench):
                figures = f"{timing.seconds:.1f} | {timing.yardstick:.1f} | {timing.ratio:.2f} ×"
                print(
                    f"| {job} | {figures} | {timing.megabytes:,.0f} MB | {target} | {'yes' if met else 'no'} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
