"""Sweeps over scenario keys, on local cores or a Dask cluster, with a journal to resume from."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent import futures
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from evagents.agents.simulate import simulate
from evagents.analysis.replications import cores, run_options
from evagents.base import limits
from evagents.base.errors import InputError, whole
from evagents.base.progress import task
from evagents.city.build import build_city
from evagents.city.load import build
from evagents.files.cache import fingerprint
from evagents.scenario.read import Source, changed, read_scenario
from evagents.scenario.schema import Scenario
from evagents.system.derive import travel_times, vary
from evagents.system.system import System
from evagents.theory.assignment import headline
from evagents.theory.equilibrium import equilibrium

JOURNAL = ".evagents-sweep.jsonl"


class _Job(NamedTuple):
    key: str
    system: System
    options: dict[str, Any]


def _run(system: System, options: dict[str, Any]) -> dict[str, float]:
    return simulate(system, **options).summary


def run_sweep(
    source: Source,
    values: Mapping[str, Iterable[Any]],
    replications: int | None,
    journal: Path | None,
    workers: int | None,
    scheduler: str | None,
) -> pd.DataFrame:
    """A row per setting and replication. Runs already in the journal are not repeated."""
    settings, scenarios = _grid(source, values, replications)
    done, rows = _read_journal(journal), []
    total = sum(scenario.simulation.replications for scenario in scenarios)
    limits.enforce("Runs in the sweep", total, limits.SWEEP_RUNS, "Sweep fewer values or replications.")

    def jobs() -> Iterator[_Job]:
        previous = None
        for setting, scenario in zip(settings, scenarios, strict=True):
            city = build(scenario)
            system = previous = _sharing_tables(city.system, previous)
            steady, simulation = headline(equilibrium(system)), city.scenario.simulation
            fixed = {"demand_per_hour": system.demand_per_min.sum() * 60, "demand_basis": city.demand_basis}
            fixed["invented_stations"] = scenario.stations.invented
            fixed |= {f"equilibrium_{name}": steady[name] for name in ("travel_min", "wait_min")}
            inputs = fingerprint(city.scenario.model_dump(exclude={"simulation": {"replications"}}), city.input_hashes)
            for k in range(simulation.replications):
                key = f"{inputs[:32]}-{k}"
                rows.append((key, {**setting, "replication": k}, fixed))
                options = {
                    **run_options(city.scenario),
                    "engine": "compiled",
                    "trips": False,
                    "seed": (simulation.seed, k),
                }
                if key in done:
                    advance(1)
                else:
                    yield _Job(key, system, options)

    with task("Sweep", total) as advance, ExitStack() as stack:
        log = None
        if journal is not None:
            journal.parent.mkdir(parents=True, exist_ok=True)
            log = stack.enter_context(journal.open("a", encoding="utf-8"))
        count = cores() if workers is None else whole("workers", workers)
        for key, figures in _on_threads(jobs(), count) if scheduler is None else _on_cluster(jobs(), scheduler):
            done[key] = figures
            if log is not None:
                # The line break comes first, to end a line that a killed sweep left unfinished.
                print("\n" + json.dumps([key, figures]), end="", file=log, flush=True)
            advance(1)
    return pd.DataFrame([{**setting, **done[key], **fixed} for key, setting, fixed in rows])


def _grid(
    source: Source, values: Mapping[str, Any], replications: int | None
) -> tuple[list[dict[str, Any]], list[Scenario]]:
    """Every combination with its checked scenario, so that a bad value is refused before anything runs."""
    lists = {key: list(v) if isinstance(v, Iterable) and not isinstance(v, str) else [] for key, v in values.items()}
    if not lists or not all(lists.values()):
        raise InputError('A sweep needs keys with lists of values, such as {"demand.load": [0.7, 0.9]}.')
    if {"demand.load", "demand.per_hour"} <= set(lists):
        raise InputError("Sweep demand.load or demand.per_hour, not both.")
    limits.enforce(
        "Settings in the sweep", math.prod(map(len, lists.values())), limits.SWEEP_RUNS, "Sweep fewer values."
    )
    common = {} if replications is None else {"simulation.replications": replications}
    settings = [dict(zip(lists, combination, strict=True)) for combination in itertools.product(*lists.values())]
    scenarios = [read_scenario(source, {**common, **setting}) for setting in settings]
    if scenarios[0].demand.load is not None:
        # A load becomes a rate once, from the scenario as given, whatever the sweep does to plugs or stays.
        per_hour = build_city(read_scenario(source, {"demand.load": 1.0})).system.demand_per_min.sum() * 60
        scenarios = [changed(s, {"demand.per_hour": (s.demand.load or 0) * per_hour}) for s in scenarios]
    return settings, scenarios


def _sharing_tables(system: System, previous: System | None) -> System:
    """Reuse the previous setting's travel times if they are the same, and with them the drivers' menus."""
    matrices = previous is not None and all(isinstance(s.travel_min, np.ndarray) for s in (system, previous))
    if previous is not None and matrices and np.array_equal(system.travel_min, previous.travel_min):
        return vary(system, travel_min=travel_times(previous))
    return system


def _read_journal(journal: Path | None) -> dict[str, dict[str, float]]:
    done = {}
    for line in (
        journal.read_text(encoding="utf-8", errors="replace").split("\n") if journal and journal.exists() else []
    ):
        with suppress(ValueError, TypeError):
            key, figures = json.loads(line)
            done[key] = figures
    return done


def _in_flight(jobs: Iterator[_Job], submit: Any, wait: Any, width: Any) -> Iterator[tuple[str, dict[str, float]]]:
    """Keep a few jobs per worker under way, so that only a few cities are in memory at once."""
    pending: dict[Any, str] = {}
    while True:
        for job in itertools.islice(jobs, max(4 * width() - len(pending), 0)):
            pending[submit(job)] = job.key
        if not pending:
            return
        for future in wait(list(pending), return_when="FIRST_COMPLETED").done:
            yield pending.pop(future), future.result()


def _on_threads(jobs: Iterator[_Job], workers: int) -> Iterator[tuple[str, dict[str, float]]]:
    pool = futures.ThreadPoolExecutor(workers)
    try:
        yield from _in_flight(
            jobs, lambda job: pool.submit(_run, job.system, job.options), futures.wait, lambda: workers
        )
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(jobs: Iterator[_Job], scheduler: str) -> Iterator[tuple[str, dict[str, float]]]:
    try:
        import distributed
    except ImportError:
        raise InputError('A scheduler needs Dask: pip install ".[cluster]" in the clone.') from None
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=True)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler} ({error}). Check the address.") from None
    sent: list[Any] = [None, None]

    def submit(job: _Job) -> Any:
        # A task, unlike scattered data, is made again if the worker that holds it dies.
        if sent[0] is not job.system:
            sent[:] = job.system, client.submit(_unwrap, _Parcel(job.system), pure=False)
        return client.submit(_run, sent[1], job.options, pure=False)

    with client:
        try:
            client.wait_for_workers(1, timeout=120)
        except TimeoutError:
            raise InputError(
                f"The Dask scheduler at {scheduler} has no workers. Start one with: dask worker {scheduler}"
            ) from None
        yield from _in_flight(jobs, submit, distributed.wait, lambda: max(sum(client.nthreads().values()), 1))


class _Parcel:
    """Hides a System from Dask, which would take a dataclass apart and build it again."""

    def __init__(self, system: System) -> None:
        self.system = system


def _unwrap(parcel: _Parcel) -> System:
    return parcel.system


def parse_values(assignments: Sequence[str]) -> dict[str, list[Any]]:
    """ "key=1,2,3" from the command line as {"key": [1, 2, 3]}. Values are TOML, and bare words are text."""
    import tomllib

    def toml(text: str, otherwise: Any) -> Any:
        try:
            return tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            return otherwise

    values = {}
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        if not key or not text or key in values:
            raise InputError(f'--set is "{assignment}"; give each key once, with its values: --set demand.load=0.7,0.9')
        values[key] = toml(f"[{text}]", None) or [toml(word, word.strip()) for word in text.split(",")]
    return values
