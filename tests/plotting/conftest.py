import numpy as np
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg

from jaxfli.scanning.grid import Grid, Points


@pytest.fixture
def result():
    """Makes a dataset shaped like a scan's, with chosen values."""

    def make(grid, status=0, limbs=1, window=True, **indicators):
        grid = grid if isinstance(grid, Points) else Grid.parse(grid)
        status = np.broadcast_to(status, grid.shape).astype(np.uint8)
        attrs = {"kind": "fli", "time": "5"} | ({"window": "{}"} if window else {})
        variables = {}
        for name, values in indicators.items():
            variables[name] = (grid.dimensions, np.where(status == 0, values, np.nan), attrs)
            variables[f"{name}_status"] = (grid.dimensions, status)
        labels = grid.coordinates(grid.limbs(limbs))
        return xr.Dataset(variables, {name: tuple(label) for name, label in labels.items()})

    return make


@pytest.fixture
def pixels():
    """Renders a figure, and gives the RGB inside its first panel, indexed by [x, y]."""

    def render(figure):
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        left, bottom, right, top = np.round(figure.axes[0].bbox.extents).astype(int)
        rgb = np.asarray(canvas.buffer_rgba())[::-1, :, :3].swapaxes(0, 1).astype(int)
        return rgb[left + 2 : right - 2, bottom + 2 : top - 2]

    return render
