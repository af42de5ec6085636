"""Compute `tests/systems/space_orbits.json` again without jaxfli, and report what differs.

heyoka integrates the unregularized equations and their variational equations in 200 bits. Fewer
will not do: in 113, an orbit that passes 4e-10 from the Moon keeps only seven digits of its FLI.
`--write` replaces the file's values.
"""

import json
import sys
from pathlib import Path

import heyoka as hy
import numpy as np

FILE, BITS = Path(__file__).parents[1] / "tests/systems/space_orbits.json", 200
KEYS = ("mu", "e", "sun_mass", "sun_distance", "sun_rate", "sun_phase")


def equations(name: str) -> list:
    x, y, z, vx, vy, vz = variables = hy.make_vars("x", "y", "z", "vx", "vy", "vz")
    mu, e, mass, distance, rate, phase = (hy.par[i] for i in range(len(KEYS)))

    def nearness(a: hy.expression, b: hy.expression | int) -> hy.expression:
        return ((x - a) ** 2 + (y - b) ** 2 + z**2) ** -0.5

    potential = (x**2 + y**2) / 2 + (1 - mu) * nearness(-mu, 0) + mu * nearness(1 - mu, 0)
    if name == "er3bp":
        potential = (potential - e * hy.cos(hy.time) * z**2 / 2) / (1 + e * hy.cos(hy.time))
    if name == "bicircular":
        cos, sin = hy.cos(phase - rate * hy.time), hy.sin(phase - rate * hy.time)
        potential += mass * nearness(distance * cos, distance * sin)
        potential -= mass * (x * cos + y * sin) / distance**2
    wx, wy, wz = (hy.diff(potential, q) for q in (x, y, z))
    return list(zip(variables, [vx, vy, vz, wx + 2 * vy, wy - 2 * vx, wz], strict=True))


def computed(orbit: dict) -> dict:
    def real(value: str | float) -> hy.real:
        return hy.real(str(value), BITS)

    system, time = orbit["system"], orbit["time"]
    varied = hy.var_ode_sys(equations(system["name"]), hy.var_args.vars)
    start = np.array([real(value) for value in orbit["start"].values()])
    run = hy.taylor_adaptive(varied, start, fp_type=hy.real, prec=BITS, compact_mode=True)
    run.pars[:] = [real(system.get(key, 0)) for key in KEYS[: len(run.pars)]]
    run.time = real(system.get("start_time", 0))
    run.propagate_for(real(time))
    end = np.array([float(value) for value in run.state])
    jacobian = end[6:].reshape(6, 6)
    return {
        "end": end[:6].tolist(),
        "cartesian_fli": float(np.log(np.linalg.norm(jacobian.sum(axis=1)) / np.sqrt(6))),
        "cartesian_ftle": float(np.log(np.linalg.norm(jacobian, 2)) / abs(time)),
    }


if __name__ == "__main__":
    stored = json.loads(FILE.read_text())
    for number, orbit in enumerate(stored["orbits"]):
        values = computed(orbit)
        gaps = (f"{k} {np.abs(np.subtract(x, orbit[k])).max():.1e}" for k, x in values.items())
        print(f"orbit {number} differs by:", ", ".join(gaps), flush=True)
        orbit |= values
    if "--write" in sys.argv:
        FILE.write_text(json.dumps(stored, indent=1) + "\n")
