"""The live map's server, as a script meets it."""

import gc
import os
import re
import signal
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests
from towns import place

import evagents as ev
from evagents.city.city import City
from evagents.web.explorer.edits import read_edits
from evagents.web.explorer.saving import Saved, refuse_unwritable, write_report
from evagents.web.explorer.server import listen, prepare
from evagents.web.explorer.store import Store

LON, LAT = place(1, 4)
MARKET = {"name": "Market", "lon": LON, "lat": LAT, "plugs": 4}


def test_a_plain_post_gets_the_figures_with_their_intervals(serve, mixed):
    reply = serve(mixed).post("evaluate", {"add": [MARKET], "resize": {"abbey": 3}, "closed": []}).json()
    change = reply["change"]
    assert change["failed_share_low"] < change["failed_share"] < change["failed_share_high"] < 0
    assert change["kwh_per_day"] == pytest.approx(reply["after"]["kwh_per_day"] - reply["before"]["kwh_per_day"])


def test_a_bad_edit_gets_a_message_and_changes_nothing(serve, mixed):
    server = serve(mixed)
    good = server.post("evaluate", {"closed": ["mill"]}, keep=1).json()
    for edits, words in [
        ({"add": [MARKET | {"lon": 9.5}]}, "from the roads"),
        ({"add": [MARKET | {"plugs": 0}]}, "plugs"),
        ({"add": [MARKET | {"kind": "fast"}]}, "kind"),
        ({"add": [MARKET] * 501}, "at most 500"),
        ({"add": "Market"}, "add"),
        ({"resize": {"abbey": 0}}, "resize"),
        ({"resize": {"abby": 3}}, 'Did you mean "abbey"'),
        ({"closed": ["hub", "dock-dc"]}, "every DC station is closed"),
        ({"close": ["mill"]}, 'Did you mean "closed"'),
        ({"file": "other.csv"}, "Choose from"),
        ({"year": 2050}, "2026 to 2030"),
        ({"evs": 1e9}, "12,000 EVs"),
        ({"evs": "many"}, "a number"),
        ({"evs": 500, "year": 2028}, "only one"),
        ({"against": 3}, "JSON object"),
        ([], "JSON object"),
    ]:
        reply = server.post("evaluate", edits, keep=1)
        assert (reply.status_code, words in reply.json()["error"]) == (400, True), reply.text
    for text in ("{", '{"evs": NaN}', '{"evs": 1e999}', '{"closed": ["\\ud800"]}', "[" * 100_000, b"\xff"):
        assert server.post("evaluate", data=text).status_code == 400
    assert server.get("/api/kept").json()["edits"] == {"closed": ["mill"]}
    assert server.post("evaluate", {"closed": ["mill"]}).json() == good


def test_every_route_needs_the_token_the_host_and_the_origin(serve, town):
    server = serve(town)
    root, token = server.address.split("/?token=")
    for path in (
        "/",
        "/explorer.js",
        "/explorer.css",
        "/api/city",
        "/api/evaluate",
        "/api/save",
        "/report/x",
        "/other",
    ):
        for method in ("GET", "POST"):
            for query, headers in [
                ({}, {}),
                ({"token": token[:-1] + "é"}, {}),
                ({"token": token}, {"Host": "127.0.0.1.example.org"}),
                ({"token": token}, {"Origin": "http://example.org"}),
                ({"token": token}, {"Origin": "http://127.0.0.1:1"}),
                ({"token": token}, {"Origin": "null"}),
            ]:
                reply = requests.request(method, root + path, params=query, headers=headers, timeout=60)
                assert reply.status_code == 403 and token not in reply.text
    assert server.post("evaluate", {}, headers={"Origin": root}).status_code == 200
    assert server.get("/", headers={"Host": "localhost:8000"}).status_code == 200


def test_a_large_request_is_refused_whether_or_not_it_states_its_size(serve, town):
    server, padded = serve(town), b"{}" + b" " * 300_000
    assert server.post("evaluate", data=padded).status_code == 413
    assert server.post("evaluate", data=iter([padded])).status_code == 413


def test_after_many_edits_each_tab_has_its_last_and_few_cities_are_held(serve, town):
    server = serve(town)

    def cities():
        gc.collect()
        return sum(type(item) is City for item in gc.get_objects())

    def edit(number):
        return server.post("evaluate", {"resize": {"1": 1 + number}}, tab="ab"[number % 2], number=number)

    before = cities()
    with ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(edit, range(200)))
    assert {reply.status_code for reply in replies} <= {200, 409}
    assert [reply.json()["stations"][0]["plugs"] for reply in replies[-2:]] == [199, 200]
    assert edit(100).json() == {"cancelled": True}
    assert cities() <= before + 4


