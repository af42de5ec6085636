"""Trajectories in km and seconds, against Newton's law for three bodies in inertial space."""

import json
from pathlib import Path

import numpy as np
import pytest
from truth import solve

import jaxfli as jf
from jaxfli.cli import main

COLUMNS = ["t_s", "x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s"]
UNITS = {"length_unit": 384400, "time_unit": 375190.26}
LENGTH, TIME = UNITS.values()
GM = LENGTH**3 / TIME**2
CENTERS = ("barycenter", "primary", "secondary")


class Newton:
    """Two bodies that pass their pericentre on the x axis at time 0, and a particle. No anomaly,
    Kepler's equation or rotating frame's force comes into it."""

    def __init__(self, mu, e=0.0):
        self.mu, near = mu, LENGTH * (1 - e)
        pericentre = [near, 0, 0, 0, np.sqrt(GM * (1 + e) / near), 0]

        def two_body(t, z):
            return [*z[3:], *(-GM * z[:3] / np.linalg.norm(z[:3]) ** 3)]

        self._ways = [solve(two_body, pericentre, way * 30 * TIME).sol for way in (1, -1)]

    def separation(self, t):
        return self._ways[int(t < 0)](t)

    def center(self, name, t):
        share = {"barycenter": 0, "primary": -self.mu, "secondary": 1 - self.mu}[name]
        return share * self.separation(t)

    def follow(self, rows):
        """The particle's state against time, from the first inertial and barycentric row."""

        def field(t, z):
            offsets = (z[:3] - self.center(name, rows[0, 0] + t)[:3] for name in CENTERS[1:])
            pulls = zip((1 - self.mu, self.mu), offsets, strict=True)
            return [*z[3:], *sum(-GM * m * r / np.linalg.norm(r) ** 3 for m, r in pulls)]

        path = solve(field, rows[0, 1:], rows[-1, 0] - rows[0, 0]).sol
        return lambda t: path(t - rows[0, 0])

    def seen(self, t, state, frame, center):
        r, v = np.split(state - self.center(center, t), 2)
        if frame == "inertial":
            return [*r, *v]
        line, motion = np.split(self.separation(t), 2)
        x, spin = line / np.linalg.norm(line), np.cross(line, motion) / (line @ line)
        axes = np.array([x, np.cross([0, 0, 1], x), [0, 0, 1]])
        return [*(axes @ r), *(axes @ (v - np.cross(spin, r)))]

    def closest(self, particle, body, start, end):
        for _ in range(4):
            times = np.linspace(start, end, 400)
            gaps = [np.linalg.norm((particle(t) - self.center(body, t))[:3]) for t in times]
            start, end = times[np.clip(np.argmin(gaps) + np.array([-1, 1]), 0, 399)]
        return min(gaps)


def table(data):
    return np.column_stack([data[name] for name in COLUMNS])


