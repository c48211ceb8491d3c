"""OpenStreetMap's chargers: tags, areas and relations. All objects are invented."""

import pytest

CHARGER = {"amenity": "charging_station"}
SQUARE = [(5, 47), (5.001, 47), (5.001, 47.001), (5, 47.001), (5, 47)]


def tags(text):
    return CHARGER | dict(pair.split("=") for pair in text.split(",") if pair)


def node(number, text, lon=6, lat=47):
    return {"type": "node", "id": number, "lon": lon, "lat": lat, "tags": tags(text)}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "capacity=10,socket:type2=8,socket:type2:output=11 kW,socket:type2_combo=2,socket:type2_combo:output=300 kW",
            [10, 2, 11, 300],
        ),
        ("socket:type2=2,socket:type2:voltage=400,socket:type2:current=32,socket:type2:output=22 kW", [2, 0, 22, 0]),
        ("capacity=2,socket:mcs=2,socket:mcs:output=1.2 MW", [2, 2, 0, 1200]),
        ("capacity=8,socket:type2=8,socket:type2:output=22 kW,charging_station:output=176 kW", [8, 0, 22, 0]),
        ("capacity=8,socket:type2=8,charging_station:output=88 kW", [8, 0, 11, 0]),
        ("capacity=2,socket:type2=1,socket:chademo=1,socket:type2_combo=1,charging_station:output=50kW", [2, 1, 0, 50]),
        ("capacity=2,socket:type2=2,socket:type2:output=22kW,socket:schuko=2,socket:schuko:output=3kW", [2, 0, 22, 0]),
        ("socket:type2=4,socket:type2_combo=4,socket:chademo=2", [8, 4, 0, 0]),
        ("socket:type2=yes,socket:chademo=yes", [1, 1, 0, 0]),
        ("capacity=8,socket:type2=8,socket:type2:output=150 kW,socket:type2_combo=8", [8, 8, 0, 150]),
        ("hgv=yes,socket:type1_combo=4", [4, 4, 0, 0]),
        ("hgv=yes,socket:nacs=8,socket:nacs:output=250 kW", [8, 8, 0, 250]),
        ("bicycle=yes,socket:type2_cable=2", [2, 0, 0, 0]),
    ],
)
def test_sockets_give_each_plug_its_kind_and_power(read, text, expected):
    found = read({"elements": [node(1, text)]})
    assert (
        found.loc[0, ["plugs", "dc_plugs", "ac_power_kw", "dc_power_kw"]].astype(float).fillna(0).tolist() == expected
    )


def test_chargers_that_a_public_car_cannot_use_are_left_out(read):
    closed = ["motorcar=private", "socket:schuko=6,socket:bosch_3pin=6", "bicycle=yes,socket:type2=no", "vehicle=no"]
    found = read({"elements": [node(k, text, lat=47 + k / 10) for k, text in enumerate(["", *closed], 1)]})
    assert found["id"].tolist() == ["1"]


@pytest.mark.parametrize("form", ["geojson", "out geom", "out body", "xml"])
@pytest.mark.parametrize(("area", "plugs"), [("capacity=4", 4), ("capacity=6", 6), ("capacity=2", 4), ("", 4)])
def test_an_area_and_its_own_posts_count_once(read, form, area, plugs):
    posts = [node(1, "capacity=2", 5.0002, 47.0005), node(2, "capacity=2", 5.0008, 47.0005), node(3, "capacity=1")]
    corners = [{"type": "node", "id": 10 + k, "lon": lon, "lat": lat} for k, (lon, lat) in enumerate(SQUARE[:4])]
    way, refs = {"type": "way", "id": 1, "tags": tags(area)}, [10, 11, 12, 13, 10]
    if form == "geojson":
        shapes = [("Point", [post["lon"], post["lat"]], post) for post in posts] + [("Polygon", [SQUARE], way)]
        features = [{"properties": o["tags"], "geometry": {"type": t, "coordinates": c}} for t, c, o in shapes]
        content = {"type": "FeatureCollection", "features": features}
    elif form == "out geom":
        content = {"elements": [*posts, way | {"geometry": [{"lon": lon, "lat": lat} for lon, lat in SQUARE]}]}
    elif form == "out body":
        content = {"elements": [*posts, way | {"nodes": refs}, *corners]}
    else:
        content = as_xml([*posts, *corners, way | {"nodes": refs}])
    found = read(content)
    assert found["plugs"].tolist() == [1, plugs]
    assert found.loc[1, ["lon", "lat"]].tolist() == pytest.approx([5.0005, 47.0005])


def test_another_operators_post_in_an_area_counts_apart(read):
    way = {"type": "way", "id": 1, "tags": tags("capacity=4,operator=A")}
    way["geometry"] = [{"lon": lon, "lat": lat} for lon, lat in SQUARE]
    assert read({"elements": [node(1, "capacity=2,operator=B", 5.0001, 47.0001), way]})["plugs"].tolist() == [2, 4]


def test_a_relation_stands_amid_its_members(read):
    posts = [{"type": "node", "id": k, "lon": 8 + k / 100, "lat": 50} for k in (1, 2)]
    relation = {"type": "relation", "id": 1, "members": [1, 2], "tags": tags("type=site,capacity=24")}
    found = read(as_xml([*posts, relation]))
    assert found[["id", "plugs", "lon"]].values.tolist() == [["relation/1", 24, pytest.approx(8.015)]]


def as_xml(objects):
    def element(item):
        place = f' lon="{item["lon"]}" lat="{item["lat"]}"' if "lon" in item else ""
        parts = [f'<nd ref="{ref}"/>' for ref in item.get("nodes", [])]
        parts += [f'<member type="node" ref="{ref}" role=""/>' for ref in item.get("members", [])]
        parts += [f'<tag k="{key}" v="{value}"/>' for key, value in item.get("tags", {}).items()]
        return f'<{item["type"]} id="{item["id"]}" version="1"{place}>{"".join(parts)}</{item["type"]}>'

    return f'<?xml version="1.0"?><osm version="0.6">{"".join(map(element, objects))}</osm>'
