"""What the columns of a layer of lines say about driving, put into OpenStreetMap's tags."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from evagents.base.errors import count
from evagents.files.table import Table, plain
from evagents.inputs.roads import tags as meaning
from evagents.scenario import road_keys


def _by_word(words: Mapping[str, str]) -> dict[str, str]:
    return {word: value for value, listed in words.items() for word in listed.split()}


_CLASS_COLUMNS = (
    *("highway", "fclass", "road_class", "road_function", "class", "function", "road_classification", "road_type"),
    *("street_type", "nature", "strassenklasse", "klasse", "category", "type"),
)
_ONEWAY_COLUMNS = (
    *("oneway", "is_oneway", "directionality", "dir_travel", "trafdir", "direction", "dir", "sens_de_circulation"),
    *("sens", "einbahn", "einbahnstrasse", "fahrtrichtung", "rijrichting", "sentido"),
)
_SPEED_COLUMNS = ("speed_kph", "maxspeed", "speed_limit", "speed")
_SPEED_WORDS = re.compile(r"speed|spd|kph|kmh|mph$|vitesse|vitmoy|geschwindigkeit|tempo(limit)?$|snelheid|velocidad")
_NAME_COLUMNS = ("name", "street_name", "road_name", "name_1", "full_name", "street", "nom", "strasse", "nombre")
_NOT_FOR_CARS = "path"
_CLASSES = {plain(kind): kind for kind in meaning.DEFAULT_KPH} | _by_word(
    {
        "motorway": "freeway interstate autobahn autoroute typeautoroutier autopista",
        "motorway_link": "ramp bretelle",
        "trunk": "expressway",
        "primary": "aroad arterial majorarterial principalarterial bundesstrasse",
        "secondary": "broad minorarterial landesstrasse landstrasse",
        "tertiary": "minorroad collector classifiedunnumbered kreisstrasse",
        "residential": "local localroad localstreet localaccessroad gemeindestrasse",
        "service": "alley driveway restrictedlocalaccessroad secondaryaccessroad",
        "road": "unknown",
        _NOT_FOR_CARS: "path footway footpath sidewalk crosswalk walkway pedestrian steps cycleway cyclepath bikepath "
        "bridleway trail track trackgrade1 trackgrade2 trackgrade3 trackgrade4 trackgrade5 busway corridor platform "
        "construction proposed rail railway railroad tram ferry sentier chemin escalier pistecyclable "
        "bacouliaisonmaritime fussweg gehweg radweg",
    }
)
_ONEWAY = _by_word(
    {
        "yes": "yes y true t 1 ja oui si oneway ft forward with indirection direct sensdirect sensunique",
        "-1": "-1 tf reverse backward against inoppositedirection inverse sensinverse",
        "no": "no n false f 0 nein non b both tw twoway bothdirections bidirectional double doublesens",
    }
)
_FROM_OR_TO = {"f": "yes", "t": "-1"}
"""Beside B for both, as in Geofabrik's Shapefiles, F and T are no truth values."""


def driving_tags(table: Table, section: road_keys.Roads) -> pd.DataFrame:
    """A column per tag and a row per row of the table, with "" for no value. The choice of columns goes into a note."""
    named = section.columns
    kind = _chosen(table, "road_class", named.road_class, _CLASS_COLUMNS, lambda name: _has_classes(table, name))
    is_osm = kind is not None and plain(kind) == "highway" and _has_classes(table, kind)
    tags = _osm_tags(table) if is_osm else _overture_tags(table)
    tags["highway"] = _classes(table, kind, is_osm=is_osm)

    oneway = _chosen(table, "oneway", named.oneway, _ONEWAY_COLUMNS, lambda name: _has_directions(table, name))
    if oneway:
        tags["oneway"] = _directions(table, oneway)
        _note_unread(table, oneway, tags["oneway"] == "", "are two-way")
    if "oneway" in tags and not is_osm:
        # Only OpenStreetMap draws each side of a motorway as a line of its own without saying so.
        tags["oneway"] = tags["oneway"].replace("", "no")

    speedlike = [*_SPEED_COLUMNS, *(name for name in table.frame.columns if _SPEED_WORDS.search(plain(name)))]
    speed = _chosen(table, "speed", named.speed, speedlike, lambda name: (_speeds(table, name, "") != "").any())
    unit = section.speed_unit or ("mph" if "mph" in plain(speed) else "km/h")
    if speed:
        tags["maxspeed"] = _speeds(table, speed, unit)
        _note_unread(table, speed, (tags["maxspeed"] == "") & (table.numbers(speed, small=True) != 0), "get a speed")

    found = [
        f'the class of road is "{kind}"' if kind else "no class of road was found, so every line is a road",
        f'one-way streets are "{oneway}"' if oneway else "" if "oneway" in tags else "no one-way column was found",
        f'speeds are "{speed}", in {unit}' if speed else "" if "maxspeed" in tags else "no speeds were found",
    ]
    advice = 'Name others with columns = { road_class = "…", oneway = "…", speed = "…" }'
    advice += ', and miles with speed_unit = "mph".' if speed and unit != "mph" and not is_osm else "."
    table.note(f"read as a layer of lines: {'; '.join(filter(None, found))}. {advice}")
    return tags


def street_names(table: Table, named: str | None) -> pd.Series:
    """Each row's street name, or ""."""
    if named is None and (column := table.find("names")) and not table.find(*_NAME_COLUMNS):
        return table.frame[column].map(lambda names: str(_record(names).get("primary") or ""))
    return table.text(table.require(named)) if named else table.text(*_NAME_COLUMNS, "names.primary")


