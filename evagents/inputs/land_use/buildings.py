"""What each building is used for, how much floor it has, and how likely its homes are to lack a driveway."""

from __future__ import annotations

import numpy as np
import pandas as pd
import shapely

from evagents.base.arrays import Floats, Ints
from evagents.inputs.geography import Plane


def _each(**words: str) -> dict[str, str]:
    return {word: meaning for meaning, listed in words.items() for word in listed.split()}


_USE_OF_BUILDING = _each(
    home="house detached semidetached_house terrace bungalow residential apartments dormitory farm static_caravan",
    work="office commercial industrial warehouse factory manufacture government school college university kindergarten",
    visit="retail supermarket kiosk hotel hospital civic public sports_centre sports_hall museum train_station",
)
_USE_OF_LAND = _each(
    home="residential",
    work="industrial commercial railway quarry military education institutional port",
    visit="retail",
    other="farmyard allotments cemetery garages greenhouse_horticulture forest recreation_ground",
)
_USE_OF_AMENITY = _each(
    work="school college university kindergarten townhall courthouse police research_institute",
    visit="restaurant cafe fast_food pub bar bank pharmacy doctors dentist clinic hospital cinema theatre library "
    "marketplace post_office community_centre arts_centre",
)
_VISITED = {
    "tourism": ("hotel", "museum", "attraction", "zoo", "theme_park", "gallery"),
    "leisure": ("sports_centre", "fitness_centre", "stadium", "water_park", "ice_rink", "golf_course"),
}
_FLATS = ("apartments", "dormitory")
_HOUSES = ("house", "detached", "semidetached_house", "terrace", "bungalow", "farm", "static_caravan")
_SHED_M2, _BLOCK_M2, _HALL_M2 = 40.0, 300.0, 1000.0
"""Footprints: below the first nobody lives, above the second a home is a block of flats, and above the third a
building without a use is a workplace, unless it stands on residential land."""
_LEVELS = {"house": 2.0, "flats": 4.0, "other": 1.5}
NO_DRIVEWAY = {"detached": 0.04, "semi": 0.18, "end": 0.5, "mid": 0.66, "flats": 0.72}
"""The share of English homes without parking on the plot (English Housing Survey 2021)."""


def place_uses(features: pd.DataFrame) -> pd.Series:
    """ "work" for offices and schools, "visit" for shops and other destinations, and "" for the rest."""
    use = features["amenity"].map(_USE_OF_AMENITY).fillna("").astype(str)
    use = use.mask((features["office"] != "") | (features["craft"] != ""), "work")
    is_visited = ~features["shop"].isin(["", "no", "vacant"])
    for key, values in _VISITED.items():
        is_visited |= features[key].isin(values)
    return use.mask(is_visited, "visit")


def buildings_of(features: pd.DataFrame, plane: Plane) -> pd.DataFrame:
    """A row per building: `lon`, `lat`, `use`, `is_guessed`, `has_levels`, `floor_m2` and `no_driveway`."""
    rows = features[~features["building"].isin(["", "no"])]
    shapes = shapely.from_wkb(rows["shape"].to_numpy())
    is_polygon = shapely.get_dimensions(shapes) == 2
    rows, shapes = rows[is_polygon], shapes[is_polygon]
    centres = shapely.centroid(shapes)
    lon, lat = shapely.get_x(centres), shapely.get_y(centres)
    footprint = shapely.area(shapes) * _m2_per_square_degree(plane)

    tag = rows["building"]
    own = place_uses(rows).to_numpy(dtype=object)
    is_guessed = (tag == "yes").to_numpy() & (own == "")
    use = np.where(tag == "yes", own, tag.map(_USE_OF_BUILDING).fillna("other").to_numpy(dtype=object))
    use[is_guessed] = _guessed_uses(_land_under(centres[is_guessed], features), footprint[is_guessed])

    stated = pd.to_numeric(rows["building:levels"], errors="coerce").to_numpy(dtype=float)
    has_levels, is_home = (stated >= 1) & (stated <= 200), use == "home"
    is_large = np.where(has_levels, stated >= 4, footprint > _BLOCK_M2)
    is_flats = is_home & (tag.isin(_FLATS).to_numpy() | (is_large & ~tag.isin(_HOUSES).to_numpy()))
    usual = np.select([is_flats, is_home], [_LEVELS["flats"], _LEVELS["house"]], _LEVELS["other"])
    no_driveway = np.zeros(len(rows))
    no_driveway[is_home] = _without_driveway(rows[is_home], shapes[is_home], is_flats[is_home])
    columns = {"lon": lon, "lat": lat, "use": use, "is_guessed": is_guessed, "has_levels": has_levels}
    floor = footprint * np.where(has_levels, stated, usual)
    return pd.DataFrame(columns | {"floor_m2": floor, "no_driveway": no_driveway})


def _m2_per_square_degree(plane: Plane) -> float:
    lon, lat = plane.centre
    return float(plane.project(shapely.box(lon, lat, lon + 1e-3, lat + 1e-3)).area * 1e6)


def _land_under(centres: np.ndarray, features: pd.DataFrame) -> np.ndarray:
    """The use of the smallest plot of land that holds each point; "" if there is none."""
    land = features[features["landuse"].isin(list(_USE_OF_LAND))]
    plots = shapely.from_wkb(land["shape"].to_numpy())
    order = np.argsort(shapely.area(plots), kind="stable")
    plot, point = shapely.STRtree(centres).query(plots[order], predicate="intersects")
    smallest = np.full(len(centres), len(plots))
    np.minimum.at(smallest, point, plot)
    return np.append(land["landuse"].map(_USE_OF_LAND).to_numpy(dtype=object)[order], "")[smallest]


def _guessed_uses(land: np.ndarray, footprint: Floats) -> np.ndarray:
    by_size = np.where(footprint > _HALL_M2, "work", "home")
    return np.where(footprint < _SHED_M2, "other", np.where(land == "", by_size, land))


def _without_driveway(homes: pd.DataFrame, shapes: np.ndarray, is_flats: np.ndarray) -> Floats:
    """By the kind of home, from its tags or else from the walls that it shares with other homes."""
    one, other = _wall_to_wall(shapes)
    neighbours = np.bincount(one, minlength=len(shapes))
    ends_a_row = np.bincount(one, neighbours[other] > 1, len(shapes)) > 0
    kinds = {
        "flats": is_flats,
        "detached": (homes["building"] == "detached").to_numpy(),
        "semi": (homes["building"] == "semidetached_house").to_numpy(),
        "mid": (neighbours > 1) | (homes["building"] == "terrace").to_numpy(),
        "end": ends_a_row | homes["house"].isin(["terrace", "terraced"]).to_numpy(),
    }
    otherwise = np.where(neighbours == 1, NO_DRIVEWAY["semi"], NO_DRIVEWAY["detached"])
    return np.select(list(kinds.values()), [NO_DRIVEWAY[kind] for kind in kinds], otherwise)


def _wall_to_wall(shapes: np.ndarray) -> tuple[Ints, Ints]:
    """The pairs of shapes, in both orders, that have two points in common."""
    points, shape = shapely.get_coordinates(shapes, return_index=True)
    table = pd.DataFrame({"point": pd.factorize(points[:, 0] + 1j * points[:, 1])[0], "shape": shape}).drop_duplicates()
    table = table[table.duplicated("point", keep=False)]
    pairs = table.merge(table, on="point")[["shape_x", "shape_y"]]
    walls = pairs[pairs.duplicated() & (pairs["shape_x"] != pairs["shape_y"])].drop_duplicates()
    return walls["shape_x"].to_numpy(), walls["shape_y"].to_numpy()
