import numpy as np
import pandas as pd
import pytest

from evagents.output.text import outage_words


def outages(*harms, margin=0.1):
    """Stations A, B, … with these harms per request, in a city of 100 requests a day."""
    table = pd.DataFrame({"rank": range(1, len(harms) + 1), "name": list("ABCDEF"[: len(harms)]), "harm_min": harms})
    finite = table["harm_min"].replace(np.inf, np.nan)
    ends = {"harm_min_low": finite - margin, "harm_min_high": finite + margin}
    takers = {f"to_{k}_{part}": np.nan for k in (1, 2, 3) for part in ("id", "name", "share")}
    use = {"plugs": 2, "charges_per_day": 5.0, "no_plug_share": 0.2, "stranded_share": 0.025}
    return table.assign(harm_min_per_day=100 * table["harm_min"], **ends, **takers, **use)


@pytest.mark.parametrize(
    ("harms", "headline"),
    [
        ((2, 1, 0.5), "Drivers would miss A most."),
        ((2, 1.9, 0.5), "Drivers would miss A and B most."),
        ((np.inf, 1, 0.5), "Drivers would miss A most."),
        ((2, 1.99, 1.98, 1.97, 0.5), "No one station would be missed most: 4 are too close to tell apart."),
        ((0.05, 0, -0.3), "No single station would clearly be missed."),
    ],
)
def test_a_station_is_called_the_most_missed_only_if_its_interval_says_so(harms, headline):
    assert outage_words.headline(outages(*harms)) == headline


def test_the_harm_is_in_minutes_a_day_and_stranded_drivers_are_told():
    table = outages(np.inf, 2, 0, -0.5)
    harm = [row[3] for row in outage_words.outage_rows(table)[1:]]
    assert harm == ["strands 2.5 %", "200 (190 to 210)", "0", "−50 (−60 to −40)"]
    text = " ".join(outage_words.findings(table))
    assert all(part in text for part in ("depend on 1 station", "With B closed", "2 of the 4", "saved in 1 closure"))