def _chosen(table: Table, key: str, named: str | None, usual: Sequence[str], fits: Callable[[str], bool]) -> str | None:
    """The column that the user named, or else the first usual one whose values fit. The others are noted."""
    if named:
        return table.require(named)
    present = [name for name in dict.fromkeys(map(table.find, usual)) if name and not table.blank(name).all()]
    present = [name for name in present if name != "speed_limits"]
    best = next(filter(fits, present), None)
    if others := [f'"{name}"' for name in present if name != best]:
        table.note(
            f"{', '.join(others)} could be the column for {key}, but {'was' if len(others) == 1 else 'were'} not used."
        )
    return best


def _note_unread(table: Table, column: str, unread: pd.Series, outcome: str) -> None:
    cells = table.text(column)[unread & ~table.blank(column)]
    if len(cells):
        shown = ", ".join(f'"{value[:30]}"' for value in cells.value_counts().index[:5])
        table.note(f'"{column}" was not understood in {count(len(cells), "row")} ({shown}); those lines {outcome}.')


def _has_classes(table: Table, column: str) -> bool:
    return bool(table.words(column).isin(_CLASSES).any())


def _classes(table: Table, column: str | None, *, is_osm: bool) -> pd.Series:
    if column is None:
        return pd.Series("road", index=table.frame.index, dtype=object)
    text = table.text(column)
    # A line that osmnx has joined from several roads lists their classes.
    known = {cell: _CLASSES.get(plain(meaning.values(cell)[0])) for cell in text.unique()}
    kinds = text.map(known).astype(object)
    if is_osm:
        return kinds.fillna(_NOT_FOR_CARS)
    kinds = kinds.mask(table.words("subtype").isin(["rail", "water"]), _NOT_FOR_CARS)
    _note_unread(table, column, kinds.isna(), "are ordinary roads")
    return kinds.fillna("road")


def _has_directions(table: Table, column: str) -> bool:
    return bool((_directions(table, column) != "")[~table.blank(column)].mean() > 0.5)


def _directions(table: Table, column: str) -> pd.Series:
    words = table.words(column).mask(table.text(column) == "-1", "-1")
    has_sides = (words == "b").any() or table.find("fclass") is not None
    return words.map(_ONEWAY | _FROM_OR_TO if has_sides else _ONEWAY).astype(object).fillna("")


def _speeds(table: Table, column: str, unit: str) -> pd.Series:
    """The cells as values of `maxspeed`; "" for those that state no speed."""
    numbers = table.numbers(column, small=True)
    limits = table.text(column).mask(numbers.notna(), numbers.astype(str) + f" {unit}")
    return limits.map({limit: limit if meaning.tagged_kph({"maxspeed": limit}) else "" for limit in limits.unique()})


def _osm_tags(table: Table) -> pd.DataFrame:
    """OpenStreetMap's own tags: from columns, or from `other_tags`, where GDAL and QGIS put most of them."""
    pairs = [re.findall(r'"([^"]+)"=>"([^"]*)"', cell) for cell in table.text("other_tags")]
    rows = [{key: value for key, value in row if key in meaning.DRIVING_KEYS} for row in pairs]
    tags = pd.DataFrame(rows, index=table.frame.index, dtype=object).fillna("")
    return tags.assign(**{key: table.text(key) for key in sorted(meaning.DRIVING_KEYS) if table.find(key)})


def _overture_tags(table: Table) -> pd.DataFrame:
    """Overture's rules of access and speed, as far as they hold for a whole line, at all times and for cars."""
    tags = pd.DataFrame(index=table.frame.index)
    if column := table.find("access_restrictions"):
        barred = table.frame[column].map(_barred_headings)
        tags["oneway"] = barred.map({"": "no", "backward": "yes", "forward": "-1", "both": "no"})
        tags["access"] = np.where(barred == "both", "no", "")
    if column := table.find("speed_limits"):
        limits = [[_record(rule.get("max_speed")) for rule in _rules(cell)] for cell in table.frame[column]]
        tags["maxspeed"] = [";".join(f"{one.get('value')} {one.get('unit')}" for one in row if one) for row in limits]
    return tags


def _barred_headings(cell: object) -> str:
    """ "forward", "backward", "both" or "". A later rule overrides an earlier one."""
    barred: set[str] = set()
    for rule in _rules(cell):
        when = {key: value for key, value in _record(rule.get("when")).items() if value is not None}
        modes = when.pop("mode", ["car"])
        headings = {str(when.pop("heading"))} if "heading" in when else set(meaning.SIDES)
        is_for_cars = isinstance(modes, list | np.ndarray) and {"car", "motor_vehicle", "vehicle"} & set(modes)
        if not is_for_cars or rule.get("between") is not None:
            continue
        if rule.get("access_type") == "denied" and not when:
            barred |= headings
        elif rule.get("access_type") != "denied" and set(when) <= {"using"}:
            barred -= headings
    return "both" if len(barred) > 1 else "".join(barred)


def _parsed(cell: object) -> object:
    try:
        return json.loads(cell) if isinstance(cell, str) else cell
    except (ValueError, RecursionError):
        return None


def _record(cell: object) -> dict[str, object]:
    return record if isinstance(record := _parsed(cell), dict) else {}


def _rules(cell: object) -> list[dict[str, object]]:
    return [_record(rule) for rule in rules] if isinstance(rules := _parsed(cell), list | np.ndarray) else []
