"""The figures of the whole city with and without a plan, by year and by district."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from evagents.agents.run import PairedRuns, Run
from evagents.analysis.areas import street_names, worst_tenth
from evagents.analysis.place_names import nearest_places
from evagents.analysis.replications import estimate, figures
from evagents.base.arrays import Floats, Ints, ratio
from evagents.city.city import City, counted, roads_of
from evagents.planning.appraisal.evaluation import Evaluator, corner_sums, differences
from evagents.planning.search.reduced_city import ReducedCity

WORST_DISTRICTS = "worst_districts_min"
BY_YEAR = ("cost_min", "time_to_plug_min", "failed_share", "found_full_share", "away_share")


class YearEvaluator:
    """Agents on every corner of one year's city."""

    def __init__(self, reduced: ReducedCity, year: int) -> None:
        self._reduced, self._year = reduced, year
        self.city = reduced.cities[year]
        self.evaluator = Evaluator(self.city)

    def lost(self, run: Run, label: Ints) -> Floats:
        """Minutes lost, and the needs or requests that lost them, by a label of the corners; −1 is left out."""
        lost = self.evaluator.lost(corner_sums(run))
        return np.array([np.bincount(label + 1, values)[1:] for values in lost])

    def score(self, run: Run) -> dict[str, float]:
        """A run's figures, with the worst-off tenth by district if the plan counts so."""
        if not self._reduced.by_district:
            return self.evaluator.score(run)
        minutes, requests = self.lost(run, self._reduced.areas)
        return self.evaluator.score(run) | {WORST_DISTRICTS: worst_tenth(ratio(minutes, requests), requests)}

    def level(self, added: Ints, figure: str, requests: float) -> float:
        """A figure on seeds of the search, plus a margin for chance, so that fresh seeds will meet a target too."""
        runs = self.evaluator.trial(self._reduced.built(added, self._year).system, requests)
        return float(np.nansum(estimate([self.score(run)[figure] for run in runs])))

    def impacts(self, added: Ints) -> Impacts:
        """Run the year without and with these additions."""
        planned = self._reduced.built(added, self._year)
        return Impacts(self, (self.evaluator.final_runs(self.city.system), self.evaluator.final_runs(planned.system)))


class Impacts:
    """One year without and with its additions, on the seeds that are kept for reporting."""

    def __init__(self, year: YearEvaluator, runs: PairedRuns) -> None:
        self._year, self._runs = year, runs

    @cached_property
    def sides(self) -> dict[str, dict[str, float]]:
        """The figures `before` and `after`, and their `change`, with intervals."""
        before, after = ([self._year.score(run) for run in runs] for runs in self._runs)
        return {
            "before": figures(before),
            "after": figures(after),
            "change": figures(differences(before, after), signed=True),
        }

    def gains(self) -> pd.DataFrame:
        """The minutes lost per request by district, or else by neighbourhood, with the largest gain first."""
        names = _neighbourhoods(self._year.city, self._year.evaluator.areas)
        label, distinct = pd.factorize(names.where(counted(self._year.city)))
        before, after = (np.sum([self._year.lost(run, label) for run in runs], axis=0) for runs in self._runs)
        share = before[1] / max(before[1].sum(), 1)
        table = pd.DataFrame(
            {"district": distinct, "demand_share": share, "before_min": ratio(*before), "after_min": ratio(*after)}
        )
        table = table.assign(change_min=table["after_min"] - table["before_min"])[share > 0]
        return table.sort_values("change_min", ignore_index=True)


def several_districts(city: City) -> bool:
    """Whether two or more of the user's districts have demand."""
    live = counted(city) & (city.system.demand_per_min > 0)
    return city.districts is not None and len(np.unique(city.districts.of_corner[live])) > 1


def _neighbourhoods(city: City, areas: Ints) -> pd.Series:
    """Per corner: its district, else the nearest named place, else the main street of its area."""
    if city.districts is not None and several_districts(city):
        return pd.Series(city.districts.table["name"].to_numpy(dtype=object)[city.districts.of_corner])
    roads = roads_of(city)
    streets = street_names(roads, areas, city.system.demand_per_min)
    names = np.array(
        [f"around {streets[k]}" if k in streets else f"area {k}" for k in range(areas.max() + 1)], dtype=object
    )
    places = nearest_places(city)
    return pd.Series(np.where(places != "", places, names[areas]))
