import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import evagents as ev
from evagents.files.table import from_frame
from evagents.inputs.geography import centres
from evagents.scenario.fields import PointColumns


def read(rows, crs=None):
    return centres(from_frame("list", pd.DataFrame(rows, columns=["lon", "lat"])), PointColumns(), crs)


def test_plain_degrees_need_no_geographic_library():
    program = """
import sys, pandas
from evagents.inputs import geography
from evagents.inputs.roads import osm
from evagents.files.table import from_frame
geography.centres(from_frame("list", pandas.DataFrame({"lon": [8], "lat": [50]})), geography.PointColumns(), None)
sys.exit(" ".join({"geopandas", "pyproj", "shapely", "osmium"} & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("crs", [None, "OGC:CRS84"])
def test_a_point_off_the_globe_has_no_place_and_a_file_in_metres_is_refused(crs):
    found = read([(8, 50), (8, 95), (None, 50), (9, 51)], crs)
    np.testing.assert_array_equal(found, [(8, 50), (np.nan, np.nan), (np.nan, np.nan), (9, 51)])
    with pytest.raises(ev.InputError, match="looks like metres"):
        read([(477000, 5473000)], crs)
