"""Flows from a dataset, on fields that are linear, and so interpolated exactly."""

import numpy as np
import pytest
import xarray as xr

import jaxfli as jf

X, Y = np.linspace(-2, 2, 9), np.array([3, 2.2, 0.5, 0, -1, -3])
XY = {"x": "u", "y": "v"}


def saddle():
    """x' = t x and y' = -y, with y uneven and falling, and the dimensions in two orders."""
    grid = xr.Dataset(coords={"x": X, "y": Y, "time": [1.0, 1.5, 3], "depth": [0]})
    ones = xr.ones_like(grid.depth * grid.x * grid.y * grid.time)
    return grid.assign(u=ones * grid.time * grid.x, v=(ones * -grid.y).transpose().astype("f4"))


def globe(speed="m s-1"):
    """An eastward wind of 20 m/s at the equator, which turns the whole sphere rigidly."""
    days = np.array(["2020-01-01", "2020-01-30"], "M8[ns]")
    data = xr.Dataset(coords={"lon": np.arange(0, 360, 10), "lat": np.arange(-60, 61, 20)})
    data = data.assign_coords(time=days)
    wind = 20 * np.cos(np.deg2rad(data.lat)) * xr.ones_like(data.lon * data.time.dt.day)
    data = data.assign(u=wind.assign_attrs(units=speed), v=(0 * wind).assign_attrs(units=speed))
    data.lon.attrs["units"], data.lat.attrs["units"] = "degrees_east", "degrees_north"
    return data


def test_an_unsteady_flow_has_its_ftle_and_orbits_that_leave_the_data_have_escaped():
    data = saddle()
    data["u"].loc[{"x": -2}] = np.nan
    system, grid = jf.GriddedFlow(data, XY), {"x": [0.1, 1, -0.4, -2.5], "y": 3}
    assert isinstance(system, jf.Flow)
    found = jf.scan(system, grid, {"f": jf.FTLE(1), "late": jf.FTLE(2.1), "early": jf.FTLE(-0.1)})
    assert found["f"][0] == pytest.approx((2**2 - 1) / 2, abs=1e-9)
    assert found["f_status"].values.tolist() == [0, *[jf.Status.ESCAPED] * 3]
    assert (found["late_status"] == jf.Status.ESCAPED).all()
    assert (found["early_status"] == jf.Status.ESCAPED).all()


@pytest.mark.parametrize(("units", "metres"), [("m s**-1", 1), ("cm/s", 0.01)])
def test_winds_carry_a_point_round_the_earth_and_across_the_seam(units, metres):
    system, time = jf.GriddedFlow(globe(units), {"lon": "u", "lat": "v"}), 10 * 86400
    section = jf.poincare_section(system, [359, 40], time, period=time)
    assert section.status == 0
    assert section.lon[-1] == pytest.approx(359 + np.rad2deg(20 * metres * time / 6.371e6))


def test_lengths_are_measured_on_the_sphere():
    # Going north at a steady speed, two meridians draw together by the cosine of the latitude.
    data = globe()
    data.u.values[...], data.v.values[...] = 0, 10
    system, time = jf.GriddedFlow(data, {"lon": "u", "lat": "v"}), 6.371e5 * np.pi / 4
    found = jf.scan(system, {"lon": 5, "lat": 0}, {"f": jf.FLI(time, vector=[1, 0])})
    assert found["f"] == pytest.approx(np.log(np.cos(np.pi / 4)), abs=1e-9)


@pytest.mark.parametrize(
    ("data", "velocities", "message"),
    [
        (saddle(), {"x": "U", "y": "v"}, "no variable 'U'"),
        (saddle(), {"lon": "u", "y": "v"}, "do not vary along 'lon'"),
        (saddle().rename(time="t"), XY, "name it as time='t'"),
        (saddle().drop_vars("x"), XY, "has no coordinate"),
        (saddle().isel(x=[0, 2, 1]), XY, "sortby"),
        (saddle().u, XY, "xarray.Dataset"),
        (globe("knots"), {"lon": "u", "lat": "v"}, "Convert it to m/s"),
        (globe().assign_coords(lon=np.arange(36)), {"lon": "u", "lat": "v"}, "degrees_east"),
    ],
)
def test_a_dataset_that_cannot_be_a_flow_is_refused_with_the_cure(data, velocities, message):
    with pytest.raises(jf.InputError, match=message):
        jf.GriddedFlow(data, velocities)