def assert_moves_as(newton, particle, rows, frame="inertial", center="barycenter", km=1e-3):
    rows = rows[:: len(rows) // 40 + 1]
    expected = np.array([newton.seen(t, particle(t), frame, center) for t in rows[:, 0]])
    np.testing.assert_allclose(rows[:, 1:4], expected[:, :3], rtol=0, atol=km)
    np.testing.assert_allclose(rows[:, 4:], expected[:, 3:], rtol=0, atol=km * 1e-3)


@pytest.fixture(scope="module")
def elliptic_orbit():
    """Broucke's family 7P, from its state at the pericentre of the bodies."""
    system = jf.ER3BP("0.012155", "0.025", secondary_radius_km=1737, **UNITS)
    return jf.periodic_orbit(system, [0.146, 0, 0, 3.198], 6.28)


@pytest.mark.parametrize("frame", ["rotating", "inertial"])
@pytest.mark.parametrize("center", CENTERS)
def test_an_orbit_of_the_elliptic_problem_obeys_newtons_law(elliptic_orbit, frame, center):
    newton = Newton(0.012155, 0.025)
    particle = newton.follow(table(jf.ephemeris(elliptic_orbit, frame="inertial")))
    rows = table(jf.ephemeris(elliptic_orbit, frame=frame, center=center))
    assert rows[[0, -1], 0] == pytest.approx([0, 2 * np.pi * TIME])
    assert_moves_as(newton, particle, rows, frame, center)


def test_closest_approaches_are_found_between_the_rows(elliptic_orbit):
    data, newton = jf.ephemeris(elliptic_orbit, frame="inertial"), Newton(0.012155, 0.025)
    particle = newton.follow(table(data))
    expected = {body: newton.closest(particle, body, 0, 2 * np.pi * TIME) for body in CENTERS[1:]}
    assert data.closest_approach_km == pytest.approx(expected, abs=1e-3)
    assert data.altitude_km == pytest.approx({"secondary": expected["secondary"] - 1737}, abs=1e-3)
    assert data.period_days == pytest.approx(2 * np.pi * TIME / 86400)


@pytest.mark.slow
def test_each_orbit_of_a_forced_manifold_keeps_the_phase_of_the_bodies():
    system = jf.ER3BP("0.012155", "0.2", start_time=1, **UNITS)
    orbit = jf.periodic_orbit(system, system.lagrange_point("L1"), 6.28)
    found = jf.manifold(system, orbit, 1, orbits=2, tolerance=1e-4)
    data, newton = jf.ephemeris(found, frame="inertial"), Newton(0.012155, 0.2)
    longest = 0
    for name, number in [("stable", 0), ("stable", 3), *(("unstable", n) for n in range(4))]:
        rows = table(data)[(data.manifold == name) & (data.curve == number)]
        assert (np.diff(rows[:, 0]) > 0).all()
        assert_moves_as(newton, newton.follow(rows), rows)
        longest = max(longest, np.ptp(rows[:, 0]) * (name == "unstable"))
    assert data.unstable["days"] == pytest.approx(longest / 86400)


@pytest.fixture
def jaxfli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxfli.engines.cache.use_disk_cache", lambda: None)
    return lambda line: (main(line.split()), *capsys.readouterr())


def read(path):
    data = np.genfromtxt(path, delimiter=",", names=True)
    assert list(data.dtype.names[-7:]) == COLUMNS
    return table(data)


def test_the_orbit_command_gives_jpls_period_in_days(jaxfli):
    """The first row of JPL's northern L1 halo family of the Earth and the Moon."""
    Path("halo.toml").write_text(
        '[system]\npreset = "earth-moon"\nspatial = true\n[orbits.halo]\nperiod = 2.743\n'
        'guess = [0.82339, 0, 9.8941366235910004e-4, 0, 0.12634, 0]\nhold = ["y", "z"]\n'
    )
    code, out, _ = jaxfli("orbit halo.toml halo --json --trajectory halo.csv --center secondary")
    assert code == 0
    assert json.loads(out)["period_days"] == pytest.approx(12.158772936893689, rel=1e-10)
    length, time = 389703.264829278, 382981.289129055
    x, z, vy = 0.82339081983651485 - 1 + 0.01215058560962404, 9.8941366236e-4, 0.12634272983881797
    expected = [0, x * length, 0, z * length, 0, vy * length / time, 0]
    assert read("halo.csv")[0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_the_refine_command_writes_both_legs_of_a_connection_in_space(jaxfli):
    units = " ".join(f"--set system.{key}={value}" for key, value in UNITS.items())
    code, out, _ = jaxfli(
        f"refine earth-moon-hypertubes {units} --set connection.method=newton --json "
        "--trajectory transfer.csv --frame inertial"
    )
    found, rows, newton = json.loads(out), read("transfer.csv"), Newton(0.01215058560962404)
    assert code == 0
    assert (np.diff(rows[:, 0]) > 0).all()
    days = found["flight_days"]
    assert days == pytest.approx({k: t * TIME / 86400 for k, t in found["flight_time"].items()})
    assert rows[0, 0] < days["from"] * 86400 < 0 < days["to"] * 86400 < rows[-1, 0]
    closest = []
    for leg in (rows[rows[:, 0] >= 0], rows[rows[:, 0] <= 0][::-1]):
        # An error grows a millionfold in the neck.
        assert_moves_as(newton, particle := newton.follow(leg), leg, km=10)
        closest.append(newton.closest(particle, "secondary", 0, leg[-1, 0]))
    assert found["closest_approach_km"]["secondary"] == pytest.approx(min(closest), abs=1e-3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("orbit quickstart L1 --trajectory a.csv", "needs units. Give a preset"),
        ("refine standard-map-connections --trajectory a.csv", "for three-body problems"),
        ("orbit nrho gateway --frame inertial", "Add --trajectory"),
        ("orbit nrho gateway --trajectory a.csv --center moon", "invalid choice"),
        ("orbit nrho gateway --trajectory mine.csv", "--overwrite"),
        ("manifold earth-moon-halo-tubes halo -o a.csv --trajectory a.csv", "another name"),
    ],
)
def test_a_trajectory_that_cannot_be_written_is_refused_first(jaxfli, line, message):
    Path("mine.csv").write_text("mine")
    code, out, err = jaxfli(line)
    assert (code, out) == (2, "")
    assert message in err
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]
