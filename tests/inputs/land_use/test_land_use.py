"""Land use, on an invented town: homes in the west, offices in the east, shops in the north."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import pytest
from towns import grid, metres, node, osm_xml, place, said, station_table

import evagents as ev
from evagents.analysis.coverage import coverage, district_coverage
from evagents.city.city import inputs_of, roads_of
from evagents.city.edits import demand_by_group, edited
from evagents.city.survey import survey
from evagents.inputs.land_use.buildings import buildings_of
from evagents.inputs.roads import osm
from evagents.inputs.roads.tags import can_park
from evagents.output.store.scenarios import scenario_files
from evagents.output.text.plan_words import addition_rows
from evagents.planning.options.corners import street_corners

LAND = {"demand.land_use": True, "demand.no_driveway": "buildings"}
SITES = {"plan.sites": ["car-parks", "kerbside"]}


class Town:
    def __init__(self, *, built=True):
        self.nodes, self.ways = grid()
        self.node_tags, self.borders = {}, {}
        for column, row in np.ndindex(6, 6) if built else ():
            self.box(column + 0.03, row + 0.03, building=("apartments", "detached", "office")[column // 2])
        for k in range(12 * built):
            self.node_tags[self.point(k % 6 + 0.02, 4.98 - k / 1000)] = {"shop": "bakery"}

    def point(self, column, row):
        known = {where: number for number, where in self.nodes.items()}
        number = known.get(place(column, row), 10_000 + len(self.nodes))
        self.nodes[number] = place(column, row)
        return number

    def box(self, column, row, width=0.05, height=0.05, **tags):
        ring = [(0, 0), (width, 0), (width, height), (0, height), (0, 0)]
        self.ways.append(([self.point(column + x, row + y) for x, y in ring], tags))
        return len(self.ways)

    def load(self, folder, changes=(), **demand):
        relations = "".join(
            f'<relation id="{k}" version="1">'
            + "".join(f'<member type="way" ref="{way}" role="outer"/>' for way in ways)
            + f'<tag k="boundary" v="administrative"/><tag k="admin_level" v="8"/><tag k="name" v="{name}"/></relation>'
            for k, (name, ways) in enumerate(self.borders.items(), 1)
        )
        text = osm_xml(self.nodes, self.ways, self.node_tags).replace("</osm>", f"{relations}</osm>")
        (folder / "town.osm").write_text(text, encoding="utf-8")
        station_table([("Only", 0, 0, 4)]).to_csv(folder / "stations.csv", index=False)
        scenario = {
            "roads": {"file": folder / "town.osm"},
            "stations": {"file": folder / "stations.csv"},
            "demand": {"evs": 300, **demand},
            "groups": {"resident": {}, "staff": {"like": "worker"}, "visitor": {}},
        }
        return ev.load(scenario, changes=dict(changes))


def shares(city, weight):
    """Columns × rows."""
    by_node = pd.Series(weight / weight.sum(), city.corners.index)
    return np.array([[by_node[node(column, row)] for row in range(6)] for column in range(6)])


def test_each_group_starts_at_its_own_places(tmp_path):
    city = Town().load(tmp_path, {"demand.land_use": True})
    rates = {name: shares(city, rate) for name, rate in demand_by_group(city).items()}
    # Flats have four floors and houses two.
    assert rates["resident"].sum(axis=1) == pytest.approx([1 / 3, 1 / 3, 1 / 6, 1 / 6, 0, 0], abs=1e-3)
    assert rates["staff"][:4, :5].sum() == 0 < rates["staff"][4:].min()
    assert rates["visitor"][:, 5] == pytest.approx(1 / 6)
    assert said(city, "36 buildings (24 lived in, 12 worked in, 0 visited)")


def test_buildings_are_read_in_the_pass_over_the_roads_and_then_cached(tmp_path, monkeypatch):
    town, passes, read = Town(), [], osm.read_ways
    town.box(2.5, 2.5, building="shed", note=str(tmp_path))
    monkeypatch.setattr(osm, "read_ways", lambda *given: passes.append(1) or read(*given))
    for _ in range(2):
        street_corners(town.load(tmp_path, {**LAND, **SITES, "roads.footpaths": True}), {"ac"}, 1.0)
    assert len(passes) == 1


def test_driveways_weigh_the_residents_and_set_the_public_share(tmp_path):
    city = Town().load(tmp_path, LAND)
    without = (2 * 0.72 + 0.04) / 3
    assert shares(city, demand_by_group(city)["resident"])[:2].sum() == pytest.approx(1.44 / 1.48, abs=1e-3)
    assert city.scenario.demand.public_share == pytest.approx(0.8 * without + 0.1 * (1 - without), abs=1e-3)
    near = inputs_of(city).footways.times(np.array([city.corners.index.get_loc(node(0, 0))]), 5, 4.8).nearest_min
    homes = demand_by_group(city)["resident"]
    assert coverage(city)["no_driveway_share"] == pytest.approx(without, abs=1e-3)
    assert coverage(city)["no_driveway_walk_share"] == pytest.approx(homes[np.isfinite(near)].sum() / homes.sum())
    assert edited(city, changes={"demand.no_driveway": 1}).scenario.demand.public_share == 0.8


def test_a_stated_public_share_outlasts_edits_even_if_it_is_the_old_default(tmp_path):
    city = Town().load(tmp_path, LAND, public_share=0.3)
    assert edited(city, changes={"demand.evs": 500}).scenario.demand.public_share == 0.3


@pytest.mark.parametrize("with_demand", [False, True])
def test_a_written_scenario_loads_as_the_same_city(tmp_path, with_demand):
    city = Town().load(tmp_path, {**LAND, "demand.trim_edge": True})
    for name, text in scenario_files(city, "again.toml", "again_", "", with_demand=with_demand).items():
        (tmp_path / name).write_text(text(tmp_path), encoding="utf-8")
    for name, rates in demand_by_group(ev.load(tmp_path / "again.toml")).items():
        assert rates == pytest.approx(demand_by_group(city)[name])


def test_shared_walls_show_terraces(tmp_path):
    town = Town(built=False)
    for column in (0.1, 0.15, 0.2, 1.1, 1.15, 2.1):
        town.box(column, 0.1, building="house")
    town.box(2.15, 0.1, building="garage")
    city = town.load(tmp_path)
    found = buildings_of(inputs_of(city).map.features, roads_of(city).plane)
    assert list(found["no_driveway"]) == [0.5, 0.66, 0.5, 0.18, 0.18, 0.04, 0]


def zones(folder, *rows):
    def shape(west, east):
        ring = [place(*at) for at in [(west, -0.4), (east, -0.4), (east, 5.4), (west, 5.4), (west, -0.4)]]
        return f"POLYGON (({', '.join(f'{lon} {lat}' for lon, lat in ring)}))"

    table = pd.DataFrame([(shape(*row[:2]), *row[2:]) for row in rows], columns=["wkt", "population", "street"])
    table.to_csv(folder / "zones.csv", index=False)
    return {"file": folder / "zones.csv", "column": "population"}


def test_a_file_sets_the_level_and_buildings_place_it(tmp_path):
    file = zones(tmp_path, (-0.5, 0.5, 100, 0.9), (0.5, 5.5, 400, 0.2))
    city = Town().load(tmp_path, {"demand.land_use": True, "demand.no_driveway": "street"}, **file)
    people = 500 * shares(city, inputs_of(city).weights["all"]).sum(axis=1)
    assert people == pytest.approx([100, 200, 100, 100, 0, 0], abs=0.1)
    assert coverage(city)["no_driveway_share"] == pytest.approx((90 + 80) / 500)
    with pytest.raises(ev.InputError, match="goes up to 400"):
        Town().load(tmp_path, {"demand.no_driveway": "population"}, **file)


def test_people_beyond_the_map_are_not_piled_on_its_edge(tmp_path):
    town = Town(built=False)
    nodes, town.ways = grid(21)
    town.nodes = {k: tuple(np.add(place(0, 0), np.subtract(at, place(0, 0)) / 4).round(7)) for k, at in nodes.items()}
    rows, east = [(-0.125, 4.375, 4500, 0), (4.375, 10.375, 6000, 0)], {}
    ending_here = town.load(tmp_path, {"demand.trim_edge": True}, **zones(tmp_path, *rows))
    assert inputs_of(ending_here).weights["all"].sum() == pytest.approx(10_500)
    file = zones(tmp_path, *rows, (10.375, 12.375, 2000, 0))
    for trims in (False, True):
        city = town.load(tmp_path, {"demand.trim_edge": trims}, **file)
        weight = inputs_of(city).weights["all"]
        east[trims] = weight[city.corners["lon"] > place(4.375, 0)[0]].sum() / weight.sum()
    # All the land is alike, so the last 3 of 21 columns should have about their share.
    assert east == pytest.approx({False: 6000 / 10_500, True: 3 / 21}, abs=0.02)


def test_a_registers_station_just_beyond_the_map_serves_its_edge(tmp_path):
    town, step_m = Town(built=False), metres(place(0, 2), place(1, 2))
    for column in (2, 5 + 200 / step_m, 5 + 400 / step_m):
        town.node_tags[town.point(column, 2.01)] = {"amenity": "charging_station", "capacity": "2"}
    counts = [len(town.load(tmp_path, {"stations.file": None, "roads.margin_m": m}).stations) for m in (0, 250)]
    assert counts == [1, 2]


def test_a_map_without_buildings_falls_back_with_one_note(tmp_path):
    plain, asked = (Town(built=False).load(tmp_path, keys) for keys in ({}, {**LAND, "roads.footpaths": True}))
    assert np.array_equal(plain.system.demand_per_min, asked.system.demand_per_min)
    (note,) = set(asked.warnings) - set(plain.warnings)
    assert "no buildings" in note


@pytest.mark.parametrize(("tags", "is_used"), [({}, True), ({"access": "private"}, False), ({"foot": "no"}, False)])
def test_walks_use_footpaths(tmp_path, tags, is_used):
    town = Town(built=False)
    town.ways.append(([node(0, 0), town.point(0.5, 0.5), node(1, 1)], {"highway": "footway", **tags}))
    city = town.load(tmp_path, {"roads.footpaths": True})
    course = [(0, 0), (1, 1)] if is_used else [(0, 0), (0, 1), (1, 1)]
    expected = sum(metres(place(*course[k]), place(*course[k + 1])) for k in range(len(course) - 1)) / 80
    assert city.system.walk_min.nearest_min[city.corners.index.get_loc(node(1, 1))] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "tags",
    [
        *({"highway": kind} for kind in ("primary", "trunk", "secondary_link", "service")),
        *({key: "yes"} for key in ("bridge", "tunnel")),
        {"junction": "roundabout"},
        {"access": "customers"},
        {"maxspeed": "70"},
        {"parking:both": "no"},
        {"parking:left": "no", "parking:lane:right": "no_stopping"},
    ],
)
def test_no_kerb_is_offered_where_cars_cannot_park(tags):
    assert can_park({"highway": "residential", "parking:left": "no"})
    assert not can_park({"highway": "residential", **tags})


def test_a_plan_builds_on_public_car_parks_and_permitted_kerbs(tmp_path):
    town = Town()
    for _, tags in town.ways[:6]:
        tags["highway"] = "primary"
    town.box(1.05, 4.1, 0.2, 0.2, amenity="parking", name="Market", capacity="40")
    town.box(3.05, 1.1, 0.2, 0.2, amenity="parking", name="Staff", access="private")
    town.box(3.05, 3.1, 0.2, 0.2, amenity="parking")
    city = town.load(tmp_path, {**LAND, **SITES})
    sites = street_corners(city, {"ac"}, 1.0)
    parks, kerbs = (sites[sites["site_type"] == sort] for sort in ("car park", "kerbside"))
    assert parks[["name", "spaces", "max_plugs"]].to_numpy().tolist() == [["Market", 40, 40]]
    assert len(kerbs) > 30 and not kerbs["name"].str.startswith("Row").any()

    city = edited(city, changes={"plan.sites": "car-parks"})
    results = ev.plan(city, add_plugs=2, enlarge=False, effort=0.02)
    assert results.tables["additions"][["site_type", "survey"]].to_numpy().tolist() == [["car park", "not surveyed"]]
    assert "car park, 40 spaces, not surveyed" in addition_rows(results)[1]
    results.save(tmp_path / "plan")
    assert "car park, 40 spaces, not surveyed" in (tmp_path / "plan" / "report.html").read_text(encoding="utf-8")
    sheet = pd.read_excel(tmp_path / "plan" / "build_list.xlsx", engine="openpyxl").iloc[0]
    assert list(sheet[["Sort of site", "Parking spaces", "Survey"]]) == ["car park", 40, "not surveyed"]


def test_districts_come_from_the_whole_borders_of_the_extract(tmp_path):
    town = Town()
    west, east = town.box(-1, -1, 2.5, 7), town.box(1.5, -1, 5, 7)
    town.borders = {"West": [west], "East": [east], "Cut off": [east, 9999]}
    city = town.load(tmp_path, {**LAND, "districts.admin_level": 8, "districts.ours": ["West"]})
    assert city.districts.table[["name", "ours"]].to_numpy().tolist() == [["East", False], ["West", True]]
    assert list(district_coverage(city)["no_driveway_share"]) == pytest.approx([0.04, 0.72])
    values = survey({"roads.file": tmp_path / "town.osm"}).values
    assert (values["districts.admin_level"], values["demand.land_use"]) == (8, True)
    with pytest.raises(ev.InputError, match=r"levels 8 \(2 areas\)"):
        town.load(tmp_path, {"districts.admin_level": 9})


def test_a_download_gives_the_same_demand_and_a_failed_one_is_tried_again(tmp_path, monkeypatch):
    town, remarks = Town(), ["runtime error: Query timed out"]
    elements = [{"type": "node", "id": k, "lon": lon, "lat": lat} for k, (lon, lat) in town.nodes.items()]
    elements = [element | {"tags": town.node_tags.get(element["id"], {})} for element in elements]
    elements += [{"type": "way", "id": k, "nodes": refs, "tags": tags} for k, (refs, tags) in enumerate(town.ways)]

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            fails = b"building" in self.rfile.read(int(self.headers["Content-Length"])) and remarks
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps({"elements": elements, "remark": remarks.pop() if fails else ""}).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("EVAGENTS_OVERPASS_URL", f"http://127.0.0.1:{server.server_port}/api")
        keys = {**LAND, "roads.file": None, "roads.bbox": [*place(-1, -1), *place(6, 6)]}
        try:
            failed, downloaded = town.load(tmp_path, keys), town.load(tmp_path, keys)
        finally:
            server.shutdown()
    assert said(failed, "goes on without buildings")
    assert downloaded.system.demand_per_min == pytest.approx(town.load(tmp_path, LAND).system.demand_per_min)


def test_a_graph_takes_its_land_use_from_another_extract(tmp_path):
    city = Town().load(tmp_path, LAND)
    scenario = city.scenario.model_dump(include={"stations", "groups", "demand"}, exclude_defaults=True)
    assert said(ev.load(scenario, graph=city.graph), "The graph has no buildings")
    other = ev.load(scenario, graph=city.graph, changes={"demand.land_use": tmp_path / "town.osm"})
    assert other.system.demand_per_min == pytest.approx(city.system.demand_per_min)
    with pytest.raises(ev.InputError, match="no OpenStreetMap extract"):
        ev.load(scenario, changes={"demand.land_use": tmp_path / "stations.csv", "roads.file": tmp_path / "town.osm"})


def test_liechtensteins_people_follow_its_buildings(data):
    # The extract's own population tags.
    people = {"Balzers": 4608, "Eschen": 4407, "Gamprin": 1654, "Mauren": 4138, "Planken": 445, "Ruggell": 2065}
    people |= {"Schaan": 6002, "Schellenberg": 1037, "Triesen": 5050, "Triesenberg": 2634, "Vaduz": 5229}
    roads = {"file": data / "liechtenstein" / "extract.osm.pbf"}
    city = ev.load({"roads": roads, "demand": {"evs": 2000, "land_use": True}, "districts": {"admin_level": 8}})
    evs = district_coverage(city)["evs"].set_axis(city.districts.table["name"])
    assert list(evs.index) == list(people)
    assert (evs / evs.sum() - pd.Series(people) / sum(people.values())).abs().sum() / 2 < 0.075
