"""Curves of plain equations, whose folds and crossings are known in closed form."""

import numpy as np
import pytest

from jaxfli.errors import ComputationError
from jaxfli.solvers.branch import Branch, Watched
from jaxfli.solvers.newton import Residual


class Curve(Watched):
    """`f(x, p) = 0`, stated once and, to be redundant, twice over."""

    scales, equation_scales = np.ones(2), np.ones(2)

    def __init__(self, f):
        self.f = f

    def __call__(self, unknowns):
        x, p = unknowns.T
        slopes = [self.f(x + 1e-30j, p).imag, self.f(x, p + 1e-30j).imag]
        values, jacobian = self.f(x, p), 1e30 * np.column_stack(slopes)
        twice = np.array([1, 2])
        return Residual(
            np.outer(values, twice), jacobian[:, None] * twice[:, None], np.full((len(x), 2), 1e-15)
        )


def grown(f, start, bounds):
    branch = Branch(Curve(f), np.array(start, float), bounds)
    branch.grow()
    return branch, [(m.reason or m.kind, *m.unknowns) for m in branch.marks]


def test_an_s_shaped_curve_is_followed_through_both_folds():
    _, marks = grown(lambda x, p: x**3 - x - p, (-1, 0), (-6, 6))
    x, p = 3**-0.5, 2 / 27**0.5
    assert [mark[0] for mark in marks] == ["bound", "fold", "fold", "bound"]
    expected = [(-2, -6), (-x, p), (x, -p), (2, 6)]
    np.testing.assert_allclose([mark[1:] for mark in marks], expected, atol=1e-11)


def test_two_folds_between_neighbouring_samples_are_both_found():
    _, marks = grown(lambda x, p: x**3 - 1e-4 * x - p, (-1, -0.9999), (-2, 2))
    folds = [p for kind, _, p in marks if kind == "fold"]
    np.testing.assert_allclose(folds, np.array([2e-6, -2e-6]) / 27**0.5, atol=1e-13)


def test_a_circle_closes_and_its_members_go_round_once_evenly():
    branch, marks = grown(lambda x, p: x**2 + p**2 - 1, (1, 0), (-2, 2))
    assert [mark[0] for mark in marks] == ["fold", "fold", "closed"]
    x, p = np.vstack([points.unknowns for _, points in branch.members(40)]).T
    np.testing.assert_allclose(np.hypot(x, p), 1, atol=1e-13)
    angles = np.unwrap(np.arctan2(p, x))
    assert np.all(np.diff(angles) * (angles[1] - angles[0]) > 0)
    assert 1.8 * np.pi < np.ptp(angles) < 2 * np.pi


def test_a_crossing_is_a_branch_point_and_a_near_miss_is_none():
    def crossing(gap):
        return lambda x, p: (x - np.sin(p)) * (x + p * p - 2 * p + 0.1) - gap

    _, marks = grown(crossing(0), (np.sin(-1), -1), (-1, 0.8))
    assert [mark[0] for mark in marks] == ["bound", "branch", "bound"]
    p = marks[1][2]
    assert abs(np.sin(p) + p * p - 2 * p + 0.1) < 1e-11
    _, marks = grown(crossing(1e-6), (np.sin(-1) + 1e-6 / 2.26, -1), (-1, 0.8))
    assert "branch" not in [mark[0] for mark in marks]


def test_a_curve_that_ceases_to_exist_stalls_at_its_end():
    _, marks = grown(lambda x, p: (x - p) * np.where(p.real < 1, 1, np.nan), (0, 0), (-1, 2))
    assert marks[-1] == ("stalled", pytest.approx(1, abs=1e-5), pytest.approx(1, abs=1e-5))


def test_a_start_at_a_crossing_is_refused():
    with pytest.raises(ComputationError, match="do not form one curve"):
        grown(lambda x, p: x * (x - p), (0, 0), (-1, 1))