def test_saving_replaces_nothing_and_keeps_the_scenarios_own_edits(serve, mixed):
    mixed.write_text(mixed.read_text("utf-8").replace("[demand]", 'closed = ["mill"]\n[demand]'), "utf-8")
    server, given = serve(mixed), mixed.read_bytes()
    server.out.mkdir()
    (server.out / "old-town.toml").write_text("mine")
    body = {"name": '../Old "town"', "edits": {"add": [MARKET | {"name": 'a"\nb = 1'}], "closed": ["abbey"]}}
    replies = [server.post("save", body).json() for _ in range(2)]
    assert [reply["scenario"] for reply in replies] == [str(server.out / f"old-town-{k}.toml") for k in (2, 3)]
    assert ((server.out / "old-town.toml").read_text(), mixed.read_bytes()) == ("mine", given)
    assert replies[0]["baseline"] == str(mixed)
    stations = tomllib.loads((server.out / "old-town-2.toml").read_text("utf-8"))["stations"]
    assert (stations["closed"], stations["add"]) == (["mill", "abbey"], body["edits"]["add"])
    assert list(ev.load(replies[0]["scenario"]).stations["id"]) == ["dock-ac", "new-1", "hub", "dock-dc"]


def test_variants_outlast_the_server_and_are_not_replaced(serve, town):
    first, second = serve(town), serve(town)
    assert first.post("keep", {"name": "A", "edits": {"closed": ["1"]}}).ok
    assert second.post("keep", {"name": "B", "edits": {}}).ok
    assert "already" in second.post("keep", {"name": " A ", "edits": {}}).json()["error"]
    assert second.post("keep", {"name": "C", "edits": {"closed": ["9"]}}).status_code == 400
    assert first.post("delete", {"name": "B"}).ok
    assert Store(town).read()["variants"] == [{"name": "A", "edits": {"closed": ["1"]}}]


def test_a_damaged_store_is_set_aside_and_one_that_cannot_be_written_is_reported(serve, town, tmp_path, monkeypatch):
    monkeypatch.setenv("EVAGENTS_CACHE", str(tmp_path / "cache"))
    server, folder = serve(town), tmp_path / "cache" / "explorer"
    folder.write_text("a file in the way")
    assert "cannot be kept" in server.post("evaluate", {"closed": ["1"]}, keep=1).json()["warning"]
    folder.unlink()
    folder.mkdir()
    (folder / f"{Store(town).key}.json").write_text('{"edits": ')
    assert "warning" not in server.post("evaluate", {"closed": ["1"]}, keep=1).json()
    assert [path.read_text() for path in folder.glob("*.damaged-*")] == ['{"edits": ']


def test_a_port_in_use_and_a_missing_scenario_get_one_line(cli, town):
    with listen(0) as taken:
        code, _, err = cli("explore", town, "--port", taken.getsockname()[1], "--no-browser")
    assert (code, "--port" in err, err.count("\n")) == (2, True, 1)
    code, out, err = cli("explore", "missing.toml", "--no-browser")
    assert (code, out, "missing.toml" in err) == (2, "", True)


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_the_command_prints_its_address_and_stops_cleanly_on_ctrl_c(town):
    command = [sys.executable, "-m", "evagents", "explore", str(town), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            root, token = re.fullmatch(
                r"(http://127\.0\.0\.1:\d+)/\?token=([\w-]{32})\n", process.stdout.readline()
            ).groups()
            assert requests.post(f"{root}/api/evaluate?token={token}", json={"closed": ["1"]}, timeout=60).ok
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, out, "Traceback" in err, token in err) == (0, "", False, False)


def test_the_map_does_not_start_where_nothing_could_be_saved(town):
    with pytest.raises(ev.InputError, match=r"cannot be written to.*--out"):
        prepare(town, town / "saved")
    refuse_unwritable(town.parent / "new" / "deeper")
    assert not (town.parent / "new").exists()


def test_the_report_runs_no_module_of_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "random.py").write_text("open('was-run', 'w').close()", encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ev.InputError, match=r"absent\.toml"):
        write_report(Saved(tmp_path / "absent.toml", None, tmp_path / "report"), lambda: None)
    assert not (tmp_path / "was-run").exists()


def test_a_tab_replaces_only_the_tab_of_an_earlier_start_that_it_goes_on_from(town):
    first, second, edits = Store(town), Store(town), read_edits({"closed": ["1"]})
    first.keep_edits(edits, "a")
    first.keep_edits(edits, "b", after="a")
    second.keep_edits(edits, "c", after="b")
    assert [tab["name"] for tab in second.read()["tabs"]] == ["a", "c"]
