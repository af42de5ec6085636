"""The paper's experiments, and its headline: the modified FLI is minus the log of a distance."""

import subprocess
import sys
from pathlib import Path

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


@pytest.mark.slow
def test_one_command_makes_every_figure_of_the_manual(tmp_path):
    root = Path(__file__).parents[1]
    subprocess.run([sys.executable, root / "experiments/paper.py"], cwd=tmp_path, check=True)
    made = {f"paper-{picture.name}" for picture in tmp_path.glob("out/paper-quick/*.png")}
    assert made == {picture.name for picture in root.glob("docs/images/paper-*.png")}
