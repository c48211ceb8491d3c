import os
import signal
import subprocess
import sys
import threading
import time

import pandas as pd
import pytest
from towns import load

import evagents as ev
from evagents.analysis import sweep

GRID = {"demand.load": [0.5, 1.0], "drivers.signal": ["arrival", "paper"]}
LONG = {"demand.load": [20, 21, 22, 23], "simulation.hours": [5000]}


def test_rows_are_the_runs_of_the_changed_scenario_whatever_the_workers(town):
    table = ev.sweep(town, GRID, replications=3, workers=1)
    pd.testing.assert_frame_equal(table, ev.sweep(town, GRID, replications=3, workers=4))
    assert len(table) == 12
    row = table.iloc[-1]
    run = ev.simulate(load(town, demand__load=1.0).system, warmup_min=480, signal="paper", seed=(1, 2))
    assert (row["demand.load"], row["drivers.signal"], row["replication"], row["demand_basis"]) == (
        1,
        "paper",
        2,
        "assumed",
    )
    assert row["wait_min"] == pytest.approx(run.summary["wait_min"])


def test_sweeping_the_plugs_leaves_the_demand_alone(town):
    (town.parent / "few.csv").write_text("lon,lat,plugs\n8.007,50.0045,1", encoding="utf-8")
    table = ev.sweep(town, {"stations.plug_factor": [1, 2], "stations.file": ["town.csv", "few.csv"]}, replications=1)
    assert table["requests"].nunique() == 1
    assert table["wait_min"].nunique() == 4


def test_the_command_writes_a_table_and_a_plot_and_checks_every_value_first(cli, town):
    code, out, _ = cli(
        "sweep", town, "--set", "demand.load=0.5,1", "--set", "drivers.signal=arrival,paper", "--out", "s"
    )
    assert (code, "what-if" in out) == (0, True)
    assert len(pd.read_csv(town.parent / "s" / "sweep.csv")) == 20
    assert (town.parent / "s" / "sweep.png").is_file()
    for bad, message in (
        ("demand.laod=1", "Did you mean"),
        ("demand.load=1,-1", "greater than 0"),
        ("demand.load", "--set"),
    ):
        code, _, err = cli("sweep", town, "--set", bad)
        assert (code, message in err) == (2, True)


def finished(journal):
    return journal.read_text(encoding="utf-8").count("}]") if journal.exists() else 0


def wait_for(journal, runs):
    deadline = time.monotonic() + 200
    while finished(journal) < runs and time.monotonic() < deadline:
        time.sleep(0.01)


def test_a_killed_sweep_resumes(town, monkeypatch):
    journal = town.parent / "s" / sweep.JOURNAL
    code = f"import evagents as ev; ev.sweep({str(town)!r}, {LONG}, out={str(journal.parent)!r}, workers=1)"
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        wait_for(journal, 3)
        process.kill()
    done, expected, calls, run = finished(journal), ev.sweep(town, LONG), [], sweep._run
    with journal.open("a", encoding="utf-8") as file:
        file.write('\n["half a li')
    monkeypatch.setattr(sweep, "_run", lambda *arguments: calls.append(1) or run(*arguments))
    pd.testing.assert_frame_equal(ev.sweep(town, LONG, out=journal.parent), expected)
    assert 3 <= done == 20 - len(calls) < 20
    (town.parent / "town.csv").write_text("lon,lat,plugs\n8.007,50.0045,1", encoding="utf-8")
    calls.clear()
    ev.sweep(town, LONG, out=journal.parent)
    assert len(calls) == 20


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_dask_cluster_gives_the_same_table_though_a_worker_is_killed(town):
    from distributed import Client, LocalCluster

    journal, killed_at = town.parent / "s" / sweep.JOURNAL, []
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    dashboard = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options, **dashboard) as cluster, Client(cluster, set_as_default=False) as client:
        victim = min(client.run(os.getpid).values())

        def kill_midway():
            wait_for(journal, 4)
            os.kill(victim, signal.SIGKILL)
            killed_at.append(finished(journal))

        killer = threading.Thread(target=kill_midway)
        killer.start()
        table = ev.sweep(town, LONG, out=journal.parent, scheduler=cluster.scheduler_address)
        killer.join()
    assert 4 <= killed_at[0] < 20
    pd.testing.assert_frame_equal(table, ev.sweep(town, LONG))
