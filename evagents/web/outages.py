"""outages.html: which stations would be missed most, as one page that works offline."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

import evagents
from evagents.city.city import City, counted
from evagents.files.table import to_csv
from evagents.output.layers.bearings import city_layers
from evagents.output.pictures import outage_map, style
from evagents.output.store.results import jsonable
from evagents.output.text import outage_words, words
from evagents.output.text.amounts import amount
from evagents.system.joint import costs_needs
from evagents.web.basemap import Data, basemap_data, scale
from evagents.web.page import render

OUTAGE_FILES = ("outages.csv", "outages.png", "outages.html")


def write_outages(city: City, outages: pd.DataFrame, folder: Path) -> None:
    """Write the table of `ev.outages`, its map and its page."""
    table, picture, page = (folder / name for name in OUTAGE_FILES)
    table.write_text(to_csv(outages), encoding="utf-8", newline="")
    outage_map.write_outage_map(city, outages, picture)
    page.write_text(outages_html(city, outages), encoding="utf-8", newline="")


def outages_html(city: City, outages: pd.DataFrame) -> str:
    """The whole page."""
    scenario, rows = city.scenario, outage_words.outage_rows(outages)
    numbered = outage_map.numbered_stations(outages)
    year = scenario.demand.year
    return render(
        "outages.html",
        title=f"{city.name} in {year}" if year else city.name,
        kind="If a station closes",
        caveats=words.caveats_of(scenario.stations.invented, city.demand_basis, scenario.demand.calibrated),
        headline=outage_words.headline(outages),
        findings=outage_words.findings(outages),
        has_groups="kind" in outages,
        per_need=costs_needs(city.system),
        only_ours=not counted(city).all(),
        worst=[rows[0], *(rows[rank] for rank in numbered["rank"])],
        every=rows,
        warnings=city.warnings,
        version=evagents.__version__,
        data=_map_data(city, outages, numbered) | {"facts": rows},
    )


def _map_data(city: City, outages: pd.DataFrame, numbered: pd.DataFrame) -> Data:
    streets, box, places, districts = city_layers(city)
    credit = style.credit({"credit": city.scenario.credit})
    position = {station: k for k, station in enumerate(outages["id"])}
    takers = [
        [(position[station], amount(share, "share", digits=0)) for station, _, share in outage_words.destinations(row)]
        for row in outages.to_dict("records")
    ]
    stations = outages.filter(["name", "lon", "lat", "plugs", "kind"]).round(6).assign(takers=takers)
    return {
        "base": basemap_data(streets, outage_map.frame(box, numbered), credit, places=places, districts=districts),
        "invented": bool(city.scenario.stations.invented),
        "stations": jsonable(stations.to_dict("records")),
        "numbered": (numbered["rank"] - 1).tolist(),
        "harm": scale("Minutes that drivers lose a day", *outage_map.harm_classes(outages), style.WAITS),
    }
