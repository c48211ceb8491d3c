import os
import signal
import subprocess
import sys
import threading
import time

import pandas as pd
import pytest
from group_towns import write_group_town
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


def test_keys_of_groups_and_kinds_can_be_swept_and_only_our_districts_count(cli, tmp_path):
    town = write_group_town(tmp_path)
    keys = ["groups.fast.share=0.1,0.5", "drivers.ac.queue_min=0,20", 'districts.ours=["West"]']
    code, out, _ = cli(
        "sweep", town, *(part for key in keys for part in ("--set", key)), "--replications", "2", "--out", "s"
    )
    table = pd.read_csv(tmp_path / "s" / "sweep.csv")
    assert (code, "Get no plug" in out, len(table)) == (0, True, 8)
    changes = {"groups.fast.share": 0.5, "drivers.ac.queue_min": 20, "districts.ours": ["West"]}
    city, row = ev.load(town, changes=changes), table.iloc[-1]
    hours = city.scenario.simulation
    trips = ev.simulate(
        city.system, 60 * hours.hours, warmup_min=60 * hours.warmup_hours, seed=(1, 1), engine="compiled"
    ).trips
    ours = trips[(city.districts.table["name"].to_numpy()[city.districts.of_corner] == "West")[trips["corner"]]]
    assert row["requests"] == len(ours) < len(trips)
    assert row["group_resident_failed_share"] == pytest.approx(
        (ours["outcome"] != "charged")[ours["group"] == "resident"].mean()
    )
    assert row["walk_min"] == pytest.approx(ours.query("outcome == 'charged' and group != 'fast'")["walk_min"].mean())


def test_with_groups_a_load_becomes_a_rate_before_stays_are_swept(tmp_path):
    town = write_group_town(tmp_path, demand="load = 0.5")
    table = ev.sweep(town, {"groups.resident.stay_min": [200, 600]}, replications=1)
    assert table["demand_per_hour"].tolist() == pytest.approx([ev.load(town).system.demand_per_min.sum() * 60] * 2)
    with pytest.raises(ev.InputError, match="not both"):
        ev.sweep(town, {"demand.evs": [100], "demand.load": [1]})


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
