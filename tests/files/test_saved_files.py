"""Files as people save them give the same city as clean ones."""

import re

import openpyxl
import pandas as pd
import pytest
from towns import load, place, station_table

import evagents as ev


def german(text):
    return text.replace(",", ";").replace(".", ",")


def upper_header(text):
    header, rest = text.split("\n", 1)
    return f"{header.upper().replace('_', ' ').replace(',', ' , ')}\n{rest}"


FORMS = {
    **{
        codec: lambda text, codec=codec: text.encode(codec)
        for codec in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman", "cp850")
    },
    "windows lines": lambda text: text.replace("\n", "\r\n").encode(),
    "old mac lines": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "bars": lambda text: text.replace(",", "|").encode(),
    "decimal commas": lambda text: german(text).encode(),
    "quoted decimal commas": lambda text: re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', text).encode(),
    "separator line": lambda text: f"sep=;\n{german(text)}".encode(),
    "header case": lambda text: upper_header(text).encode(),
    "title rows": lambda text: f"Chargers; by name, 2026\n\nSource: the council\n{text}".encode(),
    "empty rows": lambda text: text.replace("\n", "\n\n,,,,\n").encode(),
    "empty columns": lambda text: "".join(f",{line},,\n" for line in text.splitlines()).encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_stations_and_demand_read_alike_however_they_were_saved(town, form):
    rows = [("Süd", *place(1.1, 1), 1234.5), ("Nord", *place(3, 4.2), 80)]
    demand = pd.DataFrame(rows, columns=["zone", "lon", "lat", "population"]).to_csv(index=False, lineterminator="\n")
    stations = station_table().assign(power_kw=3.7).to_csv(index=False, lineterminator="\n")
    cities = []
    for save in (str.encode, FORMS[form]):
        (town.parent / "town.csv").write_bytes(save(stations))
        (town.parent / "d.csv").write_bytes(save(demand))
        cities.append(load(town, demand__file="d.csv", demand__column="population"))
    pd.testing.assert_frame_equal(cities[0].stations, cities[1].stations)
    pd.testing.assert_frame_equal(cities[0].corners, cities[1].corners)


def test_a_workbook_with_a_cover_sheet_titles_gaps_and_numbers_as_text(town):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("Data")
    for row in (["Chargers"], [], [None, "NAME", "Lon", "Lat", "Plugs", "Power (kW)"]):
        sheet.append(row)
    for k, (name, lon, lat, plugs, power) in enumerate(station_table().itertuples(index=False)):
        sheet.append([None, name, str(lon).replace(".", ",") if k % 2 else lon, lat, str(plugs) if k else plugs, power])
        sheet.append([])
    book.save(town.parent / "book.xlsx")
    pd.testing.assert_frame_equal(load(town, stations__file="book.xlsx").stations, ev.load(town).stations)


@pytest.mark.parametrize(
    ("rows", "value"),
    [
        ("8,007;50,0045;1.200", 1200),
        ("8,007;50,0045;1,200", 1.2),
        ("8.007;50.0045;1,200", 1200),
        ("8.007;50.0045;1.200", 1.2),
        ("8,007;50,0045;1 200,5", 1200.5),
        ("8,007;50,0045;1.200,5", 1200.5),
        ("8.007;50.0045;1'200", 1200),
    ],
)
def test_thousands_are_told_from_decimals_by_the_rest_of_the_file(tmp_path, rows, value):
    (tmp_path / "s.csv").write_text(f"lon;lat;power_kw;plugs\n{rows};2", encoding="utf-8")
    assert ev.read_stations(tmp_path / "s.csv")["power_kw"][0] == value


def test_a_number_that_nothing_settles_is_refused_until_the_user_says(tmp_path):
    (tmp_path / "s.csv").write_text("lon;lat;power_kw;plugs\n8;50;1.200;2", encoding="utf-8")
    with pytest.raises(ev.InputError, match=r'row 2: power_kw is "1.200", which could be a decimal or thousands'):
        ev.read_stations(tmp_path / "s.csv")
    assert ev.read_stations(tmp_path / "s.csv", decimal=",")["power_kw"][0] == 1200


def test_a_guessed_encoding_is_reported_and_can_be_named(tmp_path):
    (tmp_path / "s.csv").write_bytes("name,lon,lat,plugs\nŁódź,19,51,2".encode("cp1250"))
    assert "not UTF-8" in ev.read_stations(tmp_path / "s.csv").attrs["warnings"][0]
    assert ev.read_stations(tmp_path / "s.csv", encoding="cp1250")["name"][0] == "Łódź"


@pytest.mark.parametrize("form", ["utf-8-sig", "utf-16", "cp1252", "windows lines", "old mac lines"])
@pytest.mark.parametrize("path", [r'"new\town.csv"', r'"new\\town.csv"', r"'new\town.csv'", r'".\new\town.csv"'])
def test_a_scenario_saved_on_windows_loads(town, form, path):
    (town.parent / "new").mkdir()
    (town.parent / "town.csv").rename(town.parent / "new" / "town.csv")
    text = town.read_text(encoding="utf-8").replace('"town.csv"', path).replace('"town"', '"Köln"')
    town.write_bytes(FORMS[form](text))
    city = ev.load(town)
    assert (city.name, len(city.stations)) == ("Köln", 4)
    assert any("not UTF-8" in warning for warning in city.warnings) == (form == "cp1252")


def test_a_stray_byte_and_full_width_digits_are_read(tmp_path):
    (tmp_path / "s.csv").write_bytes("name,lon,lat,plugs\nÄÖÜ ".encode() + b"\xe9" + ",８.５,50,２".encode())
    assert ev.read_stations(tmp_path / "s.csv")[["name", "lon", "plugs"]].values.tolist() == [["ÄÖÜ é", 8.5, 2]]
