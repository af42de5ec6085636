"""The paper's headline: the modified FLI measures the logarithm of the distance to a manifold."""

import numpy as np
import pytest
from truth import MU, REFERENCE

import jaxfli as jf

POINT = REFERENCE["cr3bp"]["stable_manifold_of_L1"]


def test_the_modified_fli_falls_linearly_in_the_logarithm_of_the_offset():
    system = jf.CR3BP(MU, POINT["jacobi"])
    window = jf.Window(jf.lyapunov_orbit(system, "L1"), 1e-3)
    axis = jf.Axis.log_offsets(POINT["y"], "1e-23", "1e-8", 48)
    grid = {"x": POINT["x"], "vx": POINT["vx"], "y": axis}
    indicators = {"long": jf.FLI(25, window), "short": jf.FLI(15, window)}
    data = jf.scan(system, grid, indicators, precision="double-double")
    offsets = data["y_offset"].values
    for side in (offsets < 0, offsets > 0):
        logs, values = np.log(np.abs(offsets[side])), data["long"].values[side]
        slope, intercept = np.polyfit(logs, values, 1)
        # An offset grows until it is the window's size, and the FLI counts just that growth.
        assert slope == pytest.approx(-1, abs=0.02)
        assert np.abs(values - slope * logs - intercept).max() < 1
    # A shorter time cannot tell the nearest orbits apart.
    assert np.ptp(data["short"].values[np.abs(offsets) < 1e-20]) < 0.01
