"""Every kind against its definition, worked out with SciPy and NumPy, on every engine."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from truth import cosine_window, solve, three_body_field

import jaxfli as jf
from jaxfli.engines import runner
from jaxfli.engines.evaluate import integration
from jaxfli.engines.tallying import run_with_tallies

PENDULUM = jf.ForcedPendulum("0.8", "1.3", "0.05", start_time=1)
START, VECTOR, RADIUS = {"theta": 0.4, "p": 0.3}, np.array([0.6, -0.8]), 0.5
FRAME = np.column_stack([VECTOR, [0.8, 0.6]])
CELLS = {"theta": ("-pi", "pi", 7), "p": (-1, 2, 3)}
slow = lambda *values: pytest.param(*values, marks=pytest.mark.slow)


def every_kind(time, discrete=False):
    kinds = {
        "fli": jf.FLI(time, vector=VECTOR),
        "most": jf.FLI(time, vector=VECTOR, running_max=True),
        "megno": jf.MEGNO(time, VECTOR),
        "sali": jf.SALI(time, VECTOR),
        "gali": jf.GALI(time, 2, VECTOR),
        "ftle": jf.FTLE(time),
        "lyapunov": jf.Lyapunov(time, vector=VECTOR),
        "length": jf.LagrangianDescriptor(time),
        "squares": jf.LagrangianDescriptor(time, p=2),
        "escape": jf.EscapeTime(time, RADIUS),
        "portrait": jf.Portrait(time, CELLS, VECTOR),
    }
    return kinds if discrete else kinds | {"ofli": jf.OFLI(time, VECTOR)}


def cell_weights(z):
    theta, p = np.meshgrid((np.arange(7) - 3) * 2 * np.pi / 7, [-0.5, 0.5, 1.5])
    turn = (z[0] - theta + np.pi) % (2 * np.pi) - np.pi
    return cosine_window(np.hypot(turn * 7 / (2 * np.pi), z[1] - p), 0.5).ravel()


def from_jacobian(jacobian, time):
    a, b = (jacobian @ FRAME / np.linalg.norm(jacobian @ FRAME, axis=0)).T
    stretches = np.abs(np.diag(np.linalg.qr(jacobian @ FRAME)[1]))
    return {
        "fli": np.log(stretches[0]),
        "sali": min(np.linalg.norm(a + b), np.linalg.norm(a - b)),
        "gali": abs(np.linalg.det([a, b])),
        "ftle": np.log(np.linalg.norm(jacobian, 2)) / abs(time),
        "lyapunov": np.sort(np.log(stretches))[::-1] / abs(time),
    }


@cache
def pendulum_truth(time):
    def motion(t, s):
        velocity = [s[1], 0.8 * np.cos(1.3 * (1 + t)) - np.sin(s[0]) - 0.05 * s[1]]
        rate = np.array([[0, 1], [-np.cos(s[0]), -0.05]]) @ s[2:6].reshape(2, 2)
        w = s[2:6].reshape(2, 2) @ VECTOR
        return np.array(velocity), rate, w, w @ rate @ VECTOR / (w @ w)

    def field(t, s):
        velocity, rate, _, growth = motion(t, s)
        sums = [t * growth, 2 * s[6] / (t or 1), np.linalg.norm(velocity), velocity @ velocity]
        return [*velocity, *rate.ravel(), *sums, *cell_weights(s) * growth]

    first = np.r_[0.4, 0.3, 1, 0, 0, 1, np.zeros(25)]
    events = [lambda t, s: motion(t, s)[3], lambda t, s: abs(s[1]) - RADIUS]
    found = solve_ivp(field, (0, time), first, "DOP853", rtol=3e-14, atol=1e-14, events=events)
    end = found.y[:, -1]
    velocity, _, w, _ = motion(time, end)
    lengths = [np.linalg.norm(motion(0, s)[2]) for s in (first, *found.y_events[0], end)]
    return from_jacobian(end[2:6].reshape(2, 2), time) | {
        "most": np.log(max(lengths)),
        "ofli": np.log(abs(np.linalg.det([w, velocity])) / np.linalg.norm(velocity)),
        "megno": end[7] / time,
        "length": abs(end[8]),
        "squares": abs(end[9]),
        "escape": abs(found.t_events[1][0]),
        "portrait": end[10:].max(),
    }


@pytest.mark.parametrize(
    "settings",
    [
        {"engine": "native"},
        slow({"engine": "xla"}),
        slow({"engine": "diffrax"}),
        slow({"precision": "double-double"}),
    ],
    ids=str,
)
def test_every_kind_of_a_forced_flow_from_time_one_both_ways(settings):
    for time in (9, -9):
        data = jf.scan(PENDULUM, START, every_kind(time), **settings)
        for name, value in pendulum_truth(time).items():
            error = 1e-7 if name == "portrait" else 1e-9
            assert data[name].values == pytest.approx(value, abs=error), (name, time)


@pytest.mark.parametrize(
    ("time", "settings"),
    [
        (12, {"engine": "native"}),
        (-12, {"engine": "native"}),
        slow(12, {"engine": "xla"}),
        slow(12, {"precision": "double-double"}),
        slow(12, {"precision": "double-double", "engine": "xla"}),
    ],
    ids=str,
)
def test_every_kind_of_a_map(time, settings):
    z, jacobian, orbit, logs = np.array([0.4, 0.3]), np.eye(2), [], [0]
    for _ in range(12):
        orbit.append(z)
        if time > 0:
            p, bend = z[1] + 1.5 * np.sin(z[0]), 1.5 * np.cos(z[0])
            z, jacobian = np.array([z[0] + p, p]), [[1 + bend, 1], [bend, 1]] @ jacobian
        else:
            theta, bend = z[0] - z[1], 1.5 * np.cos(z[0] - z[1])
            z = np.array([theta, z[1] - 1.5 * np.sin(theta)])
            jacobian = [[1, -1], [-bend, 1 + bend]] @ jacobian
        logs.append(np.log(np.linalg.norm(jacobian @ VECTOR)))
    steps, gains, n = np.diff([*orbit, z], axis=0), np.diff(logs), np.arange(1, 13)
    steps[:, 0] = (steps[:, 0] + np.pi) % (2 * np.pi) - np.pi
    truth = from_jacobian(jacobian, time) | {
        "most": max(logs),
        "megno": np.mean(2 * np.cumsum(n * gains) / n),
        "length": np.linalg.norm(steps, axis=1).sum(),
        "squares": np.sum(steps**2),
        "escape": next(i for i, point in enumerate(orbit) if abs(point[1]) > RADIUS),
        "portrait": (gains @ np.array([cell_weights(point) for point in orbit])).max(),
    }
    data = jf.scan(jf.StandardMap(1.5), START, every_kind(time, discrete=True), **settings)
    for name, value in truth.items():
        assert data[name].values == pytest.approx(value, abs=1e-9), name


def test_a_portrait_does_not_depend_on_its_tiles_or_on_when_sums_are_merged(monkeypatch):
    grid = {"theta": np.linspace(0, 6, 30), "p": np.linspace(0, 2, 20)}
    arguments = jf.StandardMap(1.5), grid, {"portrait": every_kind(12, discrete=True)["portrait"]}
    whole = jf.scan(*arguments)
    monkeypatch.setattr("jaxfli.indicators.tally._ROWS_BETWEEN_MERGES", 1)
    monkeypatch.setattr("jaxfli.indicators.tally._MOST_SUMS", 1)
    assert jf.scan(*arguments, tile_size=300).portrait.equals(whole.portrait)
    on_host = jf.scan(*arguments, tile_size=300, engine="xla").portrait
    np.testing.assert_allclose(on_host, whole.portrait, atol=1e-9)


@pytest.mark.parametrize(
    "precision", ["float64", pytest.param("double-double", marks=pytest.mark.slow)]
)
def test_lanes_add_up_portraits_as_the_host_does_however_many_cells_an_orbit_visits(precision):
    system, solver = jf.StandardMap(5), jf.Solver("native", precision)
    fine = jf.Portrait(9000, {"theta": (0, "2pi", 301), "p": (-90, 90, 400)})
    indicators = [jf.FLI(9000), fine, jf.Portrait(9000, {"theta": (1, 2, 3)})]
    task = integration(system, indicators, system.coordinates, solver)
    points = np.zeros((3, solver.arithmetic.limbs, 19))
    points[:, 0] = np.linspace(0.1, 3, 19), np.full(19, 0.3), np.linspace(1, 9000, 19).round()
    sums = [np.zeros((19, 301 * 400)), np.zeros((19, 3))]

    def add(owners, rows):
        for table, (cells, amounts) in zip(sums, rows, strict=True):
            slot, column = np.nonzero(cells >= 0)
            np.add.at(
                table, (owners[column], cells[slot, column].astype(int)), amounts[slot, column]
            )

    def on_records(owners, rows):
        add(owners, [np.split(rows[1:9, 0], 2), np.split(rows[10:14, 0], 2)])

    last = runner.run(task, points, solver, on_records=on_records)
    add(np.arange(19), [np.split(rows[0], 2) for rows, _ in last[1:]])
    assert np.count_nonzero(sums[0], axis=1).max() > 5000  # The tables must grow twice.
    for (values, _), table in zip(run_with_tallies(task, points, solver)[1:], sums, strict=True):
        np.testing.assert_allclose(values[0], table.max(axis=1), rtol=1e-12)


def test_the_running_maximum_of_a_modified_fli_is_that_of_its_history():
    window = jf.Window([0, 0], 0.8)
    both = {"last": jf.FLI(12, window), "most": jf.FLI(12, window, running_max=True)}
    data = jf.history(PENDULUM, START, both, samples=2000, spacing="linear")
    sampled = np.maximum.accumulate(np.maximum(data.last.values, 0))
    assert (sampled - data.last.values).max() > 5e-3
    assert data.most.values == pytest.approx(sampled, abs=1e-6)


def test_an_escape_that_lasts_less_than_a_step_counts():
    spring = jf.Flow(lambda z: [z[1], -z[0] / 4], ("q", "p"))
    data = jf.scan(spring, {"q": 0, "p": [0.5 + 1e-7, 0.5 - 1e-7, 2]}, {"e": jf.EscapeTime(9, 1)})
    p = 0.5 + 1e-7
    assert data.e.values == pytest.approx(
        [2 * np.arcsin(np.sqrt((1 / p**2 - 1) / 3)), 9, 0], abs=1e-7
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jf.OFLI(5), "a map lacks"),
        (lambda: jf.GALI(5, 3), "only 2 dimensions"),
        (lambda: jf.GALI(5, 1), "at least 2"),
        (lambda: jf.EscapeTime(5), "no escape_radius"),
        (lambda: jf.LagrangianDescriptor(5, p=0), "above 0"),
        (lambda: jf.Portrait(5, {"thetta": (0, 1, 5)}), "Did you mean 'theta'"),
        (lambda: jf.Portrait(5, {"p": (1, 0, 5)}), "below its max"),
        (lambda: jf.Portrait(5, {"p": (0, 1, 10**9)}), "past the limit"),
    ],
)
def test_an_indicator_that_does_not_fit_names_the_cause(make, message):
    with pytest.raises(jf.InputError, match=message):
        jf.scan(jf.StandardMap(1), START, {"i": make()})


def test_a_three_body_escape_is_timed_in_physical_time():
    start = [1.2, 0, 1.5, 0.5]
    truth = solve(three_body_field(0.01), start, 9, events=lambda t, z: np.hypot(*z[:2]) - 3)
    system = jf.CR3BP(0.01, escape_radius=3)
    data = jf.scan(
        system, dict(zip(system.coordinates, start, strict=True)), {"e": jf.EscapeTime(9)}
    )
    assert data.e.values == pytest.approx(truth.t_events[0][0], abs=1e-10)
