"""Whole jobs, from a scenario to Results."""

from __future__ import annotations

from typing import TYPE_CHECKING

from evagents.analysis.study import study
from evagents.city.city import City
from evagents.output.layers import study_layers
from evagents.output.results import Results
from evagents.output.summary import summarise
from evagents.progress import task
from evagents.scenario import Source, as_city

if TYPE_CHECKING:
    from evagents.agents.model import Driver


def run(city: City | Source, *, driver: type[Driver] | None = None) -> Results:
    """Simulate a city, solve its ODE, equilibrium and optimum, and set them side by side.

    Parameters
    ----------
    city
        A City, or a scenario to load.
    driver
        A subclass of `Driver` for the agents.
    """
    done = study(as_city(city), driver)
    names = ("stations", "timeseries", "city_timeseries", "areas", "hourly", "trips")
    with task("Tables and layers"):
        tables = {name: table for name in names if (table := getattr(done, name)) is not None}
        return Results(summarise(done), tables, study_layers(done), done.city)
