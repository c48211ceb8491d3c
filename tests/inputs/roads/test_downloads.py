"""Downloads, against a mock of Overpass and Nominatim on loopback."""

import gzip
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import osmnx as ox
import pytest
import shapely
from towns import grid, load, minutes, node, osm_xml, place, said

import evagents as ev
from evagents.inputs.roads import servers

BOX = [*place(-1, -1), *place(6, 6)]
CHARGER = {"amenity": "charging_station", "capacity": "3", "name": "Mock"}


def elements():
    nodes, ways = grid()
    ways.append(([node(1, 1), node(4, 3)], {**ways[0][1], "oneway": "-1"}))
    ways.append(([node(1, 1), node(3, 4)], {**ways[0][1], "motor_vehicle": "no"}))
    points = [{"type": "node", "id": k, "lon": lon, "lat": lat} for k, (lon, lat) in nodes.items()]
    return points + [{"type": "way", "id": k, "nodes": refs, "tags": tags} for k, (refs, tags) in enumerate(ways)]


@pytest.fixture
def mock(monkeypatch, tmp_path):
    outline = {"geojson": shapely.box(*BOX).__geo_interface__, "boundingbox": [50, 51, 8, 9], "lat": 50, "lon": 8}
    lon, lat = place(1, 1)
    state = SimpleNamespace(
        statuses=[],
        asked=0,
        queries=[],
        agents=set(),
        headers={},
        pauses=[],
        roads={"elements": elements()},
        places=[{**outline, "display_name": "Mock", "importance": 1}],
        chargers={"elements": [{"type": "node", "id": 7, "lon": lon, "lat": lat, "tags": CHARGER}]},
    )

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            query = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            reply = state.places if "search" in self.path else state.chargers if b"amenity" in query else state.roads
            state.asked += 1
            state.queries.append(query)
            state.agents.add(self.headers["User-Agent"])
            self.send_response(state.statuses.pop(0) if state.statuses else 200)
            for name, value in state.headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(reply if isinstance(reply, bytes) else json.dumps(reply).encode())

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        for service in ("OVERPASS", "NOMINATIM"):
            monkeypatch.setenv(f"EVAGENTS_{service}_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("EVAGENTS_CACHE", str(tmp_path / "cache"))
        monkeypatch.setattr(servers, "time", SimpleNamespace(sleep=state.pauses.append, time=lambda: 0.0))
        yield state
        server.shutdown()


def fetch(**roads):
    return ev.load({"roads": roads or {"bbox": BOX}, "demand": {"load": 0.5}})


@pytest.mark.parametrize("roads", [{"bbox": BOX}, {"place": "Mock, Nowhere"}])
def test_roads_and_chargers_are_downloaded_once(mock, roads):
    before = dict(vars(ox.settings))
    city = fetch(**roads)
    assert city.stations[["name", "plugs", "node"]].values.tolist() == [["Mock", 3, node(1, 1)]]
    assert minutes(city, node(4, 3)) < 4 < minutes(city, node(3, 4))
    assert not city.graph.has_edge(node(1, 1), node(4, 3))
    assert vars(ox.settings) == before
    asked = mock.asked
    assert said(fetch(**roads), "were downloaded on")
    assert mock.asked == asked


def test_a_busy_server_is_tried_again(mock):
    mock.statuses = [429, 504]
    assert len(fetch().corners) == 40
    assert mock.pauses == [30, 15]


@pytest.mark.parametrize(("asked", "waited"), [("1", 30), ("90", 90), ("Thu, 01 Jan 1970 00:02:00 GMT", 120)])
def test_too_many_requests_costs_thirty_seconds_or_what_the_server_asks(mock, asked, waited):
    mock.statuses, mock.headers = [429], {"Retry-After": asked}
    fetch()
    assert mock.pauses == [waited]


def test_a_long_ban_is_neither_sat_out_nor_broken_by_starting_again(mock):
    mock.statuses, mock.headers = [429], {"Retry-After": "3600"}
    for _ in range(2):
        with pytest.raises(ev.InputError, match="left alone for 60 minutes"):
            fetch()
    assert (mock.asked, mock.pauses) == (1, [])


def test_requests_name_evagents_and_notes_name_the_place(mock):
    mock.places.insert(0, {**mock.places[0], "display_name": "Mock, Elsewhere", "importance": 0.2})
    city = fetch(place="Mock")
    assert [agent.split()[0] for agent in mock.agents] == [f"evagents/{ev.__version__}"]
    assert said(city, '"Mock" was taken to be Mock (')
    assert said(city, "could also be Mock, Elsewhere")


def test_changing_a_filter_downloads_nothing(mock):
    lon, lat = place(5.8, 5.8)
    drive = {"type": "way", "id": 99, "nodes": [node(5, 5), 77], "tags": {"highway": "service"}}
    mock.roads["elements"] += [{"type": "node", "id": 77, "lon": lon, "lat": lat}, drive]
    fetch(place="Mock")
    asked = mock.asked
    assert 77 in fetch(place="Mock", service_roads=True).corners.index
    ev.load({"roads": {"place": "Mock"}, "stations": {"max_snap_m": 99}, "demand": {"load": 0.5}})
    assert mock.asked == asked


def test_a_finished_part_is_not_fetched_again_and_parts_may_overlap(mock):
    wide = [7.7, BOX[1], 8.4, BOX[3]]
    mock.statuses = [200, 403]
    with pytest.raises(ev.InputError, match="403"):
        fetch(bbox=wide)
    assert len(fetch(bbox=wide).corners) == 40
    first, second, again, _chargers = mock.queries
    assert first != second == again


@pytest.mark.parametrize("status", [429, 504])
def test_retries_are_bounded(mock, status):
    mock.statuses = [status] * 50
    with pytest.raises(ev.InputError, match=f"busy \\(HTTP {status}, 4 tries"):
        fetch()
    assert mock.asked == 4


def test_a_partial_reply_is_refused_and_not_cached(mock):
    mock.roads["remark"] = "runtime error: Query timed out"
    with pytest.raises(ev.InputError, match=r"incomplete.*timed out"):
        fetch()
    del mock.roads["remark"]
    assert len(fetch().corners) == 40


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"places": []}, "no area named"),
        ({"roads": {"elements": []}}, "no road that a car may drive"),
        ({"roads": b"<html>Sign in</html>"}, "did not reply with data"),
        ({"chargers": {"elements": []}}, r"no chargers.*\[stations\] file"),
        ({"statuses": [403]}, "403"),
    ],
)
def test_an_unusable_reply_is_explained(mock, change, message):
    vars(mock).update(change)
    with pytest.raises(ev.InputError, match=message):
        fetch(place="Mock")


