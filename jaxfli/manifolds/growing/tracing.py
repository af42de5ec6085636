"""Curves of points that depend on one parameter, bisected until their chords are true."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxfli.errors import InputError
from jaxfli.indicators.targets import short_way
from jaxfli.types import Periods

# A gigabyte or so, with what is kept of each.
MOST_POINTS = 10**7
# In tolerances. Halving a chord quarters its sag, so that of a whole one may be twice the
# tolerance. A middle may lie on its chord by chance, so the chord before must have been close too.
_SAG, _SAG_BEFORE = 2, 16
# How far from the middle of a chord, as a share of it, the middle of its curve may lie. Across a
# gap it lies at one end.
_LOPSIDED = 0.2
# Of a period. A longer chord might go the long way round an angle.
_LONGEST_TURN = 1 / 64


class Cuts(NamedTuple):
    """Points, in the order of the places that they belong to.

    `times` tell apart those of one place, and change little from one place to the next.
    """

    owners: np.ndarray
    times: np.ndarray
    states: np.ndarray


class Tracer:
    """Follows every curve that the cuts of neighbouring places form.

    The cuts of two neighbours are paired in order if there are as many, and else by their times. A
    pair is linked only if the cut of the place half way lies by the middle of their chord. An
    interval is halved for as long as a cut at either end lacks a link, down to the width `finest`.
    What is unlinked then is the end of a curve, so no link crosses a gap.

    Attributes:
        places, times, states: Of every cut so far.
        following: The index of the next cut on each one's curve, or -1.
    """

    states: np.ndarray

    def __init__(
        self, cut: Callable[[np.ndarray], Cuts], periods: Periods, tolerance: float
    ) -> None:
        self._cut, self._periods, self._tolerance = cut, periods, tolerance

    def run(self, places: np.ndarray, finest: float, on_round: Callable[[int], None]) -> None:
        """`places` ascend. A NaN among them parts ranges that are not to be joined."""
        self.places, self.times, self._sags = np.zeros((3, 0))
        self.following = np.zeros(0, int)
        # Whether each cut needs no further link, towards lower and towards higher places.
        self._closed = np.zeros((0, 2), bool)
        known = np.flatnonzero(np.isfinite(places))
        table = self._add(places[known])
        pairs = np.flatnonzero(np.diff(known) == 1)
        low, high, left, right = *places[known][[pairs, pairs + 1]], table[pairs], table[pairs + 1]
        while True:
            going = (high - low > finest) & (self._is_open(left, 1) | self._is_open(right, 0))
            if not going.any():
                return
            low, high, left, right = low[going], high[going], left[going], right[going]
            middles = (low + high) / 2
            left, middle, right = _equally_wide(left, self._add(middles), right)
            self._link(left, middle, right)
            low, high = np.append(low, middles), np.append(middles, high)
            left, right = np.vstack([left, middle]), np.vstack([middle, right])
            on_round(len(self.places))

    def join_ends(self, shift: float) -> None:
        """Link the cuts of the last place to those of the first, which are `shift` later."""
        lasts, firsts = (np.flatnonzero(self.places == end) for end in (1, 0))
        for last in lasts if len(firsts) else ():
            first = firsts[np.argmin(np.abs(self.times[firsts] - shift - self.times[last]))]
            for before in np.flatnonzero(self.following == last):
                slip, chord = self._steps(np.array([first, before]), np.array([last, last]))
                if np.linalg.norm(slip) < np.linalg.norm(chord) / 2 + self._tolerance:
                    self.following[before] = first

    def curves(self) -> list[np.ndarray]:
        """The indices of each curve's cuts. It breaks where an angle wraps, and if it is closed it
        ends on its first."""
        linked = np.flatnonzero(self.following >= 0)
        plain = self.states[self.following[linked]] - self.states[linked]
        following = self.following.copy()
        following[linked[np.any(short_way(plain.copy(), self._periods) != plain, axis=1)]] = -1
        starts = np.flatnonzero(following >= 0)
        # Open curves are walked from their start, and what is left is loops.
        order = np.lexsort((self.times[starts], np.isin(starts, following)))
        links, found = following.tolist(), []
        for start in starts[order].tolist():
            path = [start]
            while (onward := links[path[-1]]) >= 0:
                links[path[-1]] = -1
                path.append(onward)
            found += [np.array(path)] * (len(path) > 1)
        return found

    def _add(self, places: np.ndarray) -> np.ndarray:
        """Compute their cuts, and give the indices in a row for each place, filled up with -1."""
        (owners, times, states), known = self._cut(places), len(self.places)
        if known + len(times) > MOST_POINTS:
            raise InputError(
                f"the manifold needs more than {MOST_POINTS:,} points. "
                "Lower time, or raise tolerance."
            )
        self.states = np.vstack([self.states, states]) if known else states
        self.places, self.times = (
            np.append(self.places, places[owners]),
            np.append(self.times, times),
        )
        self.following = np.append(self.following, np.full(len(times), -1))
        self._sags = np.append(self._sags, np.full(len(times), np.inf))
        self._closed = np.vstack([self._closed, np.zeros((len(times), 2), bool)])
        columns = np.arange(len(owners)) - np.searchsorted(owners, owners)
        table = np.full((len(places), columns.max(initial=0) + 1), -1)
        table[owners, columns] = known + np.arange(len(owners))
        return table

    def _is_open(self, table: np.ndarray, way: int) -> np.ndarray:
        return np.append(~self._closed[:, way], False)[table].any(axis=1)

    def _link(self, left: np.ndarray, middle: np.ndarray, right: np.ndarray) -> None:
        a, b = (self._partners(middle, side)[middle >= 0] for side in (left, right))
        m = middle[middle >= 0]
        # A cut on a curve that is already linked here is not needed.
        is_done = (a >= 0) & self._closed[a, 1], (b >= 0) & self._closed[b, 0]
        self._closed[m[(is_done[0] | (a < 0)) & (is_done[1] | (b < 0)) & ((a >= 0) | (b >= 0))]] = (
            True
        )
        a, m, b = (one[~is_done[0] & ~is_done[1] & (a >= 0) & (b >= 0)] for one in (a, m, b))
        sizes = self._tolerance * np.maximum(np.abs(self.states[m]), 1)
        chords, halves = self._steps(a, b), self._steps(a, m)
        is_short = np.ones(len(m), bool)
        for index, period in self._periods:
            is_short &= np.abs(chords[:, index]) < _LONGEST_TURN * float(period)
        chords, halves = chords / sizes, halves / sizes
        squares = np.sum(chords**2, axis=1)
        share = np.sum(halves * chords, axis=1) / np.maximum(squares, np.finfo(float).tiny)
        sags = np.linalg.norm(halves - share.clip(0, 1)[:, None] * chords, axis=1)
        is_even = (np.abs(share - 0.5) < _LOPSIDED) | (squares < 1)
        true = is_short & is_even & (sags < _SAG) & (self._sags[a] < _SAG_BEFORE)
        self._sags[a] = self._sags[m] = sags
        a, m, b = a[true], m[true], b[true]
        self.following[a], self.following[m] = m, b
        self._closed[a, 1] = self._closed[m] = self._closed[b, 0] = True

    def _partners(self, own: np.ndarray, others: np.ndarray) -> np.ndarray:
        """For each cut in a table, its partner in the same row of another, or -1."""
        times, rows = np.append(self.times, np.inf), np.arange(len(own))[:, None]

        def nearest(these: np.ndarray, those: np.ndarray) -> np.ndarray:
            # A row's times ascend, so counting the midpoints below finds the nearest.
            bounds = (times[those[:, 1:]] + times[those[:, :-1]]) / 2
            return sum((times[these] > bound[:, None] for bound in bounds.T), 0 * these)

        there, back = nearest(own, others), nearest(others, own)
        mutual = np.where(back[rows, there] == np.arange(own.shape[1]), others[rows, there], -1)
        # The two cuts of a close approach are nearer in time than either is to its partner.
        as_many = np.all((own >= 0) == (others >= 0), axis=1, keepdims=True)
        return np.where(as_many, others, mutual)

    def _steps(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return short_way(self.states[ends] - self.states[starts], self._periods)


def _equally_wide(*tables: np.ndarray) -> list[np.ndarray]:
    width = max(table.shape[1] for table in tables)
    return [np.pad(t, [(0, 0), (0, width - t.shape[1])], constant_values=-1) for t in tables]
