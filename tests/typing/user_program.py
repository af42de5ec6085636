"""A user's program for mypy to check; it is never run.

Each mistake is marked with the error that it must give, and an unused mark is an error too.
"""

from fractions import Fraction
from typing import assert_type

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import jaxfli as jf


def pendulum(z: jax.Array) -> jax.Array:
    return jnp.array([z[1], -jnp.sin(z[0])])


system = jf.CR3BP.preset("sun-jupiter", jacobi="3.0368", escape_radius=5)
assert_type(system.replace(mu=Fraction(1, 100)), jf.CR3BP)
jf.CR3BP(mu=0.01215, jacobi="3.15", spatial=True, tangents="cartesian")
jf.ER3BP(0.01, e=0.05, spatial=True), jf.Bicircular(sun_phase=1)
orbit = jf.lyapunov_orbit(system, "L1")
assert_type(orbit, jf.PeriodicOrbit)
window = jf.Window(orbit, radius=1e-2)

data = jf.scan(
    system,
    {"x": jf.Axis(1, "1.08", 100), "vx": {"min": -0.1, "max": 0.1, "n": 9}, "y": 0},
    {"stable": jf.FLI(5, window), "megno": jf.MEGNO(100), "ofli": jf.OFLI(5, running_max=True)},
    solver=jf.Solver(engine="xla"),
    tolerance=1e-13,
)
assert_type(data, xr.Dataset)
assert_type(jf.plot(data, "tubes.png", style="colors", size=(6, 4)), Figure)
assert_type(jf.ridges(data), jf.Ridges)

flow = jf.Flow(pendulum, ("q", "p"), angles=["q"])
starts = jf.Points({"q": np.linspace(0, 1, 5)}, fixed={"p": 0})
jf.scan(flow, starts, {"sali": jf.SALI(10), "all": jf.Portrait(5, {"q": ("-pi", "pi", 8)})})
jf.history(jf.HenonHeiles(energy="1/8"), {"x": 0, "y": 0.1, "py": 0}, jf.Lyapunov(100, k=2))
jf.poincare_section(jf.Lorenz(), [1, 1, 20], 50, {"z": 27}, direction=-1)
assert_type(jf.fli(flow, flow.state(q=0.1, p=0), 5.0), jax.Array)
assert_type(jf.indicator(flow, [0.1, 0], jf.MEGNO(5), solver=jf.Solver(method="Tsit5")), jax.Array)
connection = jf.refine(system, {"x": 1.0412, "vx": 0.0461}, from_="L1", to="L2", fixed={"y": 0})
assert_type(connection, jf.Connection)

jf.scna  # type: ignore[attr-defined]  # noqa: B018
jf.StandardMap()  # type: ignore[call-arg]
jf.Henon(a=[1, 2])  # type: ignore[arg-type]
jf.MEGNO(100, window=window)  # type: ignore[call-arg]
jf.FLI(5, window="L1")  # type: ignore[arg-type]
jf.CR3BP.preset("earth-moon", radius=1)  # type: ignore[call-arg]
jf.CR3BP(0.01, tangents="polar")  # type: ignore[arg-type]
jf.scan(pendulum, starts, {"fli": jf.FLI(5)})  # type: ignore[arg-type]
jf.scan(flow, starts, {"fli": jf.FLI})  # type: ignore[dict-item]
jf.scan(flow, starts, {"fli": jf.FLI(5)}, tolerence=1e-9)  # type: ignore[call-arg]
jf.plot(data, dpi="high")  # type: ignore[arg-type]
