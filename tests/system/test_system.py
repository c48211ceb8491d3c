import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import evagents as ev

GOOD = {"travel_min": [[1, 2], [3, 4]], "demand_per_min": [0.1, 0.2], "plugs": [2, 3], "sojourn_min": 60}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"travel_min": [[1, np.nan], [3, 4]]}, r"travel_min\[0, 1\] is nan"),
        ({"travel_min": [[1, 2], [-3, 4]]}, r"travel_min\[1, 0\] is -3"),
        ({"travel_min": [1, 2]}, "corners × stations"),
        ({"travel_min": [[1, 2], [3]]}, "array of numbers"),
        ({"travel_min": [[1, 2], [np.inf, np.inf]]}, "Corner 1 has demand and no route"),
        ({"demand_per_min": [0.1]}, "one value per corner"),
        ({"demand_per_min": [0.1, -1]}, "cannot be negative"),
        ({"demand_per_min": [np.nan, 1]}, "finite"),
        ({"plugs": [2, 3, 4]}, "one value per station"),
        ({"plugs": [2, 0]}, r"plugs\[1\] is 0"),
        ({"plugs": [2.5, 1]}, "whole numbers"),
        ({"sojourn_min": 0}, "sojourn_min is 0"),
        ({"sojourn_min": "60"}, "sojourn_min is '60'"),
        ({"epsilon_min": -1}, "epsilon_min is -1"),
        ({"epsilon_min": np.nan}, "epsilon_min is nan"),
        ({"toll_min": [1]}, "toll_min has shape"),
        ({"patience": stats.poisson(5)}, "continuous SciPy distribution"),
        ({"patience": 30}, "UniformPatience"),
        ({"profile": [1] * 23}, "24 for a day"),
        ({"stay": "lognormale"}, 'Did you mean "lognormal"'),
        ({"energy": ev.Energy([22])}, "one power_kw per station"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ev.InputError, match=message):
        ev.System(**{**GOOD, **change})


def test_a_system_cannot_be_changed_even_through_its_inputs():
    minutes = np.ones((2, 2))
    system = ev.System(**{**GOOD, "travel_min": minutes})
    minutes[0, 0] = 9
    assert system.travel_min[0, 0] == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        system.sojourn_min = 1
    for array in (system.travel_min, system.demand_per_min, system.plugs):
        assert not array.flags.writeable


def test_a_system_can_be_replaced_and_pickled():
    system = dataclasses.replace(ev.System(**GOOD), plugs=[9, 9])
    assert pickle.loads(pickle.dumps(system)).load == pytest.approx(0.3 * 60 / 18)


def test_importing_and_help_load_no_heavy_library():
    code = "import sys, evagents.cli; print([m for m in ('numpy', 'pandas', 'mesa', 'osmnx') if m in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_every_public_name_loads_and_is_documented():
    assert issubclass(ev.InputError, ValueError)
    assert all(getattr(ev, name).__doc__ for name in ev.__all__)
