import hashlib
import json
import os
import signal
import sqlite3
import stat
import subprocess
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import pandas as pd
import pyogrio
import pytest

from evagents import InputError
from evagents.files.folder import Destination, reading
from evagents.files.source import existing, watching_inputs
from evagents.scenario.read import changed, input_files, read_scenario

KILLED = """
import os, signal, sys
import filelock
from evagents.files.folder import Destination
def die(event, arguments):
    global left
    if event in ("os.rename", "os.remove", "os.rmdir") or (event == "open" and "w" in str(arguments[1])):
        left -= 1
        if left == 0:
            os.kill(os.getpid(), signal.SIGKILL)
for left, folder in enumerate(sys.argv[1:], 1):
    if os.fork() == 0:
        sys.addaudithook(die)
        with Destination(folder, kind="run", inputs=()).writing() as draft:
            for name in "abc":
                (draft / name).write_text("new")
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""
RACER = """
import sys
from evagents.files.folder import Destination
me = sys.argv[1]
for folder in sys.stdin:
    target = Destination(folder.strip(), kind="run", inputs=())
    target.check(["a", "b"])
    with target.writing() as draft:
        for name in ("a", "b", me):
            (draft / name).write_text(me)
    print("written", flush=True)
"""


def write(folder, texts, *, kind="run", inputs=(), beside=False):
    with Destination(folder, kind=kind, inputs=inputs, beside=beside).writing() as draft:
        for name, text in texts.items():
            (draft / name).write_text(text)


def visible(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file() and path.name[0] != "."}


@pytest.fixture
def stored_plan(tmp_path):
    zipfile.ZipFile(Path(__file__).parents[1] / "release" / "1f610a3" / "stored.zip").extractall(tmp_path)
    return tmp_path / "plan"


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.parametrize("shared", [False, True])
def test_a_run_killed_at_any_write_leaves_one_whole_set_of_results(tmp_path, shared):
    folders = [tmp_path / str(step) for step in range(1, 40)]
    for folder in folders:
        write(folder, dict.fromkeys("abc", "old"))
        if shared:
            (folder / "mine").write_text("mine")
    codes = subprocess.check_output([sys.executable, "-c", KILLED, *folders], text=True).split()
    assert (codes[0], codes[-1], set(codes)) == (f"{-signal.SIGKILL}", "0", {f"{-signal.SIGKILL}", "0"})
    for step, (folder, code) in enumerate(zip(folders, codes, strict=True), 1):
        if shared or sys.platform != "linux":
            with reading(folder):  # as any reader or later run does first
                pass
        found = {(folder / name).read_text() for name in "abc"}
        assert found == {"old"} if step <= 4 else found == {"new"} if code == "0" else len(found) == 1
        write(folder, dict.fromkeys("abc", "next"))
        assert not [path for path in folder.iterdir() if path.is_dir()]


def test_400_races_of_two_writers_each_leave_one_whole_set_of_results(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen([sys.executable, "-c", RACER, "x"], **pipes) as first,
        subprocess.Popen([sys.executable, "-c", RACER, "y"], **pipes) as second,
    ):
        for race in range(400):
            # A third of the folders is new, a third holds results, and a third also a file of the user's.
            folder, mine = tmp_path / str(race), {"mine": b"mine"} if race % 3 == 2 else {}
            if race % 3:
                write(folder, dict.fromkeys(["a", "b", "old"], "old"))
            if mine:
                (folder / "mine").write_text("mine")
            for racer in (first, second):
                print(folder, file=racer.stdin, flush=True)
            assert [racer.stdout.readline() for racer in (first, second)] == ["written\n"] * 2
            assert visible(folder) in [dict.fromkeys(["a", "b", me], me.encode()) | mine for me in "xy"]
            Destination(folder, kind="run", inputs=()).check(["a", "b"])
    assert len(list(tmp_path.iterdir())) == 400


@pytest.mark.parametrize("beside", [False, True])
def test_a_job_never_replaces_its_input_under_any_name(tmp_path, beside):
    write(tmp_path / "out", {"stations.csv": "old"})
    (tmp_path / "link.csv").hardlink_to(tmp_path / "out" / "stations.csv")
    for path in (tmp_path / "out" / ".." / "out" / "stations.csv", tmp_path / "link.csv"):
        with pytest.raises(InputError, match=r"stations\.csv is an input"):
            write(tmp_path / "out", {"stations.csv": "new"}, inputs=[path], beside=beside)
    assert visible(tmp_path / "out") == {"stations.csv": b"old"}


def test_a_command_never_deletes_a_file_that_it_opened(tmp_path):
    write(tmp_path, {"sites.csv": "old"})
    with watching_inputs(), pytest.raises(InputError, match=r"sites\.csv is an input"):
        existing(tmp_path / "sites.csv")
        write(tmp_path, {"other.csv": "new"})
    write(tmp_path, {"other.csv": "new"})
    assert visible(tmp_path) == {"other.csv": b"new"}


def test_a_scenarios_inputs_include_its_own_file_also_after_changes(town):
    scenario = read_scenario(town)
    named = {town, scenario.roads.file, scenario.stations.file}
    for same in (town, scenario.model_copy(update={"name": "copy"}), changed(scenario, {"demand.load": 0.5})):
        assert named <= input_files(same)
    assert scenario == read_scenario(scenario.model_dump(exclude_defaults=True))


@pytest.mark.parametrize("without_summary", [False, True])
def test_only_a_plan_replaces_a_stored_plan(stored_plan, without_summary):
    if without_summary:
        (stored_plan / "summary.json").unlink()
    before = visible(stored_plan)
    for options in ({"kind": "run"}, {"kind": "compare"}, {"kind": "backtest", "beside": True}):
        with pytest.raises(InputError, match="holds a plan"):
            write(stored_plan, {"report.html": "new"}, **options)
    with pytest.raises(InputError, match="is an input"):
        write(stored_plan, {"report.html": "new"}, kind="plan", inputs=input_files(stored_plan / "scenario.toml"))
    assert visible(stored_plan) == before
    write(stored_plan, {"report.html": "new"}, kind="plan")
    assert visible(stored_plan) == {"report.html": b"new"}


def test_files_written_beside_results_neither_harm_them_nor_go_with_them(stored_plan):
    before = visible(stored_plan)
    for text in ("first", "second"):
        write(stored_plan, {"scores.csv": text}, kind="backtest", beside=True)
    write(stored_plan, {"report.html": "redrawn"}, kind="report", beside=True)
    assert visible(stored_plan) == before | {"scores.csv": b"second", "report.html": b"redrawn"}
    with pytest.raises(InputError, match="holds a plan"):
        write(stored_plan, {"a": "new"})
    write(stored_plan, {"summary.json": json.dumps({"kind": "plan"})}, kind="plan")
    assert set(visible(stored_plan)) == {"scores.csv", "summary.json"}


@pytest.mark.parametrize("held", ["a", "c", "gone"])
def test_a_file_held_by_another_program_leaves_both_sets_whole(tmp_path, monkeypatch, held):
    folder = tmp_path / "out"
    write(folder, dict.fromkeys(["a", "b", "c", "gone"], "old"))
    (folder / "mine").write_text("mine")
    before, replace = visible(folder), Path.replace

    def as_on_windows(source, target):
        if folder / held in (source, target):
            raise PermissionError(13, "The file is being used by another process")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.raises(InputError, match=rf"{held} is in use .* these are in .*out-2"):
        write(folder, dict.fromkeys("abc", "new"))
    with reading(folder):
        assert visible(folder) == before
    assert visible(tmp_path / "out-2") == dict.fromkeys("abc", b"new")
    monkeypatch.undo()
    write(folder, dict.fromkeys("abc", "new"))
    assert visible(folder) == dict.fromkeys("abc", b"new") | {"mine": b"mine"}


def test_a_geopackage_may_be_replaced_if_it_was_opened_but_not_if_it_was_edited(tmp_path):
    target = Destination(tmp_path, kind="run", inputs=())
    with target.writing() as draft, closing(sqlite3.connect(draft / "results.gpkg")) as database:
        database.executescript("create table stations (plugs); insert into stations values (2)")
    written = (tmp_path / "results.gpkg").read_bytes()
    with closing(sqlite3.connect(tmp_path / "results.gpkg")) as database:
        database.executescript("pragma journal_mode=wal; select * from stations; pragma journal_mode=delete")
        assert (tmp_path / "results.gpkg").read_bytes() != written
        target.check(["results.gpkg"])
        database.executescript("pragma journal_mode=wal; update stations set plugs = 3")
        with pytest.raises(InputError, match="is in use"):
            target.check(["results.gpkg"])
    with pytest.raises(InputError, match="has been changed"):
        target.check(["results.gpkg"])


@pytest.mark.parametrize("version", [None, 3_040_001])
def test_a_geopackage_that_is_listed_by_all_its_bytes_may_also_be_opened(tmp_path, version):
    path, target = tmp_path / "results.gpkg", Destination(tmp_path, kind="run", inputs=())
    pyogrio.write_dataframe(pd.DataFrame({"plugs": [2]}), path, layer="stations")
    if version:
        path.write_bytes(path.read_bytes()[:96] + version.to_bytes(4) + path.read_bytes()[100:])
    (tmp_path / ".evagents-files.json").write_text(
        json.dumps({path.name: hashlib.sha256(path.read_bytes()).hexdigest()})
    )
    with closing(sqlite3.connect(path)) as database:
        database.executescript("pragma journal_mode=wal; pragma journal_mode=delete;" * 3)
        target.check([path.name])
        database.executescript("update stations set plugs = 3")
    with pytest.raises(InputError, match="has been changed"):
        target.check([path.name])


def test_results_are_drafted_with_the_rights_of_any_new_folder(tmp_path):
    (tmp_path / "plain").mkdir()
    with Destination(tmp_path / "out", kind="run", inputs=()).writing() as draft:
        assert stat.S_IMODE(draft.stat().st_mode) == stat.S_IMODE((tmp_path / "plain").stat().st_mode)


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        (["run", "plan/scenario.toml"], "holds a plan"),
        (["compare", "town.toml", "town.toml"], "holds a plan"),
        (["plan", "plan/scenario.toml", "--add-plugs", 1, "--effort", 0.02], "is an input"),
    ],
)
def test_no_command_loses_a_plan_or_its_own_scenario(stored_plan, cli, command, reason):
    before = visible(stored_plan)
    code, _, error = cli(*command, "--out", "plan")
    assert (code, reason in error, visible(stored_plan)) == (2, True, before)
