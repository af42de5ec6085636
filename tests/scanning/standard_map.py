"""A small scan of the standard map, and its FLI in plain NumPy."""

import numpy as np

import jaxfli as jf

GRID = {"theta": jf.Axis("0.5", "2.5", 5), "p": jf.Axis("-1", "1", 7)}


def scan(grid=GRID, k="0.9", time=8, **options):
    return jf.scan(jf.StandardMap(k), grid, {"fli": jf.FLI(time)}, **options)


def expected_fli(theta, p, k=0.9, time=8):
    """The definition, with the tangent map written out. Labelled arrays broadcast by name."""
    d_theta = d_p = np.sqrt(0.5)
    for _ in range(time):
        d_p = d_p + k * np.cos(theta) * d_theta
        d_theta = d_theta + d_p
        p = p + k * np.sin(theta)
        theta = theta + p
    return np.log(np.hypot(d_theta, d_p))


def assert_right(data, **others):
    starts = {name: data[name] for name in ("theta", "p", "k") if name in data.coords}
    expected = expected_fli(**starts, **others)
    if data.fli.dims:
        expected = expected.transpose(*data.fli.dims)
    np.testing.assert_allclose(data.fli, expected, rtol=0, atol=1e-10)
    assert (data.fli_status == 0).all()


def contents(folder):
    return {f.relative_to(folder): f.read_bytes() for f in folder.rglob("*") if f.is_file()}
