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

from evagents.agents.run import Run, group_figures, kind_figures, station_figures, totals
from evagents.agents.simulate import run_agents
from evagents.analysis.measures import NEED_SHARES, station_districts
from evagents.analysis.replications import run_options
from evagents.analysis.series import Series
from evagents.analysis.solved import headline_of, state_of
from evagents.analysis.supply import SweptSupply, has_grid
from evagents.base import limits
from evagents.base.arrays import Bools, ratio
from evagents.base.errors import InputError, whole
from evagents.base.progress import task
from evagents.base.threads import cores
from evagents.city.build import build_city
from evagents.city.city import City, counted
from evagents.city.edits import at_usual_prices, edited
from evagents.city.load import build
from evagents.files.cache import fingerprint
from evagents.scenario.read import Source, changed, read_scenario
from evagents.scenario.schema import Scenario
from evagents.system.derive import vary
from evagents.system.joint import AnySystem, each_kind, parts_of
from evagents.system.system import System
from evagents.theory.equilibrium import equilibrium
from evagents.theory.needs import by_kind

JOURNAL = ".evagents-sweep.jsonl"
REPLICATIONS = 5
"""Of each setting, unless the call or the scenario says otherwise."""
_BY_GROUP = ("time_to_plug_min", "found_full_share", "failed_share", *NEED_SHARES, "away_share")


class _Job(NamedTuple):
    key: str
    system: AnySystem
    options: dict[str, Any]


def _run(system: AnySystem, options: dict[str, Any]) -> dict[str, float]:
    """One run's figures: its summary, the daily totals, and with groups what each of them feels."""
    options = dict(options)
    our_plugs, days = options.pop("our_plugs"), options["duration_min"] / 1440
    run = run_agents(system, **options)
    figures = dict(run.summary)
    figures |= {
        f"{name}_per_day": figures[name] / days for name in ("requests", "needs", "kwh", "paid") if name in figures
    }
    figures["busiest_hour_kw"] = _busiest_hour_kw(run, our_plugs > 0)
    if (our_plugs != system.plugs).any():
        figures["utilisation"] = float(ratio(station_figures(run)["utilisation"] @ our_plugs, our_plugs.sum()))
    if system.groups:
        groups = group_figures(run)
        for place, group in enumerate(totals(run).group_names):
            figures |= {f"group_{group}_{name}": float(groups[name][place]) for name in _BY_GROUP}
        kinds = kind_figures(run)
        walking = [part.walk_min is not None for part in parts_of(system).values()]
        walkers = walking * kinds["requests"] * (1 - np.nan_to_num(kinds["failed_share"]))
        figures["walk_min"] = float(ratio(np.nan_to_num(kinds["walk_min"]) @ walkers, walkers.sum(), 0.0))
    return figures


def _busiest_hour_kw(run: Run, ours: Bools) -> float:
    series = Series(run, ours)
    series.add(run)
    return float(series.load_by_hour()[1].mean)


def _replications(scenario: Scenario) -> int:
    return scenario.simulation.replications or REPLICATIONS


def _fixed_figures(city: City, system: AnySystem) -> dict[str, Any]:
    """What all replications of a setting share. The equilibrium covers the whole map and every kind of plug."""
    fixed = {
        "demand_per_hour": system.demand_per_min.sum() * 60,
        "demand_basis": city.demand_basis,
        "invented_stations": city.scenario.stations.invented,
    }
    steady = headline_of([state_of(equilibrium(part)) for part in by_kind(system).values()])
    return fixed | {f"equilibrium_{name}": steady[name] for name in ("travel_min", "wait_min", "failed_share")}


def _options(city: City) -> dict[str, Any]:
    """The arguments of `_run`, but for the seed."""
    our_plugs = city.system.plugs * station_districts(city)[1]
    counting = {"counted": None if city.districts is None else counted(city), "our_plugs": our_plugs}
    return {**run_options(city.scenario), "engine": "compiled", "trips": False, **counting}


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
    total = sum(map(_replications, scenarios))
    limits.enforce("Runs in the sweep", total, limits.SWEEP_RUNS, "Sweep fewer values or replications.")

    def jobs() -> Iterator[_Job]:
        previous, supply = None, SweptSupply(source)
        for setting, scenario in zip(settings, scenarios, strict=True):
            city = build(scenario)
            system = previous = _sharing_tables(city.system, previous)
            fixed, options = _fixed_figures(city, system), _options(city)
            fixed |= supply.figures(city) if has_grid(city) else {}
            inputs = fingerprint(city.scenario.model_dump(exclude={"simulation": {"replications"}}), city.input_hashes)
            for k in range(_replications(scenario)):
                key = f"{inputs[:32]}-{k}"
                rows.append((key, {**setting, "replication": k}, fixed))
                if key in done:
                    advance(1)
                else:
                    yield _Job(key, system, {**options, "seed": (scenario.simulation.seed, k)})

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
    if len(totals := [key for key in ("demand.load", "demand.per_hour", "demand.evs") if key in lists]) > 1:
        raise InputError(f"Sweep {totals[0]} or {totals[1]}, not both.")
    limits.enforce(
        "Settings in the sweep", math.prod(map(len, lists.values())), limits.SWEEP_RUNS, "Sweep fewer values."
    )
    common = {} if replications is None else {"simulation.replications": replications}
    settings = [dict(zip(lists, combination, strict=True)) for combination in itertools.product(*lists.values())]
    scenarios = [read_scenario(source, {**common, **setting}) for setting in settings]
    if scenarios[0].demand.load is not None:
        scenarios = _with_rates(source, scenarios)
    return settings, scenarios


def _with_rates(source: Source, scenarios: list[Scenario]) -> list[Scenario]:
    """Turn each load into a rate by the scenario as given, whatever the sweep does to plugs, stays or shares."""
    loads = [scenario.demand.load for scenario in scenarios]
    given = build_city(read_scenario(source, {"demand.load": loads[0]}))
    rates = {
        load: sum(at_usual_prices(edited(given, changes={"demand.load": load, "tolls.optimal": False})).values())
        for load in set(loads)
    }
    return [changed(one, {"demand.per_hour": rates[load] * 60}) for one, load in zip(scenarios, loads, strict=True)]


def _sharing_tables(system: AnySystem, previous: AnySystem | None) -> AnySystem:
    """Reuse the previous setting's driving times where they are the same, and with them the drivers' shortlists."""
    known = {} if previous is None else parts_of(previous)

    def shared(part: System) -> System:
        old = known.get(part.kind or "all")
        if old is None or not all(isinstance(one.travel_min, np.ndarray) for one in (part, old)):
            return part
        return vary(part, travel_min=old.drive_times) if np.array_equal(part.travel_min, old.travel_min) else part

    return each_kind(system, shared)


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

    def __init__(self, system: AnySystem) -> None:
        self.system = system


def _unwrap(parcel: _Parcel) -> AnySystem:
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


def parse_changes(assignments: Sequence[str]) -> dict[str, Any]:
    """The same for one value a key. Several values are one list, as in "max_stay_hours=8,18"."""
    return {key: values[0] if len(values) == 1 else values for key, values in parse_values(assignments).items()}