def test_offline_the_file_option_is_named(town):
    with pytest.raises(ev.InputError, match=r"cannot be reached.*\[roads\] file"):
        fetch()
    with pytest.raises(ev.InputError, match=r"cannot be reached.*\[stations\] file"):
        load(town, stations__file=None)


def test_chargers_come_from_the_extract_itself_when_it_has_them(town):
    (town.parent / "roads.osm").write_text(osm_xml(*grid(), {node(2, 2): CHARGER}), encoding="utf-8")
    assert load(town, stations__file=None).stations["id"].tolist() == [f"node/{node(2, 2)}"]


def test_a_whole_country_is_not_downloaded(mock):
    with pytest.raises(ev.InputError, match="Square kilometres"):
        fetch(bbox=[6, 47, 15, 55])
    assert mock.asked == 0


def test_a_real_reply_gives_the_city_of_its_extract(mock, data):
    mock.roads = gzip.decompress((data / "paris" / "overpass_reply.json.gz").read_bytes())
    rest = {"stations": {"file": data / "paris" / "belib_stations.csv.gz"}, "demand": {"load": 0.5}}
    box = {"bbox": [2.25, 48.83, 2.34, 48.89]}
    fetched, filed = (
        ev.load({"roads": roads, **rest}) for roads in (box, {**box, "file": data / "paris" / "roads.osm.bz2"})
    )
    assert fetched.system.travel_min == pytest.approx(filed.system.travel_min, rel=1e-6)


def test_the_posts_of_a_station_are_downloaded_with_it(mock):
    outline = [
        dict(zip(("lon", "lat"), place(1 + x, 1 + y), strict=True)) for x, y in [(0, 0), (0.1, 0), (0, 0.1), (0, 0)]
    ]
    lon, lat = place(1.02, 1.02)
    post = {"man_made": "charge_point", "socket:type2_combo": "3", "socket:type2_combo:output": "300 kW"}
    mock.chargers["elements"] = [
        {"type": "way", "id": 1, "geometry": outline, "tags": CHARGER},
        {"type": "node", "id": 2, "lon": lon, "lat": lat, "tags": post},
    ]
    assert fetch().stations[["plugs", "power_kw"]].values.tolist() == [[3, 300]]
    assert b"charge_point" in mock.queries[-1]
