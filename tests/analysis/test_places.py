from towns import place, write_town

import evagents as ev
from evagents.analysis.place_names import bearings


def test_a_map_without_places_gets_the_stations_towns_but_not_a_stray_one(tmp_path):
    scenario = write_town(tmp_path)
    towns = [("Upton", 0, row) for row in range(5)] + [("upton", 0, 5), ("Capital", 1, 0), ("Downton", 5, 5)]
    rows = [f"{k},{lon},{lat},2,{town}" for k, (town, *at) in enumerate(towns) for lon, lat in [place(*at)]]
    (tmp_path / "town.csv").write_text("\n".join(["name,lon,lat,plugs,town", *rows]), encoding="utf-8")
    names = bearings(ev.load(scenario))
    assert names.loc[names["kind"] == "town", "name"].tolist() == ["Upton", "Downton"]
    assert names["name"][2:].str.match("Row|Column").all()
    assert len(names) > 4
